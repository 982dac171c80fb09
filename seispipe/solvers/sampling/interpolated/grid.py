"""Factors in a `Basis` on a gridded survey. They are interpolated once for each row, and the data keep their GEMMs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from seispipe.solvers.factors import SIDES, Factors, Side, opposite
from seispipe.solvers.sampling.base import Gram, Operator, Sampling
from seispipe.solvers.sampling.interpolated import kernels
from seispipe.solvers.sampling.interpolated.base import FoldGram, Interpolated
from seispipe.solvers.sampling.interpolated.basis import Basis, Places, joined, split


@dataclass(frozen=True)
class GridGram(FoldGram):
    apply: Operator

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self.apply(rows)


class InterpolatedGrid(Interpolated):
    """A sampling in which factor row `i` of `plain` lies at place `i` of `images[0]`, with `counts[side][i]` entries.

    In the products it also stands for its place in any further image, which is how reciprocity enters.
    """

    def __init__(
        self, plain: Sampling, bases: Mapping[Side, Basis], images: Sequence[Places], counts: Mapping[Side, np.ndarray]
    ) -> None:
        folds = {
            side: np.sum([bases[side].fold(image[side], counts[side]) for image in images], axis=0) for side in SIDES
        }
        super().__init__(bases, folds, plain.size, plain.team)
        self.plain, self.images = plain, images

    def on_grid(self, factors: Factors) -> Factors:
        """Interpolate the factors to those of `plain`."""
        return Factors(self._rows("left", factors.left)[0], self._rows("right", factors.right)[0])

    def sample(self, factors: Factors, out: np.ndarray | None = None) -> np.ndarray:
        return self.plain.sample(self.on_grid(factors), out)

    def sample_at(self, factors: Factors, index: np.ndarray) -> np.ndarray:
        return self.plain.sample_at(self.on_grid(factors), index)

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        others = self._rows(opposite(side), other)
        return self._coefficients(side, [self.plain.product(side, values, each) for each in others])

    def gram(self, side: Side, other: np.ndarray) -> Gram:
        grams = [self.plain.gram(side, each) for each in self._rows(opposite(side), other)]

        def apply(share: np.ndarray) -> np.ndarray:
            own = (rows[self.plain.share(side)] for rows in self._rows(side, self.team.join(share)))
            return self._coefficients(side, [gram(rows) for gram, rows in zip(grams, own, strict=True)])

        return GridGram(self._fold(side, other), apply)

    def _rows(self, side: Side, factor: np.ndarray) -> list[np.ndarray]:
        """Return the factor at each image's places."""
        basis, found = self.bases[side], []
        table = basis.table(factor)
        for image in self.images:
            rows = np.empty((len(image[side].cell), table.shape[1]), np.float32)
            kernels.gather(table, basis.samples, image[side], 0, rows)
            found.append(joined(rows, factor.shape[1]))
        return found

    def _coefficients(self, side: Side, shares: list[np.ndarray]) -> np.ndarray:
        """Apply the adjoint of `_rows`, from this member's share of the rows to its share of the coefficients."""
        basis, rank = self.bases[side], shares[0].shape[1]
        table = basis.blank_table(rank)
        for image, rows in zip(self.images, shares, strict=True):
            kernels.scatter(split(rows), basis.samples, image[side], self.plain.share(side).start, table)
        return self.team.sum_shares(basis.rows(table, rank), self.shares[side])
