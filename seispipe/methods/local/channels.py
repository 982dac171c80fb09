"""Predicting a trace from the channels beside it in its shot, one frequency at a time.

In a small patch of shots and offsets, runs of adjacent channels have about one covariance, which holds the dips. The
likeliest value of a channel is the one that makes all the runs through it likeliest.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solveh_banded

RUN = 7
# The shots of a patch, and the runs in each of them.
SHOTS, RUNS = 4, 24
# Shares of a patch's power that keep its covariance regular: always, and over the number of runs that it rests on.
RIDGE, RIDGE_FOR_FEW = 1e-5, 1e-2
CACHED_ENTRIES = 1 << 15


class ChannelRuns:
    """Learnt from the `sound` ones of `values`, which are as (slice, shot, offset) and at most about 1 in size.

    Both masks are as (shot, offset). A run counts where it lies wholly `inside` the spread.
    """

    def __init__(self, values: np.ndarray, inside: np.ndarray, sound: np.ndarray) -> None:
        self._counts = _whole_runs(inside)
        is_sound = _in_patches(_whole_runs(sound)[None, ..., None])
        runs = _in_patches(sliding_window_view(values, RUN, axis=2)) * is_sound
        covariance = (runs.swapaxes(-1, -2) @ runs.conj()).astype(complex)
        covariance += covariance[..., ::-1, ::-1].conj()
        count = np.maximum(is_sound.sum(axis=(-1, -2)), 1)
        power = np.trace(covariance, axis1=-1, axis2=-2).real / RUN
        ridge = (RIDGE + RIDGE_FOR_FEW / count**2) * power + 1e-12
        precision = np.linalg.inv(covariance + ridge[..., None, None] * np.eye(RUN)) * count[..., None, None]
        self._precision = precision.astype(np.complex64)

    def misses(self, values: np.ndarray) -> np.ndarray:
        """The energy by which all the other values fail to predict each.

        At the end of a spread fewer runs hold a channel, and it is harder to predict. Its miss counts for less.
        """
        return np.square(np.abs(self._slope(values))) * self._scales

    @cached_property
    def _scales(self) -> np.ndarray:
        diagonal = np.diagonal(self._precision, axis1=-1, axis2=-2).real[..., None, :]
        diagonal = np.broadcast_to(diagonal, (*diagonal.shape[:3], SHOTS * RUNS, RUN))
        whole = np.broadcast_to(diagonal[..., :1, :].sum(axis=-1, keepdims=True), diagonal.shape)
        curvature, in_all = self._summed(diagonal), self._summed(whole) / np.maximum(self._holding, 1)
        return np.divide(1, curvature * in_all, np.zeros_like(curvature), where=curvature > 0)

    @cached_property
    def _holding(self) -> np.ndarray:
        """How many runs hold each channel."""
        return self._summed(np.ones((1, *self._precision.shape[1:3], SHOTS * RUNS, RUN), np.float32))

    def filled(self, values: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """With the likeliest values where the mask is set."""
        values = np.where(unknown, 0, values)
        shot, offset = np.nonzero(unknown)
        if not len(shot):
            return values
        # The unknowns of a shot are tied only within a run, so the system is banded.
        band = np.zeros((RUN, len(values), len(shot)), complex)
        for lag in range(min(RUN, len(shot))):
            apart = offset[lag:] - offset[: len(shot) - lag]
            tied = np.flatnonzero((shot[lag:] == shot[: len(shot) - lag]) & (apart < RUN))
            band[lag][:, tied] = self._ties(shot[tied], offset[tied], apart[tied])
        band[0] = band[0].real * (1 + 1e-5) + 1e-30
        slope = self._slope(values)[:, shot, offset]
        values[:, shot, offset] = -solveh_banded(band.reshape(RUN, -1), slope.ravel(), lower=True).reshape(slope.shape)
        return values

    def _ties(self, shot: np.ndarray, offset: np.ndarray, apart: np.ndarray) -> np.ndarray:
        """The precision between these channels and those so far after them, over all the runs that hold both."""
        ties = np.zeros((len(self._precision), len(shot)), complex)
        for place in range(RUN):
            run = np.clip(offset - place, 0, self._counts.shape[1] - 1)
            holds = (run == offset - place) & (place + apart < RUN) & self._counts[shot, run]
            ties += holds * self._precision[:, shot // SHOTS, run // RUNS, np.minimum(place + apart, RUN - 1), place]
        return ties

    def _slope(self, values: np.ndarray) -> np.ndarray:
        return self._summed(_in_patches(sliding_window_view(values, RUN, axis=2)) @ self._precision.swapaxes(-1, -2))

    def _summed(self, patches: np.ndarray) -> np.ndarray:
        """From the runs back to the channels."""
        shots, count = self._counts.shape
        runs = patches.reshape(*patches.shape[:3], SHOTS, RUNS, RUN).swapaxes(2, 3)
        runs = runs.reshape(len(runs), -1, patches.shape[2] * RUNS, RUN)[:, :shots, :count] * self._counts[..., None]
        total = np.zeros((len(runs), shots, count + RUN - 1), runs.dtype)
        for place in range(RUN):
            total[..., place : place + count] += runs[..., place]
        return total


def groups_of_shots(marked: np.ndarray, entries: int) -> list[np.ndarray]:
    """The shots of every patch that has a `marked` trace, so few at a time that their runs stay in the cache."""
    patch = np.arange(len(marked)) // SHOTS
    shots = np.flatnonzero(np.isin(patch, patch[np.nonzero(marked)[0]]))
    step = SHOTS * max(1, CACHED_ENTRIES // (SHOTS * entries))
    return [shots[first : first + step] for first in range(0, len(shots), step)]


def _whole_runs(mask: np.ndarray) -> np.ndarray:
    return np.asarray(sliding_window_view(mask, RUN, axis=1).all(axis=2))


def _in_patches(runs: np.ndarray) -> np.ndarray:
    """From (slice, shot, run, channel) to (slice, patch of shots, patch of offsets, run, channel)."""
    slices, shots, count, width = runs.shape
    runs = np.pad(runs, ((0, 0), (0, -shots % SHOTS), (0, -count % RUNS), (0, 0)))
    patches = runs.reshape(slices, runs.shape[1] // SHOTS, SHOTS, -1, RUNS, width).swapaxes(2, 3)
    return patches.reshape(*patches.shape[:3], SHOTS * RUNS, width)
