"""Sampling at the true positions of scattered traces."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from seispipe.solvers.factors import SIDES, Factors, Side, opposite
from seispipe.solvers.lanes import aligned_empty
from seispipe.solvers.sampling.base import Gram
from seispipe.solvers.sampling.interpolated import kernels
from seispipe.solvers.sampling.interpolated.base import FoldGram, Interpolated
from seispipe.solvers.sampling.interpolated.basis import Basis, Places
from seispipe.solvers.sampling.interpolated.mirrored import MirroredBasis
from seispipe.solvers.sampling.interpolated.parity import is_odd
from seispipe.solvers.team import ALONE

NO_RECORDS = np.zeros(0, np.complex64)


def model_at(bases: Mapping[Side, Basis], places: Places, factors: Factors) -> np.ndarray:
    """`Σₖ Lₖ · conj Rₖ` at each trace."""
    out = np.empty(len(places["left"].cell), np.complex64)
    tables = bases["left"].table(factors.left), bases["right"].table(factors.right)
    kernels.sample(tables, (bases["left"].samples, bases["right"].samples), (places["left"], places["right"]), out)
    return out


class InterpolatedTraces(Interpolated):
    """Value `i` is the trace at place `i`. Any number of traces may share a place."""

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
        return model_at(self.bases, {side: taps.part(index) for side, taps in self.places.items()}, factors)

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        far, values = opposite(side), values if side == "left" else values.conj()
        out, table = self.bases[side].blank_table(other.shape[1]), self.bases[far].table(other)
        kernels.product(values, table, self._strides(side), (self.places[side], self.places[far]), out)
        return self.bases[side].rows(out, other.shape[1])

    def gram(self, side: Side, other: np.ndarray) -> Gram:
        far = opposite(side)
        table = self.bases[far].table(other)
        others = aligned_empty(self.size, table.shape[1])
        kernels.gather(table, self.bases[far].samples, self.places[far], 0, others)
        return self._preconditioned(side, other, partial(self._normal, side, others))

    def slope(self, side: Side, values: np.ndarray, own: np.ndarray, other: np.ndarray, gram: Gram) -> np.ndarray:
        assert isinstance(gram, FoldGram)
        return gram.apply(own, values if side == "left" else values.conj())

    def _normal(self, side: Side, others: np.ndarray, rows: np.ndarray, records: np.ndarray = NO_RECORDS) -> np.ndarray:
        basis, rank = self.bases[side], rows.shape[1]
        out = basis.blank_table(rank)
        kernels.normal(basis.table(rows), basis.samples, self.places[side], others, records, out)
        return basis.rows(out, rank)

    def _mean_gram(self, side: Side, rows: np.ndarray) -> np.ndarray:
        """Between an even and an odd column, the traces to either side of zero offset cancel."""
        gram, odd = super()._mean_gram(side, rows), is_odd(rows.shape[1])
        return gram * (odd[:, None] == odd) if self._is_mirrored else gram

    def _strides(self, side: Side) -> tuple[int, int]:
        return self.bases[side].samples, self.bases[opposite(side)].samples
