"""Predicting a trace from the channels beside it in its shot, one frequency at a time.

In a small patch of shots and offsets, runs of adjacent channels have about one covariance, which holds the dips. The
likeliest value of a channel is the one that makes all the runs through it likeliest.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solveh_banded

from seispipe.methods.dips.run_sums import RUN, RUNS, SHOTS, covariances, summed_products, summed_vectors

# This share of a patch's power keeps its covariance regular.
RIDGE = 1e-5
GROUP_ENTRIES = 1 << 16


class ChannelRuns:
    """The covariances of runs of channels, learnt from the `sound` ones of `values`, which are at most about 1 in size.

    Values are as (slice, shot, offset), and masks as (shot, offset). A run counts if it is `inside` the spread.
    """

    def __init__(self, values: np.ndarray, inside: np.ndarray, sound: np.ndarray) -> None:
        self._counts = _whole_runs(inside)
        is_sound = _whole_runs(sound)
        covariance = covariances(np.ascontiguousarray(values, np.complex64), is_sound)
        covariance += covariance[..., ::-1, ::-1].conj()
        count = np.maximum(_count_by_patch(is_sound), 1)
        power = np.trace(covariance, axis1=-1, axis2=-2).real / RUN
        ridge = RIDGE * power + 1e-12
        precision = np.linalg.inv(covariance + ridge[..., None, None] * np.eye(RUN)) * count[..., None, None]
        self._precision = precision.astype(np.complex64)

    def misses(self, values: np.ndarray) -> np.ndarray:
        """Return the energy by which all the other values fail to predict each.

        At the end of a spread fewer runs hold a channel, and it is harder to predict. Its miss counts for less.
        """
        diagonal = np.diagonal(self._precision, axis1=-1, axis2=-2).real.copy()
        traces = np.repeat(diagonal.sum(axis=-1, keepdims=True), RUN, axis=-1)
        curvature = summed_vectors(diagonal, self._counts)
        runs_holding = summed_vectors(np.ones_like(diagonal[:1]), self._counts)
        in_all = summed_vectors(traces, self._counts) / np.maximum(runs_holding, 1)
        scales = np.divide(1, curvature * in_all, np.zeros_like(curvature), where=curvature > 0)
        return np.square(np.abs(self._slope(values))) * scales

    def filled(self, values: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        """Return the values, with the likeliest ones where the mask is set."""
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
        """Return the precision between these channels and those so far after them, over all the runs that hold both."""
        ties = np.zeros((len(self._precision), len(shot)), complex)
        for place in range(RUN):
            run = np.clip(offset - place, 0, self._counts.shape[1] - 1)
            holds = (run == offset - place) & (place + apart < RUN) & self._counts[shot, run]
            ties += holds * self._precision[:, shot // SHOTS, run // RUNS, np.minimum(place + apart, RUN - 1), place]
        return ties

    def _slope(self, values: np.ndarray) -> np.ndarray:
        return summed_products(self._precision, np.ascontiguousarray(values, np.complex64), self._counts)


def groups_of_shots(marked: np.ndarray, entries: int) -> list[np.ndarray]:
    """Return the shots of every patch that has a `marked` trace, a few at a time, which bounds the memory."""
    patch = np.arange(len(marked)) // SHOTS
    shots = np.flatnonzero(np.isin(patch, patch[np.nonzero(marked)[0]]))
    step = SHOTS * max(1, GROUP_ENTRIES // (SHOTS * entries))
    return [shots[first : first + step] for first in range(0, len(shots), step)]


def _whole_runs(mask: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(sliding_window_view(mask, RUN, axis=1).all(axis=2))


def _count_by_patch(runs: np.ndarray) -> np.ndarray:
    shots, count = runs.shape
    return np.add.reduceat(np.add.reduceat(runs, range(0, shots, SHOTS), 0, int), range(0, count, RUNS), 1)
