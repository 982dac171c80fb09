"""Sampling at the true positions of scattered traces."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.solvers.compiling.lanes import aligned_empty
from seispipe.solvers.factors import SIDES, Factors, Side, opposite
from seispipe.solvers.sampling.base import Gram
from seispipe.solvers.sampling.interpolated import kernels
from seispipe.solvers.sampling.interpolated.base import FoldGram, Interpolated
from seispipe.solvers.sampling.interpolated.basis import Basis, Places, Taps
from seispipe.solvers.sampling.interpolated.cells import Cells, normal, sample_cells
from seispipe.solvers.sampling.interpolated.mirrored import MirroredBasis
from seispipe.solvers.sampling.interpolated.parity import is_odd
from seispipe.solvers.team import ALONE

NO_RECORDS = np.zeros(0, np.complex64)


def model_at(bases: Mapping[Side, Basis], places: Places, factors: Factors) -> np.ndarray:
    """Return `Σₖ Lₖ · conj Rₖ` at each trace."""
    out = np.empty(len(places["left"].cell), np.complex64)
    tables = bases["left"].table(factors.left), bases["right"].table(factors.right)
    kernels.sample(tables, (bases["left"].samples, bases["right"].samples), (places["left"], places["right"]), out)
    return out


@dataclass(frozen=True)
class TraceGram(FoldGram):
    """A Gram matrix that keeps the other factor's row at each trace of `cells` in `others`, for a whole solve."""

    basis: Basis
    cells: Cells
    others: np.ndarray

    def __call__(self, rows: np.ndarray, records: np.ndarray = NO_RECORDS) -> np.ndarray:
        basis, rank = self.basis, rows.shape[1]
        out = basis.blank_table(rank)
        normal(basis.table(rows), basis.samples, self.cells, self.others, records, out)
        return basis.rows(out, rank)

    def energy(self, rows: np.ndarray) -> float:
        values = np.empty(len(self.others), np.complex64)
        sample_cells(self.basis.table(rows), self.basis.samples, self.cells, self.others, values)
        return float(np.vdot(values, values).real)


class InterpolatedTraces(Interpolated):
    """A sampling in which value `i` is the trace at place `i`. Any number of traces may share a place."""

    def __init__(self, bases: Mapping[Side, Basis], places: Places) -> None:
        folds = {side: bases[side].fold(places[side]) for side in SIDES}
        super().__init__(bases, folds, len(places["left"].cell), ALONE)
        self.places, self._is_mirrored = places, isinstance(bases["left"], MirroredBasis)

    def column_groups(self, rank: int) -> list[np.ndarray]:
        if not (self._is_mirrored and (odd := is_odd(rank)).any()):
            return super().column_groups(rank)
        return [np.flatnonzero(~odd), np.flatnonzero(odd)]

    def sample(self, factors: Factors, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty(self.size, np.complex64) if out is None else out
        out[:] = model_at(self.bases, self.places, factors)
        return out

    def sample_at(self, factors: Factors, index: np.ndarray) -> np.ndarray:
        if not len(index):
            return NO_RECORDS
        return model_at(self.bases, {side: taps.part(index) for side, taps in self.places.items()}, factors)

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        nothing = np.zeros((self.bases[side].size, other.shape[1]), np.complex64)
        return -self.slope(side, values, nothing, other, self.gram(side, other))

    def gram(self, side: Side, other: np.ndarray) -> Gram:
        far, (cells, far_places) = self.bases[opposite(side)], self._by_cell[side]
        table = far.table(other)
        others = aligned_empty(self.size, table.shape[1])
        kernels.gather(table, far.samples, far_places, 0, others)
        return TraceGram(self._fold(side, other), self.bases[side], cells, others)

    def slope(self, side: Side, values: np.ndarray, own: np.ndarray, other: np.ndarray, gram: Gram) -> np.ndarray:
        assert isinstance(gram, TraceGram)
        return gram(own, values if side == "left" else values.conj())

    @cached_property
    def _by_cell(self) -> dict[Side, tuple[Cells, Taps]]:
        """Each factor's cells, and the other's places in their order. Those take the mirror signs of both."""
        found, is_mirrored = {}, self.places["left"].is_mirrored ^ self.places["right"].is_mirrored
        for side in SIDES:
            far_places = self.places[opposite(side)]._replace(is_mirrored=is_mirrored)
            cells = Cells.of(self.places[side], far_places)
            found[side] = cells, far_places.part(cells.order)
        return found

    def _mean_gram(self, side: Side, rows: np.ndarray) -> np.ndarray:
        """Return the mean Gram matrix. If mirrored, opposite offsets cancel between an even and an odd column."""
        gram, odd = super()._mean_gram(side, rows), is_odd(rows.shape[1])
        return gram * (odd[:, None] == odd) if self._is_mirrored else gram
