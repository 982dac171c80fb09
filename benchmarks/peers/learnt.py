"""Two peers that learn from the survey: a Wiener filter over an area, and filters from shot to shot along a line."""

from itertools import product

import numpy as np
from scipy import ndimage

from seispipe.geometry.table.positions import Positions, pairs
from seispipe.methods.waves.offsets import OffsetFunctions
from seispipe.methods.windows import Windows
from seispipe.solvers.sampling.plane_waves import SLICES, PlaneWaves

WAVES, ROUNDS, STEPS = 20, 6, 5


def spectral_wiener(
    known: Positions, spectra: np.ndarray, targets: Positions, width: float, functions: int
) -> np.ndarray:
    """Predict the targets from NMO-corrected `spectra`, as (trace, slice), in patches of midpoints of this width.

    Each slice has one learnt spectrum of plane waves, one power for each function of offset, and one level of noise.
    Loud traces count for less. It shares seispipe's sampling, so its time says nothing of either's code.
    """
    energies, unit = np.mean(np.abs(spectra) ** 2, axis=1), np.sqrt(np.mean(known.distances**2))
    weights = np.minimum(np.median(energies) / (energies + 1e-30), 1.5).astype(np.float32)[:, None]
    spectra, count = spectra / np.sqrt(energies.mean()), spectra.shape[1]
    spectra = np.pad(spectra, ((0, 0), (0, -count % SLICES))).astype(np.complex64)
    made, shares = np.zeros((len(targets), spectra.shape[1]), np.complex64), np.full((len(targets), 1), 1e-9)
    middles = [pairs(each.midpoints) for each in (known, targets)]
    edges = zip(middles[0].min(axis=0), middles[0].max(axis=0), strict=True)
    for corner in product(*(np.arange(low - width / 4, high - width / 2, width / 2) for low, high in edges)):
        places = [(each - corner) / width for each in middles]
        rows, new = (np.flatnonzero((np.abs(each - 0.5) < 0.5).all(axis=1)) for each in places)
        if len(rows) < 200 or not len(new):
            continue
        basis = OffsetFunctions(known.offsets[rows] / unit, functions, True)
        old_waves, new_waves = PlaneWaves(places[0][rows], WAVES, 1.27), PlaneWaves(places[1][new], WAVES, 1.27)
        old, wanted = basis.at(known.offsets[rows] / unit), basis.at(targets.offsets[new] / unit)
        share = np.sin(np.pi * places[1][new]).prod(axis=1, keepdims=True) ** 2
        shares[new] += share
        for slices in (slice(first, first + SLICES) for first in range(0, count, SLICES)):
            model = _learnt(old_waves, old, basis.powers, spectra[rows, slices], weights[rows])
            made[new, slices] += share * new_waves.forward(model, wanted)
    return (made / shares * np.sqrt(energies.mean()))[:, :count]


def _learnt(waves: PlaneWaves, functions: np.ndarray, powers: np.ndarray, data: np.ndarray, weights: np.ndarray):
    def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.vecdot(first, second).real.sum(axis=0)[:, None]

    def blurred(power: np.ndarray) -> np.ndarray:
        cube = power.sum(axis=0).reshape(SLICES, WAVES, WAVES)
        return (
            ndimage.gaussian_filter(cube, (1, 0.55, 0.55), mode=("nearest", "wrap", "wrap")).reshape(SLICES, -1) + 1e-12
        )

    cycles = np.fft.fftfreq(WAVES)
    cone = (1 + (np.hypot(cycles[:, None], cycles).ravel() / 0.1) ** 2) ** -2 * powers[:, None, None]
    cone, energy = cone / cone.sum(), np.average(np.abs(data) ** 2, 0, weights[:, 0])[:, None] + 1e-12
    fold, prior, noise = (weights * functions**2).sum(axis=0)[:, None, None], cone * energy, 0.4 * energy
    model, residual = np.zeros(prior.shape, np.complex64), data.copy()
    for _ in range(ROUNDS):
        damping = np.minimum(noise / prior, 1e12).astype(np.float32)
        gradient = waves.adjoint(weights * residual, functions) - damping * model
        direction = gradient / (fold + damping)
        size = dot(gradient, direction)
        for _ in range(STEPS):
            moved = waves.forward(direction, functions)
            image = waves.adjoint(weights * moved, functions) + damping * direction
            step = size / (dot(direction, image) + 1e-30)
            model, residual, gradient = model + step * direction, residual - step.T * moved, gradient - step * image
            scaled, last = gradient / (fold + damping), size
            size = dot(gradient, scaled)
            direction = scaled + size / (last + 1e-30) * direction
        pulled, decided = np.abs(model) ** 2 / prior, fold / (1.6 * fold + damping)
        spare = np.maximum(weights.sum() - decided.sum(axis=(0, 2)), 0.3 * weights.sum())
        noise = np.maximum((weights * np.abs(residual) ** 2).sum(axis=0) / spare, 1e-3 * energy[:, 0])[:, None]
        by_wave = blurred(pulled) / blurred(decided)
        prior = prior * by_wave * ((pulled.sum(axis=2) + 1e-12) / ((decided * by_wave).sum(axis=2) + 1e-12))[..., None]
        prior += 1e-3 * cone * prior.sum(axis=(0, 2))[:, None] + 1e-30
    return model


def neighbour_filters(shots: np.ndarray, offsets: np.ndarray, live: np.ndarray, hop: int, width: float) -> np.ndarray:
    """Predict a fixed spread's missing shots from three channels of the live shot on either side.

    `shots` are as (shot, channel, time), and `offsets` as (shot, channel) in channel intervals. Each offset, window and
    frequency has a filter, which is learnt over this `width` of offsets on the live shots that stand alike.
    """
    windows, (count, channels, samples) = Windows(shots.shape[2], hop), shots.shape
    spectra = windows.spectra(shots.reshape(-1, samples) / np.abs(shots[live]).max()).reshape(count, channels, -1)
    padded, fired, made = np.pad(spectra, ((0, 0), (1, 1), (0, 0))), np.flatnonzero(live), []
    for shot in np.flatnonzero(~live):
        lags = fired[np.clip(np.searchsorted(fired, shot) + np.array([-1, 0]), 0, len(fired) - 1)] - shot

        def inputs(at: int, lags: np.ndarray = lags) -> np.ndarray:
            return np.stack([padded[at + lag, step : step + channels] for lag in lags for step in range(3)], axis=-1)

        products = np.zeros((channels, spectra.shape[2] * 6 * 7), np.complex64)
        for example in (each for each in fired if np.isin(each + lags, fired).all()):
            sample = np.dstack([inputs(example), spectra[example]])
            sample /= np.linalg.norm(sample, axis=2, keepdims=True) + 1e-15
            apart = np.abs(offsets[shot, :, None] - offsets[example]) / width
            near = np.where(apart < 4, np.exp(-0.5 * apart**2), 0).astype(np.complex64)
            products += near @ (sample[..., :6, None].conj() * sample[..., None, :]).reshape(channels, -1)
        products = ndimage.gaussian_filter1d(products.reshape(channels, -1, 6, 7), 1, axis=1)
        square = products[..., :6] + (0.05 * np.trace(products, 0, 2, 3).real / 6 + 1e-9)[..., None, None] * np.eye(6)
        entries = np.einsum("csp,csp->cs", np.linalg.solve(square, products[..., 6:])[..., 0], inputs(shot))
        made.append(windows.traces(entries.reshape(channels, windows.count, -1)))
    return np.concatenate(made) * np.abs(shots[live]).max()
