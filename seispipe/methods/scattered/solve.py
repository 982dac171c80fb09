"""Algorithm 4 on a few neighbouring slices of scattered traces, with a second look at the entries that it rejects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.kriging import Covariance, Kriging
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.scattered.fit import Effort, Fitted, ScatterFitter
from seispipe.methods.scattered.model import SliceModel, Smoothness
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.tuning import coarse
from seispipe.methods.trial.held_out import Split
from seispipe.settings import Settings
from seispipe.solvers.factors import Factors
from seispipe.solvers.results import LowRankResult
from seispipe.solvers.sampling.interpolated.traces import model_at

# Other shots confirm a record if they miss it by less than this share of the model's miss.
CONFIRMS = 0.5


@dataclass(frozen=True)
class ScatterSolution:
    """One solved slice, in the data's unit. `settings` are those that would repeat the fit.

    `new` has an entry for each target, `fitted` and `rejected` for each live trace, and `held_out` for each held row.
    """

    model: SliceModel
    new: np.ndarray
    fitted: np.ndarray
    rejected: np.ndarray
    held_out: np.ndarray
    level: float
    settings: Settings
    result: LowRankResult


@dataclass(frozen=True, eq=False)
class BandSolver:
    """A solver for slices that share a `smoothness`, and with it all that depends on the positions alone."""

    scatter: Scatter
    targets: Positions
    smoothness: Smoothness
    settings: Settings
    split: Split | None

    def solve(self, problems: Sequence[TraceProblem], efforts: Sequence[Effort]) -> list[ScatterSolution]:
        by_place: dict[int, Fitted] = {}
        for effort in set(efforts):
            some = [at for at, own in enumerate(efforts) if own == effort]
            by_place.update(zip(some, self._fitter(effort).fits([problems[at] for at in some]), strict=True))
        fits = [by_place[at] for at in range(len(problems))]
        if self.settings.misfit == "l0" and self.settings.sigma == "auto":
            fits = self._keep_confirmed_entries(fits, np.column_stack([problem.rejected for problem in problems]))
        self._krige_suspects(fits)
        return list(map(self._solution, fits))

    def _fitter(self, effort: Effort) -> ScatterFitter:
        smoothness = self.smoothness
        if effort.rank:
            smoothness = coarse(smoothness, self.scatter.spacing)._replace(rank=effort.rank)
        return ScatterFitter(self.scatter, self.targets, smoothness, effort, self.settings, self.split)

    def _kriging(self, known: Positions) -> Kriging:
        return Kriging(known, Covariance.guess(self.scatter.spacing, self.smoothness.reciprocity))

    def _keep_confirmed_entries(self, fits: list[Fitted], loud: np.ndarray) -> list[Fitted]:
        """Keep a rejected entry if neighbouring shots predict it better than the model does, as near the source.

        `loud` marks the entries that were rejected before any fit, as (trace, slice).
        """
        doubtful = np.column_stack([fit.problem.rejected for fit in fits]) & ~loud
        if not len(rows := np.flatnonzero(doubtful.any(axis=1))):
            return fits
        recorded = np.column_stack([fit.problem.values for fit in fits])
        repaired = np.column_stack([fit.repaired for fit in fits])
        kriging = self._kriging(self.scatter.traces)
        kriged = kriging.from_other_shots(np.where(loud, repaired, recorded), rows, self.scatter.shot)
        sound = np.zeros_like(doubtful)
        sound[rows] = doubtful[rows] & (np.abs(kriged - recorded[rows]) < CONFIRMS * np.abs(repaired - recorded)[rows])
        return [
            replace(fit, problem=fit.problem.rejecting(fit.problem.rejected & ~kept), repaired=values)
            for fit, kept, values in zip(fits, sound.T, np.where(sound, recorded, repaired).T, strict=True)
        ]

    def _krige_suspects(self, fits: list[Fitted]) -> None:
        """Replace the noisy traces of quick fits by kriging, since such a fit is too rough to stand in for them."""
        quick, suspect = [fit for fit in fits if fit.fitter.effort.rank], fits[0].problem.suspect
        if not quick or suspect.all() or not suspect.any():
            return
        traces, sound = self.scatter.traces, np.column_stack([fit.repaired[~suspect] for fit in quick])
        for fit, kriged in zip(quick, self._kriging(traces[~suspect]).predict(sound, traces[suspect]).T, strict=True):
            fit.model[suspect], fit.problem.rejected[suspect] = kriged, True

    def _solution(self, fit: Fitted) -> ScatterSolution:
        fitter, unit = fit.fitter, np.float32(fit.problem.unit)
        model = SliceModel(fitter.bases, Factors(fit.result.left * np.sqrt(unit), fit.result.right * np.sqrt(unit)))
        chosen = {key: value for key, value in fitter.smoothness._asdict().items() if key in self.settings}
        return ScatterSolution(
            model=model,
            new=model_at(fitter.bases.of_side, fitter.target_places, model.factors),
            fitted=fit.model * unit,
            rejected=fit.problem.rejected & (self.settings.misfit == "l0"),
            held_out=fit.trial * unit,
            level=fit.level,
            settings=self.settings.replace(**chosen, sigma=fit.sigma, sweeps=len(fit.result.history)),
            result=fit.result,
        )
