"""Algorithm 4 on one slice (`solver: bcd`)."""

import numpy as np

from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.corrections import with_corrections
from seispipe.methods.slices.fits.base import Fitter
from seispipe.methods.slices.fits.noise import estimate_sigma
from seispipe.methods.slices.outliers.detection import Outliers
from seispipe.methods.slices.solution import Solution
from seispipe.methods.slices.tuning.holdout import Holdout
from seispipe.settings import Auto
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.misfits import Budget, Misfit, Student

# The start takes in only a small part of an outlier. That shows once they have this many times the misfit's energy.
OUTWEIGHS = 10


class Algorithm4Fitter(Fitter):
    def fit(self) -> Solution:
        settings, shots, misfit = self.settings, self.problem.shots, self._misfit()
        sweeps = None if settings.sweeps == "auto" else settings.sweeps
        result = self.problem.fit(self.choice, misfit, sweeps, previous=self._previous_factors)
        if isinstance(misfit, Outliers) and self._has_started_from(misfit):
            self.problem, misfit = self.problem.rejecting(misfit.rejected), self._misfit()
            result = self.problem.fit(self.choice, misfit, sweeps, previous=self._previous_factors)
        if misfit.rejected is not None:
            self.problem = self.problem.rejecting(misfit.rejected)
        return Solution(
            factors=self._in_unit(with_corrections(self.problem, result.factors, self.choice)),
            rejected=self._nothing_rejected() if misfit.rejected is None else shots.as_read(self.problem.rejected),
            level=float(min(misfit.level, 1e30)) * (1 if settings.misfit == "l2" else shots.unit),
            settings=settings.replace(**self.choice._asdict(), sigma=self._sigma, sweeps=len(result.history)),
            converged=result.converged,
            history=result.history,
        )

    def _has_started_from(self, outliers: Outliers) -> bool:
        """Tell whether the outliers that screening missed far outweigh the fit's misfit.

        The start took them in, and no sweep draws the model back from an entry that is rejected.
        """
        problem = self.problem
        missed = np.flatnonzero(outliers.rejected & ~problem.rejected.ravel())
        residual = problem.w[missed] - problem.shots.values.ravel()[missed]
        return bool(problem.shots.team.sum(np.vdot(residual, residual).real) > OUTWEIGHS * outliers.misfit)

    def _fit_without(self, holdout: Holdout, solution: Solution) -> Factors:
        share = len(holdout.train.shots.stations) / len(self.problem.shots.stations)
        # With any misfit given, the trial starts as stiffly as the fit did, and so gets as far in as many sweeps.
        misfit = holdout.train.ignoring() if self.settings.misfit == "l0" else self._misfit(share)
        sweeps = len(solution.history)
        holdout.model = holdout.train.fit(self.choice, misfit, sweeps, previous=self._previous_trial).factors
        return with_corrections(holdout.train, holdout.model, self.choice)

    @cached
    def _sigma(self) -> float | Auto:
        """The misfit's budget. It stays `auto` for the misfits that need none."""
        if self.settings.sigma == "auto" and self.settings.misfit in ("l1", "l2", "linf"):
            return estimate_sigma(self.problem, self.choice, self.settings.misfit) * self.problem.shots.unit
        return self.settings.sigma

    def _misfit(self, share: float = 1.0) -> Misfit:
        """Return the misfit for this `share` of the records."""
        name, sigma = self.settings.misfit, self._sigma
        if name == "student":
            return Student()
        if sigma == "auto":
            return self.problem.outliers()
        if name == "l0":
            return Budget("l0", sigma)
        exponent = {"l1": 1, "l2": 0.5, "linf": 0}[name]
        return Budget(name, sigma * share**exponent / self.problem.shots.unit)
