"""LR-BPDN on one slice (`solver: spglr`). Everything here is in the problem's scaled unit."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.shots import held_out_count
from seispipe.methods.slices.tuning.holdout import Holdout, Loss
from seispipe.methods.slices.tuning.search import first_choice
from seispipe.settings import Settings
from seispipe.solvers.lowrank.misfits import Student
from seispipe.solvers.results import Factors
from seispipe.solvers.spglr.losses import student_scale
from seispipe.solvers.spglr.pareto import ParetoResult, pareto_curve, spglr

FIRST_RANK = 8
# The walk along the Pareto curve ends after this many points that foretell the held-out shots no better.
PATIENCE = 2
# With no shot to hold out, it ends at this point.
BLIND_POINTS = 8


@dataclass(frozen=True)
class Pareto:
    """`sigma: auto` is the point of the Pareto curve that best foretells held-out shots.

    What passes from one set of shots to another is the radius τ: Student's σ is mostly a count of the outliers.
    """

    problem: Problem
    settings: Settings

    def fit(self, previous: Factors | None = None, held_out_previous: Factors | None = None) -> ParetoResult:
        """On all live shots, favouring the subspaces of `previous`."""
        settings, records = self.settings, self.problem.gathered.records()
        options = self._options(previous)
        if settings.sigma == "auto":
            return spglr(records, sigma=0.0, radius=self._best_radius(held_out_previous or previous), **options)
        return spglr(records, sigma=settings.sigma / self._sigma_unit, **options)

    def trial(self, train: Problem, radius: float, previous: Factors | None = None) -> Factors:
        return spglr(train.gathered.records(), sigma=0.0, radius=radius, **self._options(previous)).factors

    def chosen(self, result: ParetoResult) -> Settings:
        """The settings that repeat the result."""
        sigma = result.misfit * self._sigma_unit if self.settings.sigma == "auto" else self.settings.sigma
        return self.settings.replace(rank=result.factors.rank, sigma=sigma, sweeps=max(len(result.history), 1))

    def level(self, result: ParetoResult) -> float:
        """The level of the `W` step that goes with the result, in the data's unit."""
        if self.settings.misfit == "student":
            records, misfit = self.problem.gathered.records(), Student()
            misfit.survey(records, records.residual(result.factors, self.problem.repaired))
            return misfit.level * self.problem.gathered.unit
        # A σ chosen on held-out shots measures the model's shortfall, not noise, so the records then stay as they are.
        if self.settings.sigma == "auto" or not result.misfit:
            return 0.0
        return min(self.settings.sigma / self._sigma_unit / result.misfit, 1.0)

    def _best_radius(self, previous: Factors | None) -> float:
        options = self._options(previous)
        del options["iterations"]  # `sweeps` bounds one fit, not the search
        if not held_out_count(len(self.problem.gathered.shots)):
            curve = pareto_curve(self.problem.gathered.records(), **options)
            return max(point.radius for point in islice(curve, BLIND_POINTS))
        holdout = Holdout(self.problem)
        tried: list[tuple[float, float]] = []
        for point in pareto_curve(holdout.train.gathered.records(), **options):
            tried.append((Loss(holdout.energies(holdout.predict(point.factors))).value, point.radius))
            # The first points foretell next to nothing, and their order is chance.
            if len(tried) > 2 * PATIENCE and min(tried) not in tried[-PATIENCE:]:
                break
        return min(tried)[1]

    def _options(self, previous: Factors | None) -> dict[str, Any]:
        settings = self.settings
        most = first_choice(self.problem, settings).rank
        return {
            "start": min(most, FIRST_RANK) if settings.rank == "auto" else most,
            "max_rank": most,
            "misfit": settings.misfit,
            "scale": self._scale,
            "subspaces": previous,
            "weight": 1.0 if settings.weighting == "auto" else settings.weighting,
            "iterations": None if settings.sweeps == "auto" else settings.sweeps,
        }

    @cached_property
    def _scale(self) -> float | None:
        return student_scale(self.problem.gathered.records()) if self.settings.misfit == "student" else None

    @property
    def _sigma_unit(self) -> float:
        return self.problem.gathered.unit if self.settings.misfit == "l2" else 1.0
