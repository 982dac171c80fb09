"""LR-BPDN on one slice (`solver: spglr`)."""

from itertools import islice
from typing import Any

from seispipe.methods.scores import HeldOutError
from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.fits.base import Fitter
from seispipe.methods.slices.solution import Solution
from seispipe.methods.slices.tuning.holdout import Holdout
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.misfits import Student
from seispipe.solvers.spglr.losses import student_scale
from seispipe.solvers.spglr.pareto import ParetoResult, pareto_curve, spglr

FIRST_RANK = 8
# The walk along the Pareto curve ends after this many points that predict the held-out shots no better.
PATIENCE = 2
# With no shot to hold out, it ends at this point.
BLIND_POINTS = 8


class LrBpdnFitter(Fitter):
    """LR-BPDN on a slice, where `sigma: auto` is the point of the Pareto curve that best predicts held-out shots.

    What passes from one set of shots to another is the radius τ: Student's σ is mostly a count of the outliers. Of the
    choice, only the rank and the weighting apply.
    """

    def fit(self) -> Solution:
        settings, observed, options = (
            self.settings,
            self.problem.layout.observed(),
            self._options(self._previous_factors),
        )
        if settings.sigma == "auto":
            radius = self._best_radius(self._previous_trial or self._previous_factors)
            result = spglr(observed, sigma=0.0, radius=radius, **options)
            sigma = result.misfit * self._sigma_unit
        else:
            result = spglr(observed, sigma=settings.sigma / self._sigma_unit, **options)
            sigma = settings.sigma
        found = {"rank": result.factors.rank, "sigma": sigma, "sweeps": max(len(result.history), 1)}
        return Solution(
            factors=self._in_unit(result.factors),
            rejected=self._nothing_rejected(),
            level=self._level(result),
            settings=settings.replace(weighting=self.choice.weighting, **found),
            converged=result.converged,
            history=result.history,
        )

    def _fit_without(self, holdout: Holdout, solution: Solution) -> Factors:
        radius = solution.history[-1].objective if solution.history else 0.0
        options = self._options(self._previous_trial)
        holdout.model = spglr(holdout.train.layout.observed(), sigma=0.0, radius=radius, **options).factors
        return holdout.model

    def _level(self, result: ParetoResult) -> float:
        """Return the level of the `W` step that goes with the result."""
        if self.settings.misfit == "student":
            observed, misfit = self.problem.layout.observed(), Student()
            misfit.assess(observed, observed.residual(result.factors, self.problem.w))
            return misfit.level * self.problem.shots.unit
        # A σ chosen on held-out shots measures the model's shortfall, not noise, so the records then stay as they are.
        if self.settings.sigma == "auto" or not result.misfit:
            return 0.0
        return min(self.settings.sigma / self._sigma_unit / result.misfit, 1.0)

    def _best_radius(self, previous: Factors | None) -> float:
        options = self._options(previous)
        del options["iterations"]  # `sweeps` bounds one fit, not the search
        if not self.problem.shots.held_out_count:
            curve = pareto_curve(self.problem.layout.observed(), **options)
            return max(point.radius for point in islice(curve, BLIND_POINTS))
        holdout = Holdout(self.problem)
        tried: list[tuple[float, float]] = []
        for point in pareto_curve(holdout.train.layout.observed(), **options):
            tried.append((HeldOutError(holdout.energies(holdout.predict(point.factors))).value, point.radius))
            # The first points predict next to nothing, and their order is chance.
            if len(tried) > 2 * PATIENCE and min(tried) not in tried[-PATIENCE:]:
                break
        return min(tried)[1]

    def _options(self, previous: Factors | None) -> dict[str, Any]:
        settings = self.settings
        most = self.choice.rank
        return {
            "start": min(most, FIRST_RANK) if settings.rank == "auto" else most,
            "max_rank": most,
            "misfit": settings.misfit,
            "scale": self._scale,
            "subspaces": previous,
            "weight": self.choice.weighting,
            "iterations": None if settings.sweeps == "auto" else settings.sweeps,
        }

    @cached
    def _scale(self) -> float | None:
        return student_scale(self.problem.layout.observed()) if self.settings.misfit == "student" else None

    @property
    def _sigma_unit(self) -> float:
        return self.problem.shots.unit if self.settings.misfit == "l2" else 1.0
