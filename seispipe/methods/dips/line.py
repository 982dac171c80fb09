"""Whole shots of a 2D line from its other shots: the dips are followed in overlapping patches of shots and offsets."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from seispipe.methods.dips.follower import DipFollower
from seispipe.methods.dips.lattice import Gathers

# A patch has this many live shots and channels, and overlaps its neighbours by half.
PATCH_SHOTS, PATCH_CHANNELS = 16, 32
# An offset is turned down from this many times the typical one's amplitude.
LOUD_OFFSET = 2.0
# No shot is predicted from farther than this many stations, which bounds the size of a patch's spectrum.
FARTHEST_SHOT = 120
# The spread is continued by this many channels at each end, by a filter of this order that is fitted on so many.
CONTINUED, ORDER, FITTED = 8, 5, 20


class AcrossShots:
    """A predictor of the `targets` from the `known` shots, whose spreads have no holes."""

    def __init__(self, known: Gathers, targets: Gathers, is_clean: bool = False) -> None:
        self.count, cells = len(targets), known.cells()
        self.patches = [
            LinePatch(known, cells, targets, *patch, is_clean=is_clean)
            for patch in _patches_of_shots(known.places, targets.places)
        ]

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the targets as (trace, slice), and their variances over all the slices.

        `bins` are the slices' places in a window's FFT. A further call takes up where this one ended.
        """
        guesses, variances = np.zeros((len(bins), self.count), np.complex64), np.zeros(self.count)
        values = np.ascontiguousarray(values.T)
        for patch in self.patches:
            guess, variance = patch.predict(values, bins)
            guesses[:, patch.targets] += patch.weights * guess
            variances[patch.targets] += patch.weights * variance.sum(axis=0)
        return guesses.T, variances


class LinePatch:
    """Some known `shots`, and the `new_shots` in which they have these `weights`."""

    def __init__(
        self,
        known: Gathers,
        cells: np.ndarray,
        targets: Gathers,
        shots: np.ndarray,
        new_shots: np.ndarray,
        weights: np.ndarray,
        *,
        is_clean: bool,
    ) -> None:
        self.targets = np.flatnonzero(np.isin(targets.shot, new_shots))
        self.target_shots = np.searchsorted(new_shots, targets.shot[self.targets])
        self.weights = weights[self.target_shots].astype(np.float32)
        self.follower = DipFollower(known.places[shots], targets.places[new_shots], is_clean)
        # The patch spans the targets' offsets, and enough of the known ones to show the dips.
        columns, recorded = targets.column[self.targets] - known.first_column, (cells[shots] >= 0).any(axis=0).nonzero()
        spare = max(PATCH_CHANNELS - int(np.ptp(columns)) - 1, 0)
        first = min(columns.min(), max(columns.min() - spare, recorded[0][0]))
        last = max(columns.max(), min(columns.max() + spare, recorded[0][-1]))
        self.target_columns = columns - first
        self.entries = _nearest_entries(cells[shots], np.arange(first, last + 1))
        self.channels = _channel_patches(int(last - first) + 1 + 2 * CONTINUED)
        wavenumbers = np.fft.fftfreq(self.channels.waves.shape[2])
        self.known_turns, self.target_turns = (
            np.exp(-2j * np.pi * shifts[:, None, None] * wavenumbers).astype(np.complex64)
            for shifts in (known.shifts[shots], targets.shifts[new_shots])
        )

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the patch's targets and their errors' variance, from all known traces. All are as (slice, trace)."""
        by_offset = values.take(self.entries, axis=1)
        # The unit keeps the squares within single precision.
        units = np.abs(by_offset).max(axis=(1, 2)).astype(float)
        heard, shape = np.flatnonzero(units), (len(bins), len(self.targets))
        guesses, variances = np.zeros(shape, np.complex64), np.zeros(shape)
        if not len(heard):
            return guesses, variances
        by_offset = by_offset[heard] * (1 / units[heard, None, None])
        gains = _offset_gains(by_offset)
        by_offset *= 1 / gains[:, None]
        continued = np.dstack([_continued(by_offset[..., ::-1])[..., ::-1], by_offset, _continued(by_offset)])
        spectra = self.channels.spectra(continued.astype(np.complex64)) * self.known_turns
        guess, variance = self.follower.predict(spectra, [bins[at] for at in heard.tolist()], units[heard])
        guess, shares = self.channels.offsets(guess * self.target_turns.conj()), self.channels.tapers**2
        variance = variance / shares.sum(axis=1) @ shares
        cells = self.target_shots * guess.shape[2] + self.target_columns + CONTINUED
        guess, variance = (each.reshape(len(each), -1).take(cells, axis=1) for each in (guess, variance))
        gains = (units[heard, None] * gains)[:, self.target_columns]
        guesses[heard], variances[heard] = guess * gains, variance * gains**2
        return guesses, variances


def _offset_gains(shots: np.ndarray) -> np.ndarray:
    """Return gains above 1 for offsets far louder than the typical one, whose errors would swamp their neighbours."""
    sizes = np.sqrt(np.mean(np.square(np.abs(shots)), axis=1))
    usual = LOUD_OFFSET * np.maximum(np.median(sizes, axis=1), 1e-3 * sizes.max(axis=1))
    return np.hypot(1, ndimage.gaussian_filter1d(sizes, 1.0) / usual[:, None])


def _continued(shots: np.ndarray) -> np.ndarray:
    """Predict fading channels past the last, since an abrupt end would smear each dip over all wavenumbers.

    In each slice one filter serves all the shots, so that the events keep their dips from shot to shot.
    """
    last, order = shots[..., -FITTED:], min(ORDER, shots.shape[2] // 2)
    channels = np.zeros((*shots.shape[:2], order + CONTINUED), complex)
    if not order:
        return channels
    runs = sliding_window_view(last, order + 1, axis=2).reshape(len(last), -1, order + 1)
    products = runs.conj().swapaxes(1, 2) @ runs
    # Read backwards too, which favours events that neither grow nor fade.
    products = products + products[:, ::-1, ::-1].conj()
    ridge = 1e-4 * np.trace(products, axis1=1, axis2=2).real / (order + 1) + 1e-200
    taps = np.linalg.solve(products[:, :-1, :-1] + ridge[:, None, None] * np.eye(order), products[:, :-1, -1:])
    channels[..., :order] = last[..., -order:]
    for at in range(CONTINUED):
        channels[..., order + at, None] = channels[..., at : order + at] @ taps
    faded = channels[..., order:] * np.cos(np.pi / 2 * np.arange(1, CONTINUED + 1) / (CONTINUED + 1)) ** 2
    # A loud channel near the end, as at a source, can make the filter unstable all the same.
    grown, loudest = (np.abs(each).max(axis=(1, 2), keepdims=True) for each in (faded, last))
    return faded / np.maximum(1, grown / (loudest + 1e-200))


def _patches_of_shots(known: np.ndarray, targets: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Return each patch's known shots, its targets, and their weights, which add up to 1 over the patches."""
    size = min(PATCH_SHOTS, len(known))
    firsts = np.round(np.linspace(0, len(known) - size, -(-2 * (len(known) - size) // size) + 1)).astype(int)
    # Counted in live shots, so that a patch reaches across a gap.
    ranks = np.interp(targets, known, np.arange(len(known)))
    patch_of = np.interp(ranks, firsts + (size - 1) / 2, np.arange(len(firsts)))
    patches = []
    for number, first in enumerate(firsts):
        apart = np.abs(targets[:, None] - known[first : first + size])
        some = np.flatnonzero((np.abs(patch_of - number) < 1) & (apart.min(axis=1) <= FARTHEST_SHOT))
        if len(some):
            rows = first + np.flatnonzero(apart[some].min(axis=0) <= FARTHEST_SHOT)
            patches.append((rows, some, np.cos(np.pi / 2 * (patch_of[some] - number)) ** 2))
    return patches


def _nearest_entries(cells: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the trace of each shot at each of these columns.

    Over a fixed spread each shot has other offsets. Where one lacks an offset, the nearest shot that has it stands in.
    """
    steps = 1, len(cells)
    nearest = ndimage.distance_transform_edt(cells < 0, steps, return_distances=False, return_indices=True)
    return cells[tuple(nearest)][:, columns.clip(0, cells.shape[1] - 1)]


class ChannelPatches(NamedTuple):
    """Overlapping patches of offsets: their `tapers`, the `spans` of those, and their `waves` as (offset, `k`)."""

    tapers: np.ndarray
    spans: list[slice]
    waves: np.ndarray

    def spectra(self, shots: np.ndarray) -> np.ndarray:
        """Take the last axis from offsets to (patch, `k`)."""
        rows = shots.reshape(-1, shots.shape[-1])
        parts = [rows[:, at] @ waves[: at.stop - at.start] for at, waves in zip(self.spans, self.waves, strict=True)]
        return np.stack(parts, axis=1).reshape(*shots.shape[:-1], len(parts), -1)

    def offsets(self, spectra: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `spectra`, which is its inverse too."""
        rows = spectra.reshape(-1, *spectra.shape[-2:])
        shots = np.zeros((len(rows), self.tapers.shape[1]), np.complex64)
        for patch, at in enumerate(self.spans):
            shots[:, at] += rows[:, patch] @ self.waves[patch, : at.stop - at.start].conj().T
        return shots.reshape(*spectra.shape[:-2], -1)


@lru_cache(maxsize=16)
def _channel_patches(width: int) -> ChannelPatches:
    count = max(2, round(2 * (width - 1) / PATCH_CHANNELS) + 1)
    apart = np.linspace(0, count - 1, width) - np.arange(count)[:, None]
    tapers = np.where(np.abs(apart) < 1, np.cos(np.pi / 2 * apart), 0)
    tapers = tapers[tapers.any(axis=1)]
    spans = [slice(inside[0], inside[-1] + 1) for inside in map(np.flatnonzero, tapers)]
    bins = max(at.stop - at.start for at in spans) + 1
    waves = np.zeros((len(spans), bins, bins), np.complex64)
    for patch, at in enumerate(spans):
        phases = np.outer(np.arange(at.start, at.stop), np.arange(bins)) / bins
        waves[patch, : len(phases)] = tapers[patch, at, None] * np.exp(-2j * np.pi * phases) / np.sqrt(bins)
    return ChannelPatches(tapers, spans, waves)
