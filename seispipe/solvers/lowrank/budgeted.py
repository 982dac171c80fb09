"""Algorithm 4 with continuation in its damping λ, until the model itself meets the misfit budget."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.bcd import bcd
from seispipe.solvers.lowrank.misfits import Budget, Misfit, Student
from seispipe.solvers.projections import Ball, measure, project
from seispipe.solvers.results import Callback, LowRankResult, Step
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.svd import truncated_svd

SWEEPS = 600
# The misfit ends between σ and this share under it.
CLOSE = 0.01
# λ changes by this factor at most from one stage to the next.
LONGEST_STEP = 4.0
# What counts as 0 beside the data, so that an l0 budget, or one of 0, can be met.
ROUNDING = 1e-6


def misfit_of(observed: Observed, factors: Factors, misfit: Ball | Student, sigma: float) -> float:
    """Return ψ of the residual. Where only exact zeros would meet the budget, rounding errors do not count."""
    residual = observed.residual(factors)
    if misfit == "l0" or not sigma:
        sound = observed.values + project(residual, "l0", sigma)
        residual[np.abs(residual) <= ROUNDING * np.abs(sound).max()] = 0
    return misfit.assess(observed, residual) if isinstance(misfit, Student) else measure(residual, misfit)


def is_within(value: float, sigma: float) -> bool:
    return value <= sigma + min(ROUNDING * sigma, 0.5)


def bcd_to_budget(
    observed: Observed,
    rank: int,
    sigma: float,
    misfit: Ball | Student,
    sweeps: int | None = None,
    callback: Callback | None = None,
) -> LowRankResult:
    """Lower λ until the misfit is within `sigma`, which alone counts as converged, in `sweeps` rounds at most.

    A smooth misfit is met by the one λ that is the constraint's multiplier, so λ is searched for. For the others
    the `W` step holds the budget, a little tightened, and λ falls until the model is as close to `W` as that.
    """
    smooth = isinstance(misfit, Student) or (misfit == "l2" and sigma > 0)
    margin = 0 if misfit == "l0" else CLOSE

    def step() -> Misfit:
        return misfit if isinstance(misfit, Student) else Budget(misfit, 0 if smooth else sigma * (1 - margin))

    factors, damping, size = _start(observed, rank, step())
    history: list[Step] = []

    def note(sweep: Step) -> None:
        history.append(replace(sweep, iteration=len(history) + 1))
        if callback:
            callback(history[-1])

    def result(factors: Factors, converged: bool) -> LowRankResult:
        return LowRankResult(left=factors.left, right=factors.right, converged=converged, history=tuple(history))

    most, goal, floor = sweeps or SWEEPS, sigma * (1 - CLOSE / 2), 1e-10 * damping
    w = np.empty_like(observed.values)
    gap, search, within = size, _secant(), None
    while len(history) < most and damping > floor:
        stage = bcd(
            observed,
            factors,
            damping=damping,
            misfit=step(),
            sweeps=most - len(history) if most - len(history) < 60 else None,
            tolerance=0.02 * gap / size,
            callback=note,
            out=w,
        )
        factors, value = stage.factors, misfit_of(observed, stage.factors, misfit, sigma)
        gap, before = measure(observed.sampling.sample(factors) - w, "l2"), gap
        if value <= sigma or (not smooth and is_within(value, sigma)):
            within = factors
            if not smooth or value >= sigma * (1 - CLOSE):
                return result(factors, True)
        elif gap > 0.999 * before and damping * measure(factors.left, "l2") ** 2 < 0.01 * gap**2:
            break  # The damping no longer holds the fit back: the rank does.
        damping = search(damping, value / goal) if smooth and goal else damping / LONGEST_STEP
        if gap > 0.5 * before:  # The tightened budget may be less than the best model needs.
            margin /= LONGEST_STEP
    return result(within or factors, within is not None)


def _start(observed: Observed, rank: int, step: Misfit) -> tuple[Factors, float, float]:
    """Return the SVD of what the `W` step keeps of the data, a λ that its weakest column survives, and that norm."""
    kept = np.empty_like(observed.values)
    step.step(observed, Factors(*(np.zeros((side, 1), kept.dtype) for side in observed.sampling.shape)), kept)
    kept = kept if kept.any() else observed.values
    start = truncated_svd(replace(observed, values=kept), rank)
    strengths = np.linalg.norm(start.left, axis=0) ** 2 * kept.size / np.prod(observed.sampling.shape)
    return start, float(max(strengths.min(), 1e-3 * strengths.max())) / 2, measure(kept, "l2")


def _secant() -> Callable[[float, float], float]:
    """Return a search that takes a λ and its misfit over the goal to the next λ, by secants between logarithms."""
    points: list[tuple[float, float]] = []

    def following(damping: float, excess: float) -> float:
        points.append((np.log(damping), np.log(max(excess, 1e-300))))
        run, rise = np.subtract(points[-1], points[-2]) if len(points) > 1 else (0, 0)
        slope = np.clip(rise / run, 0.01, 2) if run else 0.7
        return damping * float(np.exp(np.clip(-points[-1][1] / slope, -np.log(LONGEST_STEP), np.log(LONGEST_STEP))))

    return following
