"""Block coordinate descent: sweeps of Algorithm 4 at a falling λ, until they settle."""

from typing import NamedTuple

import numpy as np

from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.misfits import Misfit
from seispipe.solvers.lowrank.penalty import Prior
from seispipe.solvers.lowrank.stopping import ChangeGauge, has_settled
from seispipe.solvers.lowrank.sweep import Algorithm4
from seispipe.solvers.results import Callback, LowRankResult, Step
from seispipe.solvers.sampling.base import Observed

MOST_SWEEPS = 60
# A float holds no much higher power of a continuation, and no λ has that far to fall.
_LONGEST_FALL = 400


class Pace(NamedTuple):
    """The speed of the sweeps. Each factor steps `relaxation` times as far as its minimum: below 2 the objective still
    falls, in a third fewer sweeps. Each sweep divides λ by `continuation`, down to its final value."""

    relaxation: float = 1.4
    continuation: float = 2.5

    def fall_over(self, sweeps: int) -> float:
        return self.continuation ** min(sweeps, _LONGEST_FALL)


STEADY = Pace()


def bcd(
    observed: Observed,
    start: Factors,
    *,
    damping: float,
    misfit: Misfit,
    prior: Prior | None = None,
    sweeps: int | None = None,
    tolerance: float | None = 1e-3,
    first_damping: float = 0.0,
    pace: Pace = STEADY,
    callback: Callback | None = None,
    out: np.ndarray | None = None,
) -> LowRankResult:
    """Run `sweeps` rounds, or else until one changes `L Rᴴ` by less than `tolerance` of its norm.

    With no tolerance, the change is weighed against the misfit that remains.
    λ falls from `first_damping`, or from as near to it as the sweeps allow, to `damping`. `out` receives `A(W)`.
    """
    prior, most = prior or Prior(), sweeps or MOST_SWEEPS
    algorithm = Algorithm4(observed, prior, misfit, np.empty_like(observed.values) if out is None else out)
    gauge = ChangeGauge(start, prior.order, algorithm.w.dtype)
    first_damping = min(first_damping, damping * pace.fall_over(most - 1))
    factors, history, converged = start, [], False
    misfit.start(observed, factors, algorithm.w)
    for count in range(most):
        present_damping = max(damping, first_damping / pace.fall_over(count))
        sweep = algorithm.sweep(factors, present_damping, pace.relaxation if count else 1.0)
        change, factors = gauge.between(factors, sweep.solved), sweep.factors
        history.append(Step(count + 1, (present_damping * sweep.penalty + sweep.gap.norm**2) / 2, sweep.gap.misfit))
        if callback:
            callback(history[-1])
        settled = has_settled(change, sweep.gap.norm, history) if tolerance is None else change.is_within(tolerance)
        converged = present_damping == damping and settled
        if converged and sweeps is None:
            break
    return LowRankResult(left=factors.left, right=factors.right, converged=converged, history=tuple(history))
