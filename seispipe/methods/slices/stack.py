"""The mean shot by offset: the simplest model of a survey, from which every fit starts."""

import numpy as np

from seispipe.geometry.matricization import offset_bins
from seispipe.methods.slices.shots import LiveShots


def stack_by_offset(shots: LiveShots, rejected: np.ndarray) -> np.ndarray:
    """Return the mean of the sound entries at each y offset and x offset."""
    shape = tuple(len(offset_bins(axis)[1]) for axis in (shots.geometry.y, shots.geometry.x))
    total, count = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    windows = shots.offset_windows(shots.own_stations)
    for values, ignored, window in zip(shots.values, shots.with_dead(rejected), windows, strict=True):
        is_whole = not ignored.any()
        total[window] += values if is_whole else np.where(ignored, 0, values)
        count[window] += 1 if is_whole else ~ignored
    return shots.team.sum(total) / np.maximum(shots.team.sum(count), 1)


def stack_residual(shots: LiveShots, stack: np.ndarray, out: np.ndarray) -> None:
    """Write the stack less the records to the flat `out`, with 0 at the dead entries."""
    residual = out.reshape(shots.values.shape)
    for shot, window in enumerate(shots.offset_windows(shots.own_stations)):
        np.subtract(stack[window], shots.values[shot], out=residual[shot])
    if shots.dead is not None:
        residual[shots.dead] = 0
