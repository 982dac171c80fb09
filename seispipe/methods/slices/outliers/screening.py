"""The outliers that show before any fit: what is loud for its offset, then what stands out from the stack."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from seispipe.geometry.matricization import offset_bins
from seispipe.methods.slices.layouts.base import Layout
from seispipe.methods.slices.outliers.detection import LOUD, Outliers, exceeding
from seispipe.methods.slices.outliers.rings import Rings
from seispipe.methods.slices.shots import LiveShots
from seispipe.methods.slices.stack import stack_by_offset, stack_residual


class Screening(NamedTuple):
    """The first outliers. The larger the share of the energy that is `unstacked`, the more may still hide."""

    rejected: np.ndarray
    unstacked: float


def screen(layout: Layout, rings: Rings, amplitude: np.ndarray, buffer: np.ndarray) -> Screening:
    """Find the first outliers, given each ring's median `amplitude` and a `buffer` for all the records."""
    shots = layout.shots
    loud = exceeding(shots.values, rings, np.where(amplitude > 0, LOUD * amplitude, np.inf))
    stack_residual(shots, stack_by_offset(shots, loud.reshape(shots.values.shape)), buffer)
    rejected = Outliers(rings, amplitude).find(layout.observed(), buffer)
    missed, whole = (float(np.linalg.norm(size[rings.table])) for size in (rings.medians(buffer), amplitude))
    _spare_majorities(shots, buffer, rejected, loud)
    return Screening(rejected.reshape(shots.values.shape), min(missed / max(whole, 1e-30), 1) ** 2)


def _spare_majorities(shots: LiveShots, residual: np.ndarray, rejected: np.ndarray, loud: np.ndarray) -> None:
    """Take the entries that are the rule at their offset out of `rejected`.

    Where most entries miss the stack, the stack is wrong: one outlier has swayed it, or that offset is unlike the rest
    of its ring. There only those that miss it by far more than the others stay rejected, and the `loud` ones, unless
    all of many are: at a far offset with three records, two may well be outliers.
    """
    bins_y, bins_x = (offset_bins(axis)[0] for axis in (shots.geometry.y, shots.geometry.x))
    suspects = np.flatnonzero(rejected)
    shot, y, x = np.unravel_index(suspects, shots.values.shape) if len(suspects) else (suspects,) * 3
    sx, sy = shots.own_stations[shot].T
    width, size = bins_x.max() + 1, (bins_y.max() + 1) * (bins_x.max() + 1)
    cell, miss, is_loud = bins_y[sy, y] * width + bins_x[sx, x], np.abs(residual[suspects]), loud[suspects]
    count, total, louds = shots.team.sum(np.stack([np.bincount(cell, each, size) for each in (None, miss, is_loud)]))
    recorded = (_incidence(bins_y).T @ (_incidence(bins_x).T @ shots.live.astype(float)).T).ravel()
    usual = (count > recorded / 2) & (count > 2)
    all_loud = (louds > 0.9 * recorded) & (louds >= 6)
    rejected[suspects] = ~usual[cell] | (is_loud & ~all_loud[cell]) | (miss * count[cell] > 2 * total[cell])


def _incidence(bins: np.ndarray) -> sparse.csr_array:
    """Return which offset bins each source has a channel in."""
    return sparse.csr_array((np.ones(bins.size), bins.ravel(), bins.shape[1] * np.arange(len(bins) + 1)))
