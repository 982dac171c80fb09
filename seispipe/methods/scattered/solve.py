"""A few neighbouring slices from start to finish: a trial without some shots, the fit, and the new traces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.flattening.flattening import Flattening
from seispipe.methods.local.kriging import LocalPredictor, baseline
from seispipe.methods.local.shares import best_shares
from seispipe.methods.scattered.model import Bases, SliceModel
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.scatter import Scatter, Split
from seispipe.methods.scattered.tuning import ScatterChoice
from seispipe.methods.slices.solution import Score
from seispipe.settings import Settings
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.misfits import Ignoring
from seispipe.solvers.results import LowRankResult
from seispipe.solvers.sampling.interpolated.traces import InterpolatedTraces

# The trial starts cold. The fit carries on from it, and looks for outliers once the held-out shots have settled in.
COLD_SWEEPS, WARM_SWEEPS, SETTLING_SWEEPS = 10, 5, 2
# Other shots side with a record if they miss it by less than this share of the model's miss.
SIDES_WITH = 0.5


@dataclass(frozen=True)
class Fitted:
    """`repaired` is Algorithm 4's `W`, and `trial` the guess at the held-out traces. All are in the problem's unit."""

    problem: TraceProblem
    result: LowRankResult
    repaired: np.ndarray
    trial: np.ndarray
    sigma: float | str
    level: float


@dataclass(frozen=True)
class ScatterSolution:
    """In the data's unit. `new` has an entry for each target, `rejected` for each live trace, and `held_out` for each
    row of the split's `held`. `settings` are those that would repeat the fit."""

    model: SliceModel
    new: np.ndarray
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

    def solve(self, problems: Sequence[TraceProblem]) -> list[ScatterSolution]:
        fits = [self._fit(problem) for problem in problems]
        if self.settings.misfit == "l0" and self.settings.sigma == "auto":
            fits = self._acquitted(fits, np.column_stack([problem.rejected for problem in problems]))
        traces, split = self.scatter.traces, self.split
        repaired = np.column_stack([fit.repaired for fit in fits])
        local = self._local(traces, repaired, self.targets)
        if not split:
            return [self._solution(fit, local[:, at], None) for at, fit in enumerate(fits)]
        training = traces[split.train], repaired[split.train], traces[split.held]
        trials = np.stack([self._local(*training), baseline(*training, self.scatter.spacing)])
        return [self._solution(fit, local[:, at], trials[..., at]) for at, fit in enumerate(fits)]

    def _acquitted(self, fits: list[Fitted], loud: np.ndarray) -> list[Fitted]:
        """A record is no outlier if other shots side with it against the model, as they do where it is too smooth.

        `loud` marks the entries that were rejected before any fit, as (trace, slice).
        """
        doubted = np.column_stack([fit.problem.rejected for fit in fits]) & ~loud
        if not len(rows := np.flatnonzero(doubted.any(axis=1))):
            return fits
        recorded = np.column_stack([fit.problem.values for fit in fits])
        repaired = np.column_stack([fit.repaired for fit in fits])
        predictor = LocalPredictor(self.scatter.traces, self.choice.covariance)
        witness = predictor.from_other_shots(np.where(loud, repaired, recorded), rows, self.scatter.shot)
        sound = np.zeros_like(doubted)
        sound[rows] = doubted[rows] & (
            np.abs(witness - recorded[rows]) < SIDES_WITH * np.abs(repaired - recorded)[rows]
        )
        return [
            replace(fit, problem=fit.problem.rejecting(fit.problem.rejected & ~kept), repaired=values)
            for fit, kept, values in zip(fits, sound.T, np.where(sound, recorded, repaired).T, strict=True)
        ]

    def _local(self, known: Positions, values: np.ndarray, targets: Positions) -> np.ndarray:
        if self.settings.blend == 0:
            return np.zeros((len(targets), values.shape[1]), np.complex64)
        return LocalPredictor(known, self.choice.covariance).predict(values, targets)

    @cached_property
    def _bases(self) -> Bases:
        everywhere = Positions.joined([self.scatter.traces, self.targets])
        return Bases.spanning(everywhere, self.choice.smoothness, self.scatter.is_narrow)

    @cached_property
    def _sampling(self) -> InterpolatedTraces:
        return self._bases.sampling(self.scatter.traces, self.choice.smoothness.reciprocity)

    @cached_property
    def _training(self) -> tuple[Scatter, np.ndarray, InterpolatedTraces]:
        if not self.split:
            return self.scatter, np.arange(len(self.scatter)), self._sampling
        scatter = replace(self.scatter, traces=self.scatter.traces[self.split.train])
        return scatter, self.split.train, self._bases.sampling(scatter.traces, self.choice.smoothness.reciprocity)

    def _fit(self, problem: TraceProblem) -> Fitted:
        settings, smoothness, (scatter, rows, sampling) = self.settings, self.choice.smoothness, self._training
        cold, warm = (COLD_SWEEPS, WARM_SWEEPS) if settings.sweeps == "auto" else (settings.sweeps,) * 2
        train = problem.subset(scatter, rows)
        first = train.outliers(cold // 2) if train.rejected.any() else Ignoring(train.rejected)
        trial = train.fit(sampling, smoothness.rank, smoothness.damping, first, cold)[0].factors
        guess = self._sampling.sample(trial)
        if first.rejected is not None:
            rejected = problem.rejected.copy()
            rejected[rows] = first.rejected
            problem = problem.rejecting(rejected)
        sigma = problem.sigma(settings, guess - problem.values)
        misfit = problem.misfit(settings.misfit, sigma, min(SETTLING_SWEEPS, warm))
        result, repaired = problem.fit(self._sampling, trial, smoothness.damping, misfit, warm)
        if misfit.rejected is not None:
            problem = problem.rejecting(misfit.rejected)
        level = float(min(misfit.level, 1e30)) * (1 if settings.misfit == "l2" else problem.unit)
        return Fitted(problem, result, repaired, guess[self.split.held] if self.split else guess[:0], sigma, level)

    def _solution(self, fit: Fitted, local: np.ndarray, trials: np.ndarray | None) -> ScatterSolution:
        """`trials` are the local predictor's and the baseline's guesses at the held-out traces."""
        problem, smoothness, blend = fit.problem, self.choice.smoothness, self.settings.blend
        shares = np.array([0.5, 0.5] if blend == "auto" else [1 - blend, blend])
        held_out, score = fit.trial, None
        if self.split and trials is not None:
            held = self.split.held
            weights = self.flattening.gains(self.scatter.traces[held].distances) * ~problem.rejected[held]
            guesses, recorded = np.stack([fit.trial, trials[0]]), (problem.values[held] * weights).astype(complex)
            shares = best_shares(guesses * weights, recorded) if blend == "auto" else shares
            held_out = shares @ guesses
            misses = (recorded - guess * weights for guess in (0, held_out, trials[1]))
            score = Score(*(float(np.vdot(miss, miss).real) * problem.unit**2 for miss in misses))
        root = np.float32(np.sqrt(problem.unit))
        model = SliceModel(self._bases, Factors(fit.result.left * root, fit.result.right * root))
        chosen = {key: value for key, value in smoothness._asdict().items() if key in self.settings}
        chosen |= {"blend": round(float(shares[1] / (shares.sum() or 1)), 2), "balancing": self.flattening.balancing}
        return ScatterSolution(
            model=model,
            new=(shares[0] * model.at(self.targets) + shares[1] * problem.unit * local).astype(np.complex64),
            rejected=problem.rejected & (self.settings.misfit == "l0"),
            level=fit.level,
            settings=self.settings.replace(**chosen, sigma=fit.sigma, sweeps=len(fit.result.history)),
            result=fit.result,
            held_out=(held_out * problem.unit).astype(np.complex64),
            score=score,
        )
