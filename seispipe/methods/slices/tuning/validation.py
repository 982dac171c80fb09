"""Trying a choice of settings on each set of held-out shots, and the one test of a gain."""

from typing import NamedTuple

import numpy as np

from seispipe.methods.scores import HeldOutError
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.corrections import with_corrections
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.tuning.holdout import Holdout
from seispipe.methods.trial.ordering import TUNING_SETS
from seispipe.solvers.factors import Factors

# A gain must add this share to the held-out SNR in dB. Noise in the records lowers that SNR, and the gains with it.
WORTH = 0.005
LEAST_GAIN = 0.01  # dB
SCREENING = Choice(rank=32, damping=3e-4, smoothing=10.0)
SCREENING_SWEEPS, PREVIOUS_SWEEPS = 3, 4
WARM_SWEEPS, UNSMOOTHED_SWEEPS = 2, 12
ASSUMED_COUPLING = 0.5


class Candidate(NamedTuple):
    choice: Choice
    error: HeldOutError
    fits: list[Factors]


class Validation:
    """`silence` is the error of predicting nothing, and `missed` the share of the energy that the baseline misses.

    With `assumes_coupling`, fits are judged with some, since that correction changes what they should fit.
    """

    def __init__(self, problem: Problem, robust: bool, rank: int, assumes_coupling: bool) -> None:
        hints = problem.layout.hints
        self.assumes_coupling = assumes_coupling
        self.cold_sweeps = hints.cold_sweeps
        model = None
        if robust:
            # Screening against the stack alone leaves the weak outliers in, and they would sway the scores.
            outliers = problem.outliers()
            model = problem.fit(SCREENING._replace(rank=min(rank, SCREENING.rank)), outliers, SCREENING_SWEEPS).factors
            problem = problem.rejecting(outliers.rejected)
        count = min(TUNING_SETS, -(-hints.scored_shots // problem.shots.held_out_count))
        self.holdouts = [Holdout(problem, model, number) for number in range(count)]
        self.previous: list[Factors | None] = [None] * count
        self.silence = self._error_of([0 * holdout.truth for holdout in self.holdouts])
        self.baseline = self._error_of([holdout.baseline[0] for holdout in self.holdouts])
        self.missed = self.baseline.total / self.silence.total

    def gains(self, rival: HeldOutError, best: HeldOutError, price: float = 0.0) -> bool:
        """Whether `rival` is better by enough, after half its standard error over the shots and a `price` in dB."""
        enough = max(WORTH * best.gain_over(self.silence), LEAST_GAIN)
        return rival.sure_gain_over(best) - price > enough

    def attempt(self, choice: Choice, warm: Candidate | None = None) -> Candidate:
        """The quickest fit that can be judged. Only a smoothed one settles fast enough to start from `warm`."""
        if not choice.smoothing:
            return self._fit(choice, UNSMOOTHED_SWEEPS)
        return self._fit(choice, WARM_SWEEPS, warm) if warm else self._fit(choice, self.cold_sweeps)

    def judge(self, fits: list[Factors], corrections: Choice | None) -> HeldOutError:
        pairs = zip(self.holdouts, fits, strict=True)
        return self._error_of([holdout.predict(fit, corrections) for holdout, fit in pairs])

    def judge_as_stored(self, fits: list[Factors], corrections: Choice) -> HeldOutError:
        """With the corrections cut down to columns of the factors."""
        pairs = zip(self.holdouts, fits, strict=True)
        return self.judge([with_corrections(holdout.train, fit, corrections) for holdout, fit in pairs], None)

    def fit_previous(self, neighbour: Problem, choice: Choice) -> None:
        """Fit the slice one frequency lower, whose subspaces the attempts with weighting favour."""
        trains = [Holdout(neighbour, None, number).train for number in range(len(self.holdouts))]
        self.previous = [train.fit(choice, sweeps=PREVIOUS_SWEEPS).factors for train in trains]

    def _fit(self, choice: Choice, sweeps: int, warm: Candidate | None = None) -> Candidate:
        starts = warm.fits if warm else [None] * len(self.holdouts)
        fits = [
            holdout.train.fit(choice, sweeps=sweeps, warm=start, previous=previous).factors
            for holdout, start, previous in zip(self.holdouts, starts, self.previous, strict=True)
        ]
        judged_as = choice._replace(coupling=ASSUMED_COUPLING) if self.assumes_coupling else choice
        return Candidate(choice, self.judge(fits, judged_as), fits)

    def _error_of(self, predictions: list[np.ndarray]) -> HeldOutError:
        pairs = zip(self.holdouts, predictions, strict=True)
        return HeldOutError(np.concatenate([holdout.energies(prediction) for holdout, prediction in pairs]))
