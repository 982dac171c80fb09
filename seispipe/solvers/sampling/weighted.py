"""A sampling whose fit is weighted by a gain on each row and each column."""

import numpy as np

from seispipe.solvers.factors import Factors, Side
from seispipe.solvers.sampling.base import Gram, Sampling, Wrapped


class Weighted(Wrapped):
    """A sampling whose factors model `X / (g hᵀ)`, while the values stay in the unit of `X` and so need no copy.

    `gains` holds `g` and `h` as columns. The setting `balancing` is this, with gains that follow offset.
    """

    def __init__(self, plain: Sampling, gains: Factors) -> None:
        super().__init__(plain)
        self.gains = gains

    def sample(self, factors: Factors, out: np.ndarray | None = None) -> np.ndarray:
        return self.plain.sample(amplify(factors, self.gains), out)

    def sample_at(self, factors: Factors, index: np.ndarray) -> np.ndarray:
        return self.plain.sample_at(amplify(factors, self.gains), index)

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        near, far = self.gains if side == "left" else self.gains[::-1]
        return self.plain.product(side, values, other * (1 / far)) * (1 / near[self.share(side)])

    def gram(self, side: Side, other: np.ndarray) -> Gram:
        return self.plain.gram(side, other)


def amplify(factors: Factors, gains: Factors, power: int = 1) -> Factors:
    return Factors(factors.left * gains.left**power, factors.right * gains.right**power)
