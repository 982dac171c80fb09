"""Algorithm 4 on one slice of scattered traces: a trial without some shots, and from there the fit on all."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.scattered.model import Bases, Smoothness
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.trial.held_out import Split
from seispipe.settings import Settings
from seispipe.solvers.lowrank.misfits import Ignoring
from seispipe.solvers.results import LowRankResult
from seispipe.solvers.sampling.interpolated.basis import Places
from seispipe.solvers.sampling.interpolated.traces import InterpolatedTraces

# The fit looks for outliers once the held-out shots have settled in.
SETTLING_SWEEPS = 2


class Effort(NamedTuple):
    """How hard a fit works: the sweeps of the trial's `cold` start and of the `warm` fit, and their CG `steps`.

    With a `rank` of its own, the model is a coarse one in place of that which was tuned.
    """

    cold: int
    warm: int
    steps: int
    rank: int | None = None


FULL_FIT = Effort(cold=7, warm=3, steps=3)
# Enough to find the outliers. The new traces of such a slice come mostly from the other predictors.
QUICK_FIT = Effort(cold=2, warm=1, steps=1, rank=16)


class Training(NamedTuple):
    """What a trial sees: these `rows` of the live traces."""

    scatter: Scatter
    rows: np.ndarray
    sampling: InterpolatedTraces


@dataclass(frozen=True)
class Fitted:
    """One fitted slice, in the problem's unit.

    `repaired` is Algorithm 4's `W`, `model` the fit at the same traces, and `trial` the guess at the held-out ones.
    """

    fitter: "ScatterFitter"
    problem: TraceProblem
    result: LowRankResult
    repaired: np.ndarray
    model: np.ndarray
    trial: np.ndarray
    sigma: float | str
    level: float


@dataclass(frozen=True, eq=False)
class ScatterFitter:
    """Algorithm 4 for slices that share a `smoothness`, and with it their samplings. `split` is the trial's."""

    scatter: Scatter
    targets: Positions
    smoothness: Smoothness
    effort: Effort
    settings: Settings
    split: Split | None

    @cached_property
    def bases(self) -> Bases:
        everywhere = Positions.joined([self.scatter.traces, self.targets])
        return Bases.spanning(everywhere, self.smoothness, self.scatter.shape.is_narrow)

    @cached_property
    def target_places(self) -> Places:
        return self.bases.places(self.targets)

    def fits(self, problems: Sequence[TraceProblem]) -> list[Fitted]:
        """Fit each slice. The samplings are large, so they do not outlive the call."""
        rows = self.split.train if self.split else np.arange(len(self.scatter))
        scatter = self.scatter[rows]
        whole = self.bases.sampling(self.scatter.traces)
        training = Training(scatter, rows, self.bases.sampling(scatter.traces) if self.split else whole)
        return [self._fit(problem, training, whole) for problem in problems]

    def _fit(self, problem: TraceProblem, training: Training, whole: InterpolatedTraces) -> Fitted:
        settings, smoothness, (scatter, rows, sampling) = self.settings, self.smoothness, training
        effort = self.effort
        cold, warm = (effort.cold, effort.warm) if settings.sweeps == "auto" else (settings.sweeps,) * 2
        train = problem.subset(rows, scatter)
        first = train.outliers(cold // 2) if train.rejected.any() else Ignoring(train.rejected)
        trial = train.fit(sampling, smoothness.rank, smoothness.damping, first, cold, effort.steps)[0].factors
        guess = whole.sample(trial)
        if first.rejected is not None:
            rejected = problem.rejected.copy()
            rejected[rows] = first.rejected
            problem = problem.rejecting(rejected)
        sigma = problem.sigma(settings, guess - problem.values)
        misfit = problem.misfit(settings.misfit, sigma, min(SETTLING_SWEEPS, warm))
        result, repaired = problem.fit(whole, trial, smoothness.damping, misfit, warm, effort.steps)
        if misfit.rejected is not None:
            problem = problem.rejecting(misfit.rejected)
        level = float(min(misfit.level, 1e30)) * (1 if settings.misfit == "l2" else problem.unit)
        model, held = whole.sample(result.factors), self.split.held if self.split else slice(0)
        return Fitted(self, problem, result, repaired, model, guess[held], sigma, level)
