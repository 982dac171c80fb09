"""The ball `(‖QL‖² + ‖WR‖²) / 2 ≤ τ` of LR-BPDN, which bounds the weighted nuclear norm `‖Q L Rᴴ W‖_*`.

`Q` and `W` shrink by ω what lies in the column and the row space of an earlier solution (Aravkin et al., section 7).
"""

from dataclasses import dataclass

import numpy as np

from seispipe.solvers.factors import SIDES, Factors, Side
from seispipe.solvers.sampling.base import Sampling
from seispipe.solvers.svd import orthonormal


@dataclass(frozen=True)
class FactorBall:
    """The ball of factors, weighted by ω = `weight` within the orthonormal `bases`."""

    sampling: Sampling
    bases: Factors | None = None
    weight: float = 1.0

    @classmethod
    def favouring(cls, sampling: Sampling, subspaces: Factors | None, weight: float) -> "FactorBall":
        if subspaces is None or weight == 1:
            return cls(sampling)
        return cls(sampling, Factors(*map(orthonormal, subspaces)), weight)

    def dot(self, a: Factors, b: Factors) -> float:
        """Return the inner product, summed by shares so that all members get the same bits and branch alike."""
        shares = map(self.sampling.share, SIDES)
        own = sum(float(np.vdot(u[at], v[at]).real) for u, v, at in zip(a, b, shares, strict=True))
        return float(self.sampling.team.sum(own))

    def weigh(self, side: Side, factor: np.ndarray, power: int) -> np.ndarray:
        """Return `Qᵖ L`, or `Wᵖ R`."""
        return factor if self.bases is None else factor + (self.weight**power - 1) * self._inside(side, factor)

    def gradient(self, factors: Factors) -> Factors:
        """Return the gradient of `radius`."""
        return Factors(self.weigh("left", factors.left, 2), self.weigh("right", factors.right, 2))

    def radius(self, factors: Factors) -> float:
        return self.dot(factors, self.gradient(factors)) / 2

    def project(self, factors: Factors, tau: float) -> Factors:
        total = self.dot(factors, factors)
        if self.bases is None:
            return factors if total <= 2 * tau else scaled(factors, (2 * tau / total) ** 0.5)
        inside = Factors(self._inside("left", factors.left), self._inside("right", factors.right))
        within = self.dot(inside, inside)
        mu = self._multiplier(within, max(total - within, 0), tau)
        return add(scaled(factors, 1 / (1 + mu)), 1 / (1 + mu * self.weight**2) - 1 / (1 + mu), inside)

    def _inside(self, side: Side, factor: np.ndarray) -> np.ndarray:
        basis = getattr(self.bases, side)
        return basis @ (basis.conj().T @ factor)

    def _multiplier(self, within: float, without: float, tau: float) -> float:
        """Solve the paper's eq. 7.3 for μ by Newton's method. `f` is convex and falls, so it closes in from below."""
        mu, square = 0.0, self.weight**2
        for _ in range(200):
            excess = (square * within / (1 + mu * square) ** 2 + without / (1 + mu) ** 2) / 2 - tau
            if excess <= 1e-12 * tau:
                break
            mu += excess / (square**2 * within / (1 + mu * square) ** 3 + without / (1 + mu) ** 3)
        return mu


def scaled(factors: Factors, by: float) -> Factors:
    return Factors(factors.left * by, factors.right * by)


def add(factors: Factors, length: float, direction: Factors) -> Factors:
    return Factors(factors.left + length * direction.left, factors.right + length * direction.right)
