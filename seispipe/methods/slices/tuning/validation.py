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
SCREENING_SWEEPS = 3
WARM_SWEEPS, UNSMOOTHED_SWEEPS = 2, 12
ASSUMED_COUPLING = 0.5
# Outliers sway the search from this share of the misfit's energy on. Sound entries that pass for them hold about 2%.
MISSED_OUTLIERS = 0.05


class Candidate(NamedTuple):
    choice: Choice
    error: HeldOutError
    fits: list[Factors]


class Validation:
    """The judge of a search. `silence` is the error of predicting nothing, and `missed` the baseline's share.

    With `assumes_coupling`, fits are judged with some, since that correction changes what they should fit.
    """

    def __init__(self, problem: Problem, robust: bool, rank: int, assumes_coupling: bool) -> None:
        self.problem, self.robust, self.assumes_coupling = problem, robust, assumes_coupling
        self.cold_sweeps = problem.layout.hints.cold_sweeps
        if robust:
            # Screening against the stack alone leaves the weak outliers in, and they would sway the scores.
            self.reject_outliers(SCREENING._replace(rank=min(rank, SCREENING.rank)), SCREENING_SWEEPS)
        else:
            self._hold_out(problem, None)

    def reject_outliers(self, choice: Choice, sweeps: int | None = None) -> None:
        """Leave the outliers that this fit of all shots finds out of every later attempt and its score."""
        outliers = self.problem.outliers()
        model = self.problem.fit(choice, outliers, sweeps).factors
        self._hold_out(self.problem.rejecting(outliers.rejected), model)

    def has_missed_outliers(self, best: Candidate) -> bool:
        """Return whether outliers that were left in the records make up a notable part of a candidate's misfit."""
        if not self.robust:
            return False
        problem, known = self.problem, self.holdouts[0].train.rejected.ravel()
        observed = problem.layout.observed()
        residual = observed.residual(best.fits[0], problem.w)
        # The first set of held-out shots comes last, so the fitted entries are the leading ones.
        found, fitted = problem.outliers().find(observed, residual)[: known.size], residual[: known.size]
        fitted[known] = 0
        missed, whole = problem.shots.team.sum(np.array([np.vdot(part, part).real for part in (fitted[found], fitted)]))
        return bool(missed > MISSED_OUTLIERS * whole)

    def _hold_out(self, problem: Problem, model: Factors | None) -> None:
        count = min(TUNING_SETS, -(-problem.layout.hints.scored_shots // problem.shots.held_out_count))
        self.holdouts = [Holdout(problem, model, number) for number in range(count)]
        self.silence = self._error_of([0 * holdout.truth for holdout in self.holdouts])
        self.baseline = self._error_of([holdout.baseline[0] for holdout in self.holdouts])
        self.missed = self.baseline.total / self.silence.total

    def gains(self, rival: HeldOutError, best: HeldOutError, price: float = 0.0) -> bool:
        """Tell whether `rival` is better by enough, after half its standard error and a `price` in dB."""
        enough = max(WORTH * best.gain_over(self.silence), LEAST_GAIN)
        return rival.sure_gain_over(best) - price > enough

    def attempt(self, choice: Choice, warm: Candidate | None = None) -> Candidate:
        """Return the quickest fit that can be judged. Only a smoothed one settles fast enough to start from `warm`."""
        if not choice.smoothing:
            return self._fit(choice, UNSMOOTHED_SWEEPS)
        return self._fit(choice, WARM_SWEEPS, warm) if warm else self._fit(choice, self.cold_sweeps)

    def judge(self, fits: list[Factors], corrections: Choice | None) -> HeldOutError:
        pairs = zip(self.holdouts, fits, strict=True)
        return self._error_of([holdout.predict(fit, corrections) for holdout, fit in pairs])

    def judge_as_stored(self, fits: list[Factors], corrections: Choice) -> HeldOutError:
        """Judge the fits with the corrections cut down to columns of the factors."""
        pairs = zip(self.holdouts, fits, strict=True)
        return self.judge([with_corrections(holdout.train, fit, corrections) for holdout, fit in pairs], None)

    def _fit(self, choice: Choice, sweeps: int, warm: Candidate | None = None) -> Candidate:
        starts = warm.fits if warm else [None] * len(self.holdouts)
        fits = [
            holdout.train.fit(choice, sweeps=sweeps, warm=start).factors
            for holdout, start in zip(self.holdouts, starts, strict=True)
        ]
        judged_as = choice._replace(coupling=ASSUMED_COUPLING) if self.assumes_coupling else choice
        return Candidate(choice, self.judge(fits, judged_as), fits)

    def _error_of(self, predictions: list[np.ndarray]) -> HeldOutError:
        pairs = zip(self.holdouts, predictions, strict=True)
        return HeldOutError(np.concatenate([holdout.energies(prediction) for holdout, prediction in pairs]))
