"""Algorithm 4 of Baraldi, Kumar and Aravkin, with the unobserved entries minimised out exactly.

    min  λ/2 (‖L‖²ₚ + ‖R‖²ₚ) + 1/2 ‖A(W − L Rᴴ)‖²   subject to   ψ(A(W) − b) ≤ σ

where ‖·‖ₚ is a `Penalty`: the Frobenius norm, or that with smoothing and subspace weighting.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.solvers.factors import Factors, Side
from seispipe.solvers.lowrank.misfits import Gap, Misfit
from seispipe.solvers.lowrank.penalty import Prior
from seispipe.solvers.lowrank.rebalancing import rebalance
from seispipe.solvers.sampling.base import Observed


class Sweep(NamedTuple):
    """One sweep's outcome: the factors as `solved`, the rebalanced `factors`, and their `penalty` `‖L‖²ₚ + ‖R‖²ₚ`."""

    solved: Factors
    factors: Factors
    penalty: float
    gap: Gap


@dataclass(frozen=True)
class Algorithm4:
    """The algorithm's steps. The W step overwrites `w` = `A(W)`. `damping` is λ; a `relaxation` above 1 overshoots."""

    observed: Observed
    prior: Prior
    misfit: Misfit
    w: np.ndarray

    def sweep(self, start: Factors, damping: float, relaxation: float) -> Sweep:
        left, right = start
        if self.prior.order[0] == "left":
            left = self.l_step(left, right, damping, relaxation)
            right = self.r_step(left, right, damping, relaxation)
        else:
            right = self.r_step(left, right, damping, relaxation)
            left = self.l_step(left, right, damping, relaxation)
        factors, penalty = rebalance(self.observed.sampling, Factors(left, right), self.prior)
        return Sweep(Factors(left, right), factors, penalty, self.w_step(factors))

    def l_step(self, left: np.ndarray, right: np.ndarray, damping: float, relaxation: float) -> np.ndarray:
        """`L ← argmin λ/2 ‖L‖²ₚ + 1/2 ‖A(W − L Rᴴ)‖²`."""
        return self._minimise("left", left, right, damping, relaxation)

    def r_step(self, left: np.ndarray, right: np.ndarray, damping: float, relaxation: float) -> np.ndarray:
        """`R ← argmin λ/2 ‖R‖²ₚ + 1/2 ‖A(W − L Rᴴ)‖²`."""
        return self._minimise("right", right, left, damping, relaxation)

    def w_step(self, factors: Factors) -> Gap:
        """`A(W) ← b + proj(A(L Rᴴ) − b)`."""
        return self.misfit.step(self.observed, factors, self.w)

    def _minimise(
        self, side: Side, factor: np.ndarray, other: np.ndarray, damping: float, relaxation: float
    ) -> np.ndarray:
        """Solve one factor's normal equations, each member of the team for its share of the rows."""
        sampling = self.observed.sampling
        penalty, gram, own = self.prior.penalties[side], sampling.gram(side, other), factor[sampling.share(side)]
        if gram.exact and penalty.is_plain:
            best = gram.inverse(damping)(sampling.product(side, self.w, other))
        else:
            slope = sampling.slope(side, self.w, own, other, gram)
            best = penalty.solve(gram, slope, own, damping, self.prior.steps, sampling.team)
        return sampling.team.join(best if relaxation == 1 else own + relaxation * (best - own))
