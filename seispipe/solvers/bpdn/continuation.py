"""Continuation: the relaxed problem at an ever smaller η, each started from the last."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from seispipe.solvers.bpdn.proximal import Sparsity, eta_at
from seispipe.solvers.bpdn.relaxation import Iterate, Point, Relaxation

# Shares of the gap that an iteration may move: to end a stage early, and for a stage to count as converged.
SETTLED = 2e-5
STATIONARY = 1e-2
# A gap that is still open after this many stages will stay so: the budget cannot be met.
MOST_STAGES = 64


@dataclass(frozen=True)
class ContinuationStage:
    """The outcome of iterating at one η. `spent` counts the iterations of the stages before it too."""

    last: Iterate
    spent: int
    converged: bool


@dataclass(frozen=True)
class Continuation:
    """A solver that lowers η until the gap is `tolerance` of the size of `Ax`. `watch` gets each iterate and its η."""

    problem: Relaxation
    tolerance: float
    momentum: bool = True
    watch: Callable[[Iterate, float], object] = lambda iterate, eta: None

    def at(self, start: Point, penalty: Sparsity, eta: float, iterations: int) -> ContinuationStage:
        """Run one stage, at a fixed η."""
        precision = 10 * float(np.finfo(start.x.dtype).eps)
        for spent, now in enumerate(islice(self.problem.descend(start, penalty, eta, self.momentum), iterations), 1):
            self.watch(now, eta)
            if spent > 1 and now.move <= max(SETTLED * now.gap, precision * now.signal):
                return ContinuationStage(now, spent, True)
        return ContinuationStage(now, spent, now.move <= STATIONARY * now.gap)

    def solve(self, penalty: Sparsity, iterations: int) -> ContinuationStage:
        origin = self.problem.origin()
        if penalty == "l1":
            return _last(self.stages(origin, "l1", iterations))
        # Hard thresholding stays near where it starts, so it starts from the convex solution.
        rough = replace(self, tolerance=max(self.tolerance, 1e-3))
        convex = _last(rough.stages(origin, "l1", max(iterations // 2, 1)))
        if convex.spent == iterations:
            return replace(convex, converged=False)
        stages = self.stages(convex.last.point, "l0", iterations - convex.spent)
        return self._last_before_overfit(stages) if self.problem.misfit == "l0" else _last(stages)

    def stages(self, start: Point, penalty: Sparsity, iterations: int) -> Iterator[ContinuationStage]:
        """Yield stages, halving the threshold until the gap closes. Only the one that closes it is `converged`."""
        threshold = float(np.abs(self.problem.C.matvec(self.problem.next_x(start))).max()) / 2 or 1.0
        spent, excess, earlier = 0, 1 / self.tolerance, None
        for _ in range(MOST_STAGES):
            # The gap halves with the threshold, which tells how many stages share the iterations that are left.
            share = math.ceil((iterations - spent) / (1 + math.log2(excess)))
            stage = self.at(start, penalty, eta_at(threshold, penalty), share)
            spent, now = spent + stage.spent, stage.last
            excess = float(np.clip(now.gap / (self.tolerance * now.signal or 1e-30), 1, 1 / self.tolerance))
            done = excess == 1 and stage.converged
            yield ContinuationStage(now, spent, done)
            if done or spent == iterations:
                return
            start = now.point
            if excess > 1:
                threshold /= 2
                # Between changes of its support, the l1 solution is linear in η.
                if penalty == "l1" and self.momentum and stage.converged and earlier is not None:
                    start = now.point.beyond(earlier, 0.5)
            earlier = now.point

    def _last_before_overfit(self, stages: Iterable[ContinuationStage]) -> ContinuationStage:
        """Return the last stage, unless that only fits dense noise, for which a count of outliers leaves no room.

        Its mark: a support that explained nearly all the data held while the threshold fell, and then swelled to
        over half the equations, past which no sparse solution is unique.
        """
        plateau, sizes = None, deque[int](maxlen=3)
        for stage in stages:
            sizes.append(int(np.count_nonzero(stage.last.point.w1)))
            if sizes.count(sizes[-1]) == 3 and self._is_sparse(sizes[-1]) and stage.last.gap < 0.1 * stage.last.signal:
                plateau = stage
        return replace(plateau, converged=True) if plateau and not self._is_sparse(sizes[-1]) else stage

    def _is_sparse(self, size: int) -> bool:
        return 2 * size <= self.problem.b.size - self.problem.sigma


def _last(stages: Iterable[ContinuationStage]) -> ContinuationStage:
    return deque(stages, maxlen=1)[0]
