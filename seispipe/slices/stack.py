"""The mean shot by offset: the simplest model of a survey, from which every fit starts."""

import numpy as np

from seispipe.slices.gathered import Gathered
from seispipe.slices.rings import windows
from seispipe.solvers.results import Factors
from seispipe.solvers.sampling import Side
from seispipe.solvers.start import random_basis, subspace_iteration
from seispipe.survey.matricization import MidpointOffset, offset_bins


def stack(gathered: Gathered, left_out: np.ndarray) -> np.ndarray:
    """The mean of the records at each y offset and x offset."""
    shape = tuple(len(offset_bins(axis)[1]) for axis in (gathered.geometry.y, gathered.geometry.x))
    total, count = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    whole = ~left_out.any(axis=(1, 2))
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
