"""One point of the Pareto curve: the least misfit within a ball of factors, by spectral projected gradient."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seispipe.solvers.factors import SIDES, Factors, Side, opposite
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.spglr.factor_ball import FactorBall, add
from seispipe.solvers.spglr.losses import Loss
from seispipe.solvers.svd import random_basis, sampled_product, subspace_iteration

# A step must get under the worst of this many before it, not the last: spectral steps work by overshooting.
MEMORY = 8
BACKTRACKS = 20


@dataclass(frozen=True)
class Position:
    """A point of the descent. `multiplier` is that of the ball, and so the fall of the loss with τ. `slack` is the
    share of the gradient that the ball does not balance: 0 at a solution."""

    factors: Factors
    total: float
    gradient: Factors
    radius: float
    multiplier: float
    slack: float


class Lasso:
    """The solver within one ball. It holds one array the size of the data: the loss's gradient at the last position."""

    def __init__(self, observed: Observed, loss: Loss, ball: FactorBall) -> None:
        self.observed, self.loss, self.ball = observed, loss, ball
        self._residual = np.empty_like(observed.values)
        self._product = sampled_product(observed.sampling, self._residual)

    def total(self, factors: Factors | None) -> float:
        """Return the loss of a model, or of the zero model for None."""
        if factors is None:
            np.negative(self.observed.values, out=self._residual)
        else:
            self.observed.residual(factors, self._residual)
        return self.loss.total(self._residual, self.observed.sampling.team)

    def position(self, factors: Factors) -> Position:
        return self._position_at(factors, self.total(factors))

    def descend(self, start: Factors, tau: float) -> Iterator[Position]:
        """Yield the start projected into the ball, then each step, until no step lowers the loss."""
        ball = self.ball
        here = self.position(ball.project(start, tau))
        recent = deque([here.total], maxlen=MEMORY)
        length = 1 / max(ball.dot(here.factors, here.factors), 1e-300)
        turn = 0
        while True:
            yield here
            direction = add(ball.project(add(here.factors, -length, here.gradient), tau), -1, here.factors)
            if (there := self._line_search(here, direction, max(recent))) is None:
                self.position(here.factors)
                return
            step, change = add(there.factors, -1, here.factors), add(there.gradient, -1, here.gradient)
            # The ball's curvature counts too, so the lengths are those for the Lagrangian.
            change = add(change, there.multiplier, ball.gradient(step))
            curvature, turn = ball.dot(step, change), turn + 1
            if curvature <= 0:
                length *= 2
            else:  # Barzilai and Borwein's two lengths, by turns
                length = ball.dot(step, step) / curvature if turn % 2 else curvature / ball.dot(change, change)
            here = there
            recent.append(here.total)

    def steepest(self, factors: Factors | None, count: int) -> tuple[Factors, np.ndarray]:
        """Return the `count` rank-one terms of radius 1 along which the loss falls fastest, and how fast.

        The first rate is the dual norm `‖Q⁻¹ Aᴴ(∇) W⁻¹‖₂`.
        """
        self.total(factors)
        self.loss.to_gradient(self._residual)
        weigh = self.ball.weigh

        def product(side: Side, other: np.ndarray) -> np.ndarray:
            return -weigh(side, self._product(side, weigh(opposite(side), other, -1)), -1)

        basis = random_basis(self.observed.sampling.shape[1], count, self._residual.dtype)
        left, right = subspace_iteration(product, basis, SIDES, passes=3)
        rates = self.observed.sampling.team.collect(np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0))[0]
        roots = np.sqrt(np.maximum(rates, np.finfo(rates.dtype).tiny))
        return Factors(weigh("left", left / roots, -1), weigh("right", right / roots, -1)), rates

    def _line_search(self, here: Position, direction: Factors, ceiling: float) -> Position | None:
        fall, share = self.ball.dot(here.gradient, direction), 1.0
        for _ in range(BACKTRACKS if fall < 0 else 0):
            trial = add(here.factors, share, direction)
            if (total := self.total(trial)) <= ceiling + 1e-4 * share * fall:
                return self._position_at(trial, total)
            parabola = -fall * share / (2 * (total - here.total - share * fall))
            share *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        return None

    def _position_at(self, factors: Factors, total: float) -> Position:
        """Return the position at `factors`. It must follow `self.total(factors)`, which leaves the residual."""
        self.loss.to_gradient(self._residual)
        gradient = Factors(self._product("left", factors.right), self._product("right", factors.left))
        outward, dot = self.ball.gradient(factors), self.ball.dot
        radius, size = dot(factors, outward) / 2, dot(gradient, gradient)
        multiplier = max(-dot(gradient, factors) / (2 * radius), 0) if radius else 0.0
        rest = add(gradient, multiplier, outward)
        return Position(factors, total, gradient, radius, multiplier, (dot(rest, rest) / size) ** 0.5 if size else 0.0)
