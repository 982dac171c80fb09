"""The local predictor of a 2D line: the dips are followed in overlapping patches of shots and of offsets."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from seispipe.geometry.spreads import Geometry
from seispipe.methods.dips.follower import DipFollower
from seispipe.methods.local.shots import Guess, ShotPredictor

# A patch has this many live shots and channels, and overlaps its neighbours by half.
SHOTS, CHANNELS = 16, 32
RIDGE = 1e-4
# An offset is turned down from this many times the typical one's amplitude.
LOUD = 2.0
# No shot is predicted from farther than this many stations.
REACH = 120
# The spread is continued by this many channels at each end, by a filter of this order that is fitted on so many.
MARGIN, ORDER, FITTED = 8, 5, 20


class OffsetLattice(NamedTuple):
    """A line's channels by offset. Each field has a row for each source.

    A shot's `places` are in source spacings, and its channels lie in these `columns`. Between two pegs, it has them all
    off the lattice by the same one of the `shifts`.
    """

    places: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray
    wanted: np.ndarray

    @classmethod
    def of(cls, geometry: Geometry) -> "OffsetLattice":
        axis = geometry.x if geometry.y.is_point else geometry.y
        offsets = (axis.offsets - axis.offsets.min()) / axis.receiver_spacing
        shifts = np.angle(np.exp(2j * np.pi * offsets).sum(axis=1)) / (2 * np.pi)
        columns = np.round(offsets - shifts[:, None]).astype(int) + 1
        return cls(axis.sources / axis.source_spacing, columns, shifts, axis.wanted)


class AlongDips(ShotPredictor):
    def __init__(self, geometry: Geometry, known: np.ndarray, targets: np.ndarray) -> None:
        self.shape = len(targets), *geometry.shot_shape
        line = OffsetLattice.of(geometry)
        known, targets = known.sum(axis=1), targets.sum(axis=1)  # one of a station's two indices is always 0
        self.patches = [
            LinePatch(line, known[rows], targets[some], rows, some, weights)
            for rows, some, weights in _patches_of_shots(line.places[known], line.places[targets])
        ]

    def guess(self, values: np.ndarray, present: np.ndarray, bins: Sequence[int]) -> Guess:
        values = values.reshape(len(values), -1, len(bins))
        guesses = np.zeros((self.shape[0], *values.shape[1:]), np.complex64)
        doubt = np.zeros(guesses.shape[:2])
        for patch in self.patches:
            guess, variance = patch.predict(np.moveaxis(values[patch.rows], -1, 0), bins)
            guesses[patch.targets] += np.moveaxis(patch.weights * guess, 0, -1)
            doubt[patch.targets] += patch.weights * variance.sum(axis=0)
        return Guess(guesses.reshape(*self.shape, len(bins)), doubt.reshape(self.shape))


class LinePatch:
    """Some `rows` of the known shots, and the `targets` to which they give these `weights`."""

    def __init__(
        self,
        line: OffsetLattice,
        known_sources: np.ndarray,
        target_sources: np.ndarray,
        rows: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self.rows, self.targets, self.weights = rows, targets, weights[:, None].astype(np.float32)
        self.follower = DipFollower(line.places[known_sources], line.places[target_sources])
        columns = line.columns[target_sources]
        first, width = int(columns.min()), int(np.ptp(columns)) + 1
        self.target_columns = columns - first + MARGIN
        self.entries = _nearest_entries(line.columns[known_sources] - first, line.wanted[known_sources], width)
        self.channels = _channel_patches(width + 2 * MARGIN)
        wavenumbers = np.fft.fftfreq(self.channels.waves.shape[2])
        self.known_turns, self.target_turns = (
            np.exp(-2j * np.pi * line.shifts[sources, None, None] * wavenumbers).astype(np.complex64)
            for sources in (known_sources, target_sources)
        )

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The targets' channels and their errors' variance, from the known ones. All are (slice, shot, channel)."""
        by_offset = values.reshape(len(bins), -1).take(self.entries, axis=1)
        # The unit keeps the squares within single precision.
        units = np.abs(by_offset).max(axis=(1, 2)).astype(float)
        heard, shape = np.flatnonzero(units), (len(bins), *self.target_columns.shape)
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
        channels = np.arange(guess.shape[1])[:, None] * guess.shape[2] + self.target_columns
        guess, variance = (each.reshape(len(each), -1).take(channels, axis=1) for each in (guess, variance))
        gains = (units[heard, None] * gains)[:, self.target_columns - MARGIN]
        guesses[heard], variances[heard] = guess * gains, variance * gains**2
        return guesses, variances


def _offset_gains(shots: np.ndarray) -> np.ndarray:
    """Above 1 for the offsets that are far louder than the typical one, whose errors would swamp their neighbours."""
    sizes = np.sqrt(np.mean(np.square(np.abs(shots)), axis=1))
    usual = LOUD * np.maximum(np.median(sizes, axis=1), 1e-3 * sizes.max(axis=1))
    return np.hypot(1, ndimage.gaussian_filter1d(sizes, 1.0) / usual[:, None])


def _continued(shots: np.ndarray) -> np.ndarray:
    """Channels past the last, which fade out. A spread that ended abruptly would smear each dip over all wavenumbers.

    In each slice one filter serves all the shots, so that the events keep their dips from shot to shot.
    """
    last, order = shots[..., -FITTED:], min(ORDER, shots.shape[2] // 2)
    channels = np.zeros((*shots.shape[:2], order + MARGIN), complex)
    if not order:
        return channels
    runs = sliding_window_view(last, order + 1, axis=2).reshape(len(last), -1, order + 1)
    products = runs.conj().swapaxes(1, 2) @ runs
    # Read backwards too, which favours events that neither grow nor fade.
    products = products + products[:, ::-1, ::-1].conj()
    ridge = RIDGE * np.trace(products, axis1=1, axis2=2).real / (order + 1) + 1e-200
    taps = np.linalg.solve(products[:, :-1, :-1] + ridge[:, None, None] * np.eye(order), products[:, :-1, -1:])
    channels[..., :order] = last[..., -order:]
    for at in range(MARGIN):
        channels[..., order + at, None] = channels[..., at : order + at] @ taps
    faded = channels[..., order:] * np.cos(np.pi / 2 * np.arange(1, MARGIN + 1) / (MARGIN + 1)) ** 2
    # A loud channel near the end, as at a source, can make the filter unstable all the same.
    grown, loudest = (np.abs(each).max(axis=(1, 2), keepdims=True) for each in (faded, last))
    return faded / np.maximum(1, grown / (loudest + 1e-200))


def _patches_of_shots(known: np.ndarray, targets: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each: its rows of `known`, its rows of `targets`, and their weights, which add up to 1 over the patches."""
    size = min(SHOTS, len(known))
    firsts = np.round(np.linspace(0, len(known) - size, -(-2 * (len(known) - size) // size) + 1)).astype(int)
    # Counted in live shots, so that a patch reaches across a gap.
    ranks = np.interp(targets, known, np.arange(len(known)))
    patch_of = np.interp(ranks, firsts + (size - 1) / 2, np.arange(len(firsts)))
    patches = []
    for number, first in enumerate(firsts):
        apart = np.abs(targets[:, None] - known[first : first + size])
        some = np.flatnonzero((np.abs(patch_of - number) < 1) & (apart.min(axis=1) <= REACH))
        if len(some):
            rows = first + np.flatnonzero(apart[some].min(axis=0) <= REACH)
            patches.append((rows, some, np.cos(np.pi / 2 * (patch_of[some] - number)) ** 2))
    return patches


def _nearest_entries(columns: np.ndarray, wanted: np.ndarray, width: int) -> np.ndarray:
    """For each shot and offset, a flat index of the shots' channels.

    Over a fixed spread each shot has other offsets. Where one lacks an offset, the nearest shot that has it stands in.
    """
    entries = np.full((len(columns), width), -1)
    shot, channel = np.nonzero(wanted & (columns >= 0) & (columns < width))
    entries[shot, columns[shot, channel]] = shot * columns.shape[1] + channel
    nearest = ndimage.distance_transform_edt(
        entries < 0, (1, len(columns)), return_distances=False, return_indices=True
    )
    return entries[tuple(nearest)] if len(shot) else np.zeros_like(entries)


class ChannelPatches(NamedTuple):
    """Each has its taper over all offsets, the `spans` where that is not 0, and its `waves` as (offset there, `k`)."""

    tapers: np.ndarray
    spans: list[slice]
    waves: np.ndarray

    def spectra(self, shots: np.ndarray) -> np.ndarray:
        """The last axis goes from offsets to (patch, `k`)."""
        rows = shots.reshape(-1, shots.shape[-1])
        parts = [rows[:, at] @ waves[: at.stop - at.start] for at, waves in zip(self.spans, self.waves, strict=True)]
        return np.stack(parts, axis=1).reshape(*shots.shape[:-1], len(parts), -1)

    def offsets(self, spectra: np.ndarray) -> np.ndarray:
        """The adjoint of `spectra`, which is its inverse too."""
        rows = spectra.reshape(-1, *spectra.shape[-2:])
        shots = np.zeros((len(rows), self.tapers.shape[1]), np.complex64)
        for patch, at in enumerate(self.spans):
            shots[:, at] += rows[:, patch] @ self.waves[patch, : at.stop - at.start].conj().T
        return shots.reshape(*spectra.shape[:-2], -1)


@lru_cache(maxsize=16)
def _channel_patches(width: int) -> ChannelPatches:
    count = max(2, round(2 * (width - 1) / CHANNELS) + 1)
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
