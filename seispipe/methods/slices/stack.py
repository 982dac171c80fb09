"""The mean shot by offset: the simplest model of a survey, from which every fit starts."""

import numpy as np
from scipy import sparse

from seispipe.geometry.matricization import MidpointOffset, offset_bins
from seispipe.methods.slices.outliers.rings import windows
from seispipe.methods.slices.shots import Gathered
from seispipe.solvers.results import Factors
from seispipe.solvers.sampling.base import Side
from seispipe.solvers.svd import random_basis, subspace_iteration


def stack(gathered: Gathered, left_out: np.ndarray) -> np.ndarray:
    """The mean of the records at each y offset and x offset."""
    shape = tuple(len(offset_bins(axis)[1]) for axis in (gathered.geometry.y, gathered.geometry.x))
    total, count = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    whole = np.asarray(~left_out.any(axis=(1, 2)))
    for shot, window in enumerate(windows(gathered, gathered.shots[gathered.own])):
        total[window] += gathered.values[shot] if whole[shot] else np.where(left_out[shot], 0, gathered.values[shot])
        count[window] += 1 if whole[shot] else ~left_out[shot]
    return gathered.team.sum(total) / np.maximum(gathered.team.sum(count), 1)


def subtract(gathered: Gathered, table: np.ndarray, out: np.ndarray) -> None:
    """Write the stack's residual to `out`, with 0 at the dead entries."""
    for shot, window in enumerate(windows(gathered, gathered.shots[gathered.own])):
        np.subtract(table[window], gathered.values[shot], out=out[shot])
    if gathered.dead is not None:
        out[gathered.dead] = 0


def without_majorities(gathered: Gathered, residual: np.ndarray, rejected: np.ndarray, loud: np.ndarray) -> np.ndarray:
    """The entries of `rejected` that are not the rule at their offset.

    Where most entries miss the stack, the stack is wrong: one outlier has swayed it, or that offset is unlike the
    rest of its ring. There only those that miss it by far more than the others stay rejected, and the `loud`
    ones, unless all of many are: at a far offset with three records, two may well be outliers.
    """
    bins_y, bins_x = (offset_bins(axis)[0] for axis in (gathered.geometry.y, gathered.geometry.x))
    shot, y, x = np.unravel_index(rejected, gathered.values.shape) if len(rejected) else (rejected,) * 3
    sx, sy = gathered.shots[gathered.own[shot]].T
    width, size = bins_x.max() + 1, (bins_y.max() + 1) * (bins_x.max() + 1)
    cell, miss = bins_y[sy, y] * width + bins_x[sx, x], np.abs(residual[rejected])
    is_loud = np.isin(rejected, loud, assume_unique=True)
    count, total, louds = gathered.team.sum(np.stack([np.bincount(cell, each, size) for each in (None, miss, is_loud)]))
    recorded = (_incidence(bins_y).T @ (_incidence(bins_x).T @ gathered.live.astype(float)).T).ravel()
    usual = (count > recorded / 2) & (count > 2)
    all_loud = (louds > 0.9 * recorded) & (louds >= 6)
    return rejected[~usual[cell] | (is_loud & ~all_loud[cell]) | (miss * count[cell] > 2 * total[cell])]


def _incidence(bins: np.ndarray) -> sparse.csr_array:
    """Which offset bins each source has a channel in."""
    return sparse.csr_array((np.ones(bins.size), bins.ravel(), bins.shape[1] * np.arange(len(bins) + 1)))


def stack_factors(gathered: Gathered, table: np.ndarray, rank: int) -> Factors:
    """Factors of at most this rank for the survey in which every shot is the stack."""
    if isinstance(gathered.layout, MidpointOffset):
        return Factors(np.ones((gathered.layout.shape[0], 1), np.complex64), table.reshape(-1, 1).conj())

    def product(side: Side, other: np.ndarray) -> np.ndarray:
        return (table.T if side == "left" else table.conj()) @ other

    basis = random_basis(table.shape[gathered.order[1] == "left"], min(rank, *table.shape), table.dtype)
    left, right = subspace_iteration(product, basis, gathered.order, passes=1)
    return Factors(
        left[offset_bins(gathered.geometry.x)[0].ravel()], right[offset_bins(gathered.geometry.y)[0].ravel()]
    )
