"""Algorithm 4 of Baraldi, Kumar and Aravkin, with the unrecorded entries minimised out exactly.

    min  λ/2 (‖L‖²ₚ + ‖R‖²ₚ) + 1/2 ‖A(W − L Rᴴ)‖²   subject to   ψ(A(W) − b) ≤ σ

where ‖·‖ₚ is a `Penalty`: the Frobenius norm, or that with smoothing and subspace weighting.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from seispipe.solvers.misfits import Misfit
from seispipe.solvers.penalty import Penalty
from seispipe.solvers.results import Callback, Factors, LowRankResult, Step
from seispipe.solvers.sampling import SIDES, Records, Sampling, Side

MOST_SWEEPS = 60
# Continuation divides λ by this at each sweep, until it reaches its final value.
CONTINUATION = 3.0


@dataclass(frozen=True)
class Prior:
    """The penalty on each factor, the order in which they are solved, and the CG steps for each solve."""

    penalties: Mapping[Side, Penalty] = field(default_factory=lambda: dict.fromkeys(SIDES, Penalty()))
    order: tuple[Side, Side] = SIDES
    steps: int = 5


def bcd(
    records: Records,
    start: Factors,
    *,
    damping: float,
    misfit: Misfit,
    prior: Prior | None = None,
    sweeps: int | None = None,
    tolerance: float = 1e-3,
    first_damping: float = 0.0,
    callback: Callback | None = None,
    out: np.ndarray | None = None,
) -> LowRankResult:
    """Run `sweeps` rounds, or else until one changes `L Rᴴ` by less than `tolerance` of its norm.

    λ falls from `first_damping` to `damping`. `out` receives `A(W)`.
    """
    prior = prior or Prior()
    repaired = np.empty_like(records.values) if out is None else out
    factors, history, converged = start, [], False
    misfit.step(records, factors, repaired)
    for count in range(sweeps or MOST_SWEEPS):
        weight = max(damping, first_damping / CONTINUATION**count)
        solved = solve_factors(records.sampling, repaired, factors, prior, weight)
        change = relative_change(records.sampling, factors, solved)
        factors, penalty = rebalance(records.sampling, solved, prior)
        gap = misfit.step(records, factors, repaired)
        history.append(Step(count + 1, (weight * penalty + gap.norm**2) / 2, gap.misfit))
        if callback:
            callback(history[-1])
        converged = weight == damping and change <= tolerance
        if converged and sweeps is None:
            break
    return LowRankResult(left=factors.left, right=factors.right, converged=converged, history=tuple(history))


def solve_factors(sampling: Sampling, repaired: np.ndarray, factors: Factors, prior: Prior, damping: float) -> Factors:
    """Solve for one factor given the other, then for the other. Each member solves its share of the rows."""
    solved = factors._asdict()
    for side, opposite in (prior.order, prior.order[::-1]):
        gram = sampling.gram(side, solved[opposite])
        data = sampling.product(side, repaired, solved[opposite])
        own = solved[side][sampling.share(side)]
        own = prior.penalties[side].solve(gram, data, own, damping, prior.steps, sampling.team)
        solved[side] = sampling.team.join(own)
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


def relative_change(sampling: Sampling, old: Factors, new: Factors) -> float:
    """`‖X' − X‖ / ‖X'‖`, from `X' − X = (L' − L) R'ᴴ + L (R' − R)ᴴ`, which loses no digits."""
    rows, columns, rank = sampling.share("left"), sampling.share("right"), old.rank
    left = np.hstack([new.left[rows] - old.left[rows], old.left[rows]])
    right = np.hstack([new.right[columns], new.right[columns] - old.right[columns]])
    left_form, right_form = sampling.team.sum(np.stack([left.conj().T @ left, right.conj().T @ right]))
    change = np.vdot(right_form, left_form).real
    size = np.vdot(right_form[:rank, :rank], left_form.reshape(2, rank, 2, rank).sum(axis=(0, 2))).real
    return float(np.sqrt(max(change, 0) / size)) if size > 0 else 0.0
