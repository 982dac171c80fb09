"""Sampling at the true positions of scattered traces."""

from collections.abc import Mapping, Sequence

import numpy as np

from seispipe.solvers.factors import SIDES, Factors, Side, opposite
from seispipe.solvers.sampling.base import Operator
from seispipe.solvers.sampling.interpolated import kernels
from seispipe.solvers.sampling.interpolated.base import Interpolated
from seispipe.solvers.sampling.interpolated.basis import Basis, Places
from seispipe.solvers.team import ALONE


def model_at(bases: Mapping[Side, Basis], places: Places, factors: Factors) -> np.ndarray:
    """`Σₖ Lₖ · conj Rₖ` at each trace."""
    out = np.empty(len(places["left"].cell), np.complex64)
    tables = bases["left"].table(factors.left), bases["right"].table(factors.right)
    kernels.sample(tables, (bases["left"].samples, bases["right"].samples), (places["left"], places["right"]), out)
    return out


class InterpolatedTraces(Interpolated):
    """Value `i` is the trace at place `i` of `images[0]`. Any number of traces may share a place.

    In the products it also stands for its place in any further image, which is how reciprocity enters.
    """

    def __init__(self, bases: Mapping[Side, Basis], images: Sequence[Places]) -> None:
        folds = {side: np.sum([bases[side].fold(image[side]) for image in images], axis=0) for side in SIDES}
        super().__init__(bases, folds, len(images[0]["left"].cell), ALONE)
        self.images = images

    def sample(self, factors: Factors, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty(self.size, np.complex64) if out is None else out
        out[:] = model_at(self.bases, self.images[0], factors)
        return out

    def sample_at(self, factors: Factors, index: np.ndarray) -> np.ndarray:
        return model_at(self.bases, {side: taps.part(index) for side, taps in self.images[0].items()}, factors)

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        far, values = opposite(side), values if side == "left" else values.conj()
        out, table = self.bases[side].blank_table(other.shape[1]), self.bases[far].table(other)
        for image in self.images:
            kernels.product(values, table, self._strides(side), (image[side], image[far]), out)
        return self.bases[side].rows(out, other.shape[1])

    def _normal(self, side: Side, other: np.ndarray) -> Operator:
        basis, far = self.bases[side], opposite(side)
        table = self.bases[far].table(other)

        def apply(rows: np.ndarray) -> np.ndarray:
            out, tables = basis.blank_table(rows.shape[1]), (basis.table(rows), table)
            for image in self.images:
                kernels.normal(tables, self._strides(side), (image[side], image[far]), out)
            return basis.rows(out, rows.shape[1])

        return apply

    def _strides(self, side: Side) -> tuple[int, int]:
        return self.bases[side].samples, self.bases[opposite(side)].samples
