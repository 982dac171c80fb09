"""Blocks with so many dead entries that carrying them in `W` would take hundreds of sweeps."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from seispipe.solvers.factors import Factors, Side
from seispipe.solvers.sampling.base import Gram, Operator, Wrapped
from seispipe.solvers.sampling.blocks import Blocks
from seispipe.solvers.sampling.reciprocal import ReciprocalBlocks

# Blocks are taken this many entries at a time, so that no second copy of the data is made.
BATCH = 1 << 21


class WithoutDead(Wrapped):
    """A sampling that leaves the `dead` entries, given block by block, out of `plain`'s products and Gram matrices.

    That gives each row its own Gram matrix, at the price of two data products for each use of it.
    """

    def __init__(self, plain: Blocks | ReciprocalBlocks, dead: np.ndarray, dead_share: float) -> None:
        super().__init__(plain)
        self.dead, self.fill = dead.ravel(), max(1 - dead_share, 0.01)
        size = int(np.prod(dead.shape[1:]))
        step = max(1, BATCH // size)
        self.parts = [
            (plain.part(slice(at, at + step)), slice(at * size, (at + step) * size)) for at in range(0, len(dead), step)
        ]

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        products = (part.own_product(side, values[at] * ~self.dead[at], other) for part, at in self.parts)
        return self._sum(side, other, products)

    def gram(self, side: Side, other: np.ndarray) -> Gram:
        def apply(rows: np.ndarray) -> np.ndarray:
            factors = Factors(self.team.join(rows), other) if side == "left" else Factors(other, self.team.join(rows))
            return self._sum(side, other, (part.own_normal(side, factors, ~self.dead[at]) for part, at in self.parts))

        return UnformedGram(apply, self.plain.gram(side, other), self.fill)

    def _sum(self, side: Side, other: np.ndarray, parts: Iterable[np.ndarray]) -> np.ndarray:
        whole = sum(parts, np.zeros((self.shape[side == "right"], other.shape[1]), other.dtype))
        return self.team.sum_shares(whole, self.shares[side])


@dataclass(frozen=True)
class UnformedGram(Gram):
    apply: Operator
    full: Gram
    fill: float
    exact = False

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self.apply(rows)

    def diagonal(self) -> np.ndarray:
        return self.fill * self.full.diagonal()

    def inverse(self, shift: float) -> Operator:
        """Return a preconditioner that treats the dead entries as evenly spread."""
        inverse = self.full.inverse(shift / self.fill)
        return lambda rows: inverse(rows) * (1 / self.fill)
