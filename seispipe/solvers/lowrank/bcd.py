"""Algorithm 4 of Baraldi, Kumar and Aravkin, with the unrecorded entries minimised out exactly.

    min  λ/2 (‖L‖²ₚ + ‖R‖²ₚ) + 1/2 ‖A(W − L Rᴴ)‖²   subject to   ψ(A(W) − b) ≤ σ

where ‖·‖ₚ is a `Penalty`: the Frobenius norm, or that with smoothing and subspace weighting.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from seispipe.solvers.lowrank.misfits import Misfit
from seispipe.solvers.lowrank.penalty import Penalty
from seispipe.solvers.results import Callback, Factors, LowRankResult, Step
from seispipe.solvers.sampling.base import SIDES, Records, Sampling, Side
from seispipe.solvers.svd import factor_product, random_basis

MOST_SWEEPS = 60
PROBES = 8
# Each factor steps this far past its minimum. Below 2 the objective still falls, and it takes a third fewer sweeps.
RELAXATION = 1.4
# Continuation divides λ by this at each sweep, until it reaches its final value.
CONTINUATION = 2.5


@dataclass(frozen=True)
class Prior:
    """The penalty on each factor, the order in which they are solved, and the CG steps for each solve."""

    penalties: Mapping[Side, Penalty] = field(default_factory=lambda: dict.fromkeys(SIDES, Penalty()))
    order: tuple[Side, Side] = SIDES
    steps: int = 3


def bcd(
    records: Records,
    start: Factors,
    *,
    damping: float,
    misfit: Misfit,
    prior: Prior | None = None,
    sweeps: int | None = None,
    tolerance: float | None = 1e-3,
    first_damping: float = 0.0,
    callback: Callback | None = None,
    out: np.ndarray | None = None,
) -> LowRankResult:
    """Run `sweeps` rounds, or else until one changes `L Rᴴ` by less than `tolerance` of its norm.

    With no tolerance, the change is weighed against the misfit that remains.
    λ falls from `first_damping` to `damping`. `out` receives `A(W)`.
    """
    prior = prior or Prior()
    repaired = np.empty_like(records.values) if out is None else out
    factors, history, converged = start, [], False
    probe = random_basis(len(getattr(start, prior.order[1])), PROBES, repaired.dtype)
    misfit.step(records, factors, repaired)
    for count in range(sweeps or MOST_SWEEPS):
        weight = max(damping, first_damping / CONTINUATION**count)
        solved = solve_factors(records.sampling, repaired, factors, prior, weight, RELAXATION if count else 1.0)
        change, size = change_and_size(factors, solved, prior.order[0], probe)
        factors, penalty = rebalance(records.sampling, solved, prior)
        gap = misfit.step(records, factors, repaired)
        history.append(Step(count + 1, (weight * penalty + gap.norm**2) / 2, gap.misfit))
        if callback:
            callback(history[-1])
        settled = _settled(change, size, gap.norm, history) if tolerance is None else change <= tolerance * size
        converged = weight == damping and settled
        if converged and sweeps is None:
            break
    return LowRankResult(left=factors.left, right=factors.right, converged=converged, history=tuple(history))


def solve_factors(
    sampling: Sampling, repaired: np.ndarray, factors: Factors, prior: Prior, damping: float, relaxation: float = 1.0
) -> Factors:
    """Solve for one factor given the other, then for the other. Each member solves its share of the rows."""
    solved = factors._asdict()
    for side, opposite in (prior.order, prior.order[::-1]):
        gram = sampling.gram(side, solved[opposite])
        data = sampling.product(side, repaired, solved[opposite])
        own = solved[side][sampling.share(side)]
        best = prior.penalties[side].solve(gram, data, own, damping, prior.steps, sampling.team)
        solved[side] = sampling.team.join(best if relaxation == 1 else own + relaxation * (best - own))
    return Factors(**solved)


def rebalance(sampling: Sampling, factors: Factors, prior: Prior) -> tuple[Factors, float]:
    """The factors of the same `L Rᴴ` with the least penalty, strongest column first, and that penalty.

    Sweeps alone take hundreds of rounds to share the size fairly between `L` and `R` when λ is small.
    """
    team, roots = sampling.team, []
    for side, factor in zip(SIDES, factors, strict=True):
        own = factor[sampling.share(side)]
        form = team.sum(own.conj().T @ prior.penalties[side].apply(own, team))
        power, axes = np.linalg.eigh(form.astype(np.promote_types(form.dtype, float)))
        if power[-1] <= 0:
            return factors, 0.0
        # Rounding leaves the form's null directions slightly negative.
        roots.append(axes * np.sqrt(np.maximum(power, 1e-7 * power[-1])))
    u, size, vh = np.linalg.svd(roots[0].conj().T @ roots[1])
    mixes = roots[1] @ vh.conj().T / np.sqrt(size), roots[0] @ u / np.sqrt(size)
    left, right = (factor @ mix.astype(factor.dtype) for factor, mix in zip(factors, mixes, strict=True))
    return Factors(left, right), 2 * float(size.sum())


def _settled(change: float, size: float, gap: float, history: list[Step]) -> bool:
    """Whether a sweep's change is small beside the misfit, at the limit of single precision, or gains nothing."""
    if change <= max(min(0.3 * gap, 5e-3 * size), min(2e-3 * size, gap), 1e-5 * size):
        return True
    return len(history) > 4 and history[-3].objective - history[-1].objective < 4e-3 * history[-1].objective


def change_and_size(old: Factors, new: Factors, side: Side, probe: np.ndarray) -> tuple[float, float]:
    """Estimates of `‖X' − X‖` and `‖X'‖`, from their products with a few random unit vectors."""
    before, after = factor_product(old, side, probe), factor_product(new, side, probe)
    scale = np.sqrt(len(probe) / probe.shape[1])
    return float(scale * np.linalg.norm(after - before)), float(scale * np.linalg.norm(after))
