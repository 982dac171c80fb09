"""LR-BPDN (Aravkin, Kumar, Mansour, Recht and Herrmann): Newton's method on the Pareto curve of

    min (‖QL‖² + ‖WR‖²) / 2   subject to   ψ(A(L Rᴴ) − b) ≤ σ.

The curve `v(τ)` is the least misfit within the ball of radius τ. The paper takes its slope from the spectral norm of
the gradient. That is the ball's multiplier only where the rank is high enough, so here the multiplier is the slope,
and an excess of the spectral norm over it is the signal to add columns.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seispipe.solvers.factors import Factors
from seispipe.solvers.results import Callback, LowRankResult, Step
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.spglr.factor_ball import FactorBall, scaled
from seispipe.solvers.spglr.lasso import MEMORY, Lasso, Position
from seispipe.solvers.spglr.losses import Smooth, loss_for

ITERATIONS = 1500
# The misfit ends between σ and this share under it.
CLOSE = 2e-3
# The slack at which a point counts as on the curve.
SLACK = 0.01
# A column is added if the loss falls this many times faster along it than along the present ones.
WORTHWHILE = 1.05
# A Newton step changes τ by this factor at most, and aims to take no more than this share off the misfit. Spare
# columns only fade while the ball presses on them, so a leap to a tight budget would leave them in the answer.
LONGEST_STEP = 1.6
DEEPEST_STEP = 0.6
# From one point of `pareto_curve` to the next, the multiplier falls by about this factor, and τ grows by no more
# than this share.
STRIDE = 1.5
WIDEST_STRIDE = 0.3


@dataclass(frozen=True, kw_only=True)
class ParetoResult(LowRankResult):
    """A point of the Pareto curve. `radius` is τ, and the objective in `history`. `misfit` is ψ of the residual."""

    radius: float
    misfit: float


def spglr(
    observed: Observed,
    start: Factors | int,
    sigma: float,
    *,
    misfit: Smooth = "l2",
    scale: float | None = None,
    max_rank: int | None = None,
    subspaces: Factors | None = None,
    weight: float = 1.0,
    radius: float | None = None,
    iterations: int | None = None,
    callback: Callback | None = None,
) -> ParetoResult:
    """Find the factors of least norm whose misfit is `sigma`. It has converged only if that budget is met.

    `start` is a first model, or the rank of an SVD start. The rank may grow to `max_rank`. `scale` is Student's `s`.
    `weight` is the ω that favours the `subspaces` of an earlier solution. `radius` ends the search at that τ, met
    budget or not. `iterations` bounds the gradient steps in all.
    """
    search = _Search(observed, misfit, scale, subspaces, weight, max_rank, iterations or ITERATIONS, callback)
    start, tau = search.begin(start, sigma)
    here = search.lasso.position(start)
    if not tau:
        return search.result(here, search.at_zero <= sigma)
    goal, most = sigma * (1 - CLOSE / 2), radius or np.inf
    tau, within = min(tau, most), None
    while not search.is_spent:
        here, settled = search.solve(here.factors, tau, goal)
        value = search.misfit(here)
        within = here if value <= sigma else within
        if (wider := search.widen(here, tau)) is not None:
            here = wider
            continue
        if sigma * (1 - CLOSE) <= value <= sigma or (tau == most and value > sigma):
            if settled:
                return search.result(here, True)
            continue
        if value > sigma and settled and search.is_flat(here, tau, goal):
            break
        slope = search.slope(here)
        step = min(value - goal, DEEPEST_STEP * value) / slope if slope else np.copysign(np.inf, value - goal)
        tau = min(float(np.clip(min(tau, here.radius) + step, tau / LONGEST_STEP, tau * LONGEST_STEP)), most)
    return search.result(within or here, False)


def pareto_curve(
    observed: Observed,
    start: Factors | int,
    *,
    misfit: Smooth = "l2",
    scale: float | None = None,
    max_rank: int | None = None,
    subspaces: Factors | None = None,
    weight: float = 1.0,
    iterations: int | None = None,
) -> Iterator[ParetoResult]:
    """Yield points of the curve at an ever larger τ, until it is flat, for choosing σ on held-out data."""
    search = _Search(observed, misfit, scale, subspaces, weight, max_rank, iterations or ITERATIONS, None)
    start, tau = search.begin(start, 0.0)
    here = search.lasso.position(start)
    if not tau:
        yield search.result(here, True)
    step, before = 0.2 * tau, 0.0
    while tau and not search.is_spent:
        here, settled = search.solve(here.factors, tau, 0.0)
        yield search.result(here, settled)
        if (wider := search.widen(here, tau)) is None and search.is_flat(here, tau, 0.0):
            return
        fall = np.log(before / here.multiplier) if before > here.multiplier > 0 else 1e-9
        step = min(step * float(np.clip(np.log(STRIDE) / fall, 0.3, 2)), WIDEST_STRIDE * tau)
        step = min(step, DEEPEST_STEP * search.misfit(here) / (search.slope(here) or 1e-300))
        before, here, tau = here.multiplier, wider or here, tau + step


class _Search:
    def __init__(
        self,
        observed: Observed,
        misfit: Smooth,
        scale: float | None,
        subspaces: Factors | None,
        weight: float,
        max_rank: int | None,
        iterations: int,
        callback: Callback | None,
    ) -> None:
        ball = FactorBall.favouring(observed.sampling, subspaces, weight)
        self.lasso = Lasso(observed, loss_for(observed, misfit, scale), ball)
        self.at_zero = self.lasso.loss.misfit(self.lasso.total(None))
        self.max_rank = min(max_rank or 0, *observed.sampling.shape)
        self.iterations, self.callback = iterations, callback
        self.history: list[Step] = []

    @property
    def is_spent(self) -> bool:
        return len(self.history) >= self.iterations

    def misfit(self, position: Position) -> float:
        return self.lasso.loss.misfit(position.total)

    def slope(self, position: Position) -> float:
        """Return the curve's rate of fall, `−v′(τ)`."""
        return position.multiplier * self.lasso.loss.slope(position.total) if position.total else 0.0

    def begin(self, start: Factors | int, sigma: float) -> tuple[Factors, float]:
        """Return the start, and Newton's step from τ = 0, which stays short of the root as the search needs.

        The SVD start is that of the loss's gradient at 0, which for Student's t leaves the outliers out.
        """
        terms, rates = self.lasso.steepest(None, 2 if isinstance(start, Factors) else start)
        if not isinstance(start, Factors):
            start = Factors(terms.left * np.sqrt(rates), terms.right * np.sqrt(rates))
        radius = self.lasso.ball.radius(start)
        if self.at_zero <= sigma or not radius:
            return scaled(start, 0), 0.0
        slope = float(rates[0]) * self.lasso.loss.slope(self.lasso.total(None))
        tau = min(self.at_zero - sigma, DEEPEST_STEP * self.at_zero) / slope
        return scaled(start, (tau / radius) ** 0.5), tau

    def solve(self, start: Factors, tau: float, goal: float) -> tuple[Position, bool]:
        """Return the point at `tau`, found more exactly the closer it is to `goal`, and whether it has settled."""
        lows = deque[float](maxlen=2 * MEMORY)
        rounding = 10 * float(np.finfo(start.left.dtype).eps) * tau
        for count, here in enumerate(self.lasso.descend(start, tau)):
            value = self.misfit(here)
            self.history.append(Step(len(self.history) + 1, here.radius, value))
            if self.callback:
                self.callback(self.history[-1])
            if not count:
                best, first, inmost = here, value, here.radius
            elif value < lows[-1]:
                best = here
            lows.append(self.misfit(best))
            progress = lows[0] - lows[-1] if len(lows) == lows.maxlen else np.inf
            if count > 2 and here.slack <= SLACK and tau - here.radius <= 0.02 * (tau - inmost) + rounding:
                return here, True
            if progress <= 1e-4 * value:
                return best, True
            distance = abs(value - goal)
            if distance > CLOSE * goal and progress <= 0.02 * min(distance, first - value):
                return best, progress <= 1e-3 * distance
            if self.is_spent:
                return best, False
        return best, True

    def is_flat(self, here: Position, tau: float, goal: float) -> bool:
        """Return whether a ball twice as large would still bring the misfit hardly any closer to `goal`."""
        value = self.misfit(here)
        if value <= 100 * np.finfo(here.factors.left.dtype).eps * self.at_zero:
            return True
        return here.radius < 0.9 * tau or self.slope(here) * tau < 0.01 * (value - goal)

    def widen(self, here: Position, tau: float) -> Position | None:
        """Return the position with more columns if the rank may grow and that pays (section 5.2), or else None."""
        rank = here.factors.rank
        if (room := min(self.max_rank - rank, max(2, rank // 2))) < 1:
            return None
        terms, rates = self.lasso.steepest(here.factors, room)
        count = int(np.count_nonzero(rates > WORTHWHILE * here.multiplier))
        if not count:
            return None
        # Small enough not to undo the fit, and large enough to grow in a few steps.
        size = float(min(rates[0], 0.01 * tau / rank)) ** 0.5
        joined = (np.hstack([old, size * new[:, :count]]) for old, new in zip(here.factors, terms, strict=True))
        return self.lasso.position(Factors(*joined))

    def result(self, here: Position, converged: bool) -> ParetoResult:
        left, right = here.factors
        return ParetoResult(
            left=left,
            right=right,
            radius=here.radius,
            misfit=self.misfit(here),
            converged=converged,
            history=tuple(self.history),
        )
