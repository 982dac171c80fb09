"""A few neighbouring slices from start to finish: their fits, the local predictor, and the blend of the two."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.effort import Effort
from seispipe.methods.local.shares import shares_by_depth
from seispipe.methods.neighbours.kriging import Kriging, baseline
from seispipe.methods.neighbours.scatter import Scatter, Split
from seispipe.methods.scattered.fit import Fitted, ScatterFitter
from seispipe.methods.scattered.model import SliceModel
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.tuning import ScatterChoice, coarse
from seispipe.methods.scores import Score
from seispipe.methods.transforms.flattening import Flattening
from seispipe.settings import Settings
from seispipe.solvers.factors import Factors
from seispipe.solvers.results import LowRankResult
from seispipe.solvers.sampling.interpolated.traces import model_at

# Other shots side with a record if they miss it by less than this share of the model's miss.
SIDES_WITH = 0.5


class WideGaps(NamedTuple):
    """Which of the held-out traces, and of the targets, lie in one. The two predictors fare otherwise there."""

    held: np.ndarray
    targets: np.ndarray


@dataclass(frozen=True)
class ScatterSolution:
    """In the data's unit. `new` has an entry for each target, `fitted` and `rejected` for each live trace, and
    `held_out` for each row of the split's `held`. `settings` are those that would repeat the fit."""

    model: SliceModel
    new: np.ndarray
    fitted: np.ndarray
    rejected: np.ndarray
    level: float
    settings: Settings
    result: LowRankResult
    held_out: np.ndarray
    score: Score | None


@dataclass(frozen=True, eq=False)
class BandSolver:
    """For slices that share a `choice`, and with it all that depends on the positions alone. `split` is the trial's."""

    scatter: Scatter
    targets: Positions
    flattening: Flattening
    choice: ScatterChoice
    settings: Settings
    split: Split | None
    gaps: WideGaps

    def solve(self, problems: Sequence[TraceProblem], efforts: Sequence[Effort]) -> Iterator[ScatterSolution]:
        fits = self._fits(problems, efforts)
        if self.settings.misfit == "l0" and self.settings.sigma == "auto":
            fits = self._acquitted(fits, np.column_stack([problem.rejected for problem in problems]))
        self._krige_suspects(fits)
        traces, split = self.scatter.traces, self.split
        repaired = np.column_stack([fit.repaired for fit in fits])
        local = self._local(traces, repaired, self.targets)
        if not split:
            return (self._solution(fit, local[:, at], None) for at, fit in enumerate(fits))
        training = traces[split.train], repaired[split.train], traces[split.held]
        trials = np.stack([self._local(*training), baseline(*training, self.scatter.spacing)])
        return (self._solution(fit, local[:, at], trials[..., at]) for at, fit in enumerate(fits))

    def _fits(self, problems: Sequence[TraceProblem], efforts: Sequence[Effort]) -> list[Fitted]:
        fits: dict[int, Fitted] = {}
        for effort in set(efforts):
            some = [at for at, own in enumerate(efforts) if own == effort]
            fits.update(zip(some, self._fitter(effort).fits([problems[at] for at in some]), strict=True))
        return [fits[at] for at in range(len(problems))]

    def _acquitted(self, fits: list[Fitted], loud: np.ndarray) -> list[Fitted]:
        """A record is no outlier if other shots side with it against the model, as they do where it is too smooth.

        `loud` marks the entries that were rejected before any fit, as (trace, slice).
        """
        doubted = np.column_stack([fit.problem.rejected for fit in fits]) & ~loud
        if not len(rows := np.flatnonzero(doubted.any(axis=1))):
            return fits
        recorded = np.column_stack([fit.problem.values for fit in fits])
        repaired = np.column_stack([fit.repaired for fit in fits])
        predictor = Kriging(self.scatter.traces, self.choice.covariance)
        witness = predictor.from_other_shots(np.where(loud, repaired, recorded), rows, self.scatter.shot)
        sound = np.zeros_like(doubted)
        sound[rows] = doubted[rows] & (
            np.abs(witness - recorded[rows]) < SIDES_WITH * np.abs(repaired - recorded)[rows]
        )
        return [
            replace(fit, problem=fit.problem.rejecting(fit.problem.rejected & ~kept), repaired=values)
            for fit, kept, values in zip(fits, sound.T, np.where(sound, recorded, repaired).T, strict=True)
        ]

    def _krige_suspects(self, fits: list[Fitted]) -> None:
        """A light fit is too rough to stand in for a noisy trace, which would then mislead its neighbours' kriging."""
        light, suspect = [fit for fit in fits if fit.fitter.effort.rank], fits[0].problem.suspect
        if not light or suspect.all() or not suspect.any():
            return
        traces, sound = self.scatter.traces, np.column_stack([fit.repaired[~suspect] for fit in light])
        for fit, kriged in zip(light, self._local(traces[~suspect], sound, traces[suspect]).T, strict=True):
            fit.repaired[suspect] = fit.model[suspect] = kriged

    def _local(self, known: Positions, values: np.ndarray, targets: Positions) -> np.ndarray:
        if self.settings.blend == 0:
            return np.zeros((len(targets), values.shape[1]), np.complex64)
        return Kriging(known, self.choice.covariance).predict(values, targets)

    def _fitter(self, effort: Effort) -> ScatterFitter:
        smoothness = self.choice.smoothness
        if effort.rank:
            smoothness = coarse(smoothness, self.scatter.spacing)._replace(rank=effort.rank)
        return ScatterFitter(self.scatter, self.targets, smoothness, effort, self.settings, self.split)

    def _solution(self, fit: Fitted, local: np.ndarray, trials: np.ndarray | None) -> ScatterSolution:
        """`trials` are the local predictor's and the baseline's guesses at the held-out traces."""
        problem, fitter, blend = fit.problem, fit.fitter, self.settings.blend
        # A row for ordinary traces, and one for those in a wide gap.
        shares = np.tile([0.5, 0.5] if blend == "auto" else [1 - blend, blend], (2, 1))
        held_out, score = fit.trial, None
        if self.split and trials is not None:
            held, is_deep = self.split.held, self.gaps.held
            weights = self.flattening.gains(self.scatter.traces[held].distances) * ~problem.rejected[held]
            guesses, recorded = np.stack([fit.trial, trials[0]]), (problem.values[held] * weights).astype(complex)
            shares = shares_by_depth(guesses * weights, recorded, is_deep) if blend == "auto" else shares
            held_out = np.sum(shares[is_deep.astype(int)].T * guesses, axis=0)
            misses = ((recorded - guess * weights)[~is_deep] for guess in (0, held_out, trials[1]))
            score = Score(*(float(np.vdot(miss, miss).real) * problem.unit**2 for miss in misses))
        low_rank_share, local_share = shares[self.gaps.targets.astype(int)].T
        root = np.float32(np.sqrt(problem.unit))
        model = SliceModel(fitter.bases, Factors(fit.result.left * root, fit.result.right * root))
        low_rank = model_at(fitter.bases.of_side, fitter.target_places, model.factors)
        chosen = {key: value for key, value in fitter.smoothness._asdict().items() if key in self.settings}
        chosen |= {
            "blend": round(float(shares[0, 1] / (shares[0].sum() or 1)), 2),
            "balancing": self.flattening.balancing,
        }
        return ScatterSolution(
            model=model,
            new=(low_rank_share * low_rank + local_share * problem.unit * local).astype(np.complex64),
            fitted=fit.model * np.float32(problem.unit),
            rejected=problem.rejected & (self.settings.misfit == "l0"),
            level=fit.level,
            settings=self.settings.replace(**chosen, sigma=fit.sigma, sweeps=len(fit.result.history)),
            result=fit.result,
            held_out=(held_out * problem.unit).astype(np.complex64),
            score=score,
        )
