"""Kriging of one small patch, under a power spectrum over its wavenumbers that is learnt from its own traces.

Each round solves exactly for the weights of the known traces, and then takes one of MacKay's steps towards the
likeliest spectrum and noise. Adjacent frequencies and wavenumbers share what they learn.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from seispipe.methods.scores import power
from seispipe.solvers.compiling.lanes import WIDTH, empty_lanes
from seispipe.solvers.compiling.loops import compiled
from seispipe.solvers.hermitian import solve_by_lag
from seispipe.solvers.sampling.plane_waves import SLICES

# More rounds fit the patch itself ever better, and what lies outside it no better.
ROUNDS = 3
# What is learnt is blurred by so many bins, in wavenumber and in frequency.
WAVE_BLUR, FREQUENCY_BLUR = 0.9, 1.5
# The noise starts at this share of the energy. Single precision cannot solve for the weights with less than the second.
FIRST_NOISE, LEAST_NOISE = 0.03, 1e-4
# This share of the first spectrum stays in every later one, and no round raises a power more than so many times.
SPECTRUM_FLOOR, LARGEST_STEP = 1e-3, 100


class Waves(NamedTuple):
    """The `wavenumbers` along one axis, in cycles for each unit of place. The first spectrum is `width` wide."""

    wavenumbers: np.ndarray
    width: float

    def at(self, places: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * np.outer(places, self.wavenumbers)).astype(np.complex64)


class SpectralKriging:
    """A predictor of the `targets` from the `known` traces, whose places are as (trace, axis).

    Unless it `needs_variances` it gives none, which halves its work where the places lie on no lattice.
    """

    def __init__(self, known: np.ndarray, targets: np.ndarray, axes: Sequence[Waves], needs_variances: bool) -> None:
        self.needs_variances = needs_variances
        self.at_known, self.at_targets = _plane_waves(known, axes), _plane_waves(targets, axes)
        self.lags, lags = _distinct_lags(np.vstack([known, targets]) if needs_variances else known, len(known))
        at_lags = _plane_waves(lags, axes)
        self.to_lags = np.stack([at_lags.real, at_lags.imag], axis=1).reshape(2 * len(lags), -1)
        squares = reduce(np.add.outer, [(axis.wavenumbers / axis.width) ** 2 for axis in axes]).ravel()
        first = (1 + squares) ** -(1 + len(axes) / 3)
        self.first = (first / first.sum()).astype(np.float32)[:, None]
        self.blurs = [_blur(np.zeros(len(axis.wavenumbers)), WAVE_BLUR) for axis in axes]

    def predict(self, values: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the targets as (trace, slice), and the variances of their errors over all the slices.

        Adjacent slices with one number in `sets` learn together.
        """
        units = np.sqrt(power(values).mean(axis=0)) + 1e-37
        data, over_frequency = (values / units).astype(np.complex64), _blur(sets, FREQUENCY_BLUR).T
        spectrum, noise = np.tile(self.first, len(sets)), np.full(len(sets), FIRST_NOISE, np.float32)
        for _ in range(ROUNDS):
            weights, inverse_by_lag, _ = self._solve(data, spectrum, noise)
            # The likelihood is highest where the power that the records pull for is what the prior expects of them.
            pulled = spectrum * np.square(np.abs(self.at_known.conj().T @ weights))
            expected = spectrum * np.maximum(self.to_lags.T @ inverse_by_lag, 1e-6)
            steps = self._blurred(pulled @ over_frequency) / self._blurred(expected @ over_frequency)
            spectrum = spectrum * np.minimum(steps, LARGEST_STEP) + SPECTRUM_FLOOR * self.first
            noise_pulled = noise * np.square(np.abs(weights)).sum(axis=0) @ over_frequency
            noise_expected = noise * inverse_by_lag[2 * self.lags[0, 0]] @ over_frequency
            noise = np.maximum(noise * noise_pulled / noise_expected, LEAST_NOISE * spectrum.sum(axis=0).clip(1))
        weights, _, explained = self._solve(data, spectrum, noise, with_targets=self.needs_variances)
        guesses = self.at_targets @ (spectrum * (self.at_known.conj().T @ weights))
        misses = np.maximum(spectrum.sum(axis=0) - explained, 0) + noise
        return (guesses * units).astype(np.complex64), misses @ np.square(units, dtype=float)

    def _solve(
        self, data: np.ndarray, spectrum: np.ndarray, noise: np.ndarray, with_targets: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the known traces' weights, the sums of their inverse covariance by lag, and what they explain of each
        target's variance. Each lag has a real and an imaginary row."""
        covariances = self.to_lags @ spectrum
        covariances[2 * self.lags[0, 0]] += noise
        parts = np.stack([data.real, data.imag], axis=1).reshape(2 * len(data), -1)
        sums, explained = _solve_each_slice(covariances, self.lags[: None if with_targets else len(data)], parts)
        return parts[::2] + 1j * parts[1::2], sums, explained

    def _blurred(self, powers: np.ndarray) -> np.ndarray:
        before = 1
        for blur in self.blurs:
            powers, before = blur @ powers.reshape(before, len(blur), -1), before * len(blur)
        return powers.reshape(before, -1) + np.float32(1e-20)


def sets_of(bins: Sequence[int]) -> np.ndarray:
    """Number the sets of adjacent frequencies in some windows' slices, which do not depend on how those are batched."""
    places = np.arange(len(bins))
    window_starts = np.maximum.accumulate(np.where(np.diff(bins, prepend=np.inf) <= 0, places, 0))
    return np.cumsum((places - window_starts) % SLICES == 0)


def _plane_waves(places: np.ndarray, axes: Sequence[Waves]) -> np.ndarray:
    waves = np.ones((len(places), 1), np.complex64)
    for along, axis in zip(places.T, axes, strict=True):
        waves = (waves[:, :, None] * axis.at(along)[:, None]).reshape(len(places), -1)
    return waves


def _distinct_lags(places: np.ndarray, known: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each place's lag from each earlier one that is `known`, and the distinct lags."""
    later, earlier = np.tril_indices(len(places), m=known)
    # Two traces may share a place, but not their noise. So the diagonal has a lag of its own.
    apart, keys = places[later] - places[earlier], (later != earlier).astype(np.int64)
    for along in apart.T:
        keys = np.unique(keys + 1j * along.round(6), return_inverse=True)[1]
    numbers = np.zeros((len(places), known), np.int64)
    numbers[later, earlier] = keys
    return numbers, apart[np.unique(keys, return_index=True)[1]]


def _blur(sets: np.ndarray, width: float) -> np.ndarray:
    """Return the matrix that blurs a row of bins, without crossing from one of its `sets` to the next."""
    bell = ndimage.gaussian_filter1d(np.eye(len(sets), dtype=np.float32), width, mode="constant")
    return bell * (sets[:, None] == sets)


@compiled
def _solve_each_slice(covariances: np.ndarray, lags: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Run `solve_by_lag` with a slice in each lane. All arrays have a column for each slice."""
    by_lag, explained = np.empty_like(covariances), np.empty((len(lags) - lags.shape[1], values.shape[1]), np.float32)
    sums, parts = empty_lanes(len(by_lag)), empty_lanes(len(explained))
    for first in range(0, values.shape[1], WIDTH):
        solved = _into_lanes(values, first)
        solve_by_lag(_into_lanes(covariances, first), lags, solved, sums, parts)
        _out_of_lanes(solved, values, first)
        _out_of_lanes(sums, by_lag, first)
        _out_of_lanes(parts, explained, first)
    return by_lag, explained


@compiled
def _into_lanes(columns: np.ndarray, first: int) -> np.ndarray:
    lanes = empty_lanes(len(columns))
    for row in range(len(columns)):
        for lane in range(WIDTH):
            lanes[row * WIDTH + lane] = columns[row, min(first + lane, columns.shape[1] - 1)]
    return lanes


@compiled
def _out_of_lanes(lanes: np.ndarray, columns: np.ndarray, first: int) -> None:
    for row in range(len(columns)):
        for lane in range(min(WIDTH, columns.shape[1] - first)):
            columns[row, first + lane] = lanes[row * WIDTH + lane]
