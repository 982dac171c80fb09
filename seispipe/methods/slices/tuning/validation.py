"""Trying a choice of settings on each set of held-out shots."""

from typing import NamedTuple

import numpy as np

from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.outliers.noise import random_energy
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.tuning.holdout import HeldOutError, Holdout
from seispipe.solvers.factors import Factors

MOST_HOLDOUTS = 3
SCREENING_SWEEPS, PREVIOUS_SWEEPS = 3, 4
WARM_SWEEPS, LIGHTLY_SMOOTHED_SWEEPS, CHECKING_SWEEPS, UNSMOOTHED_SWEEPS = 2, 8, 14, 16
GAUSSIAN_TRIAL_SWEEPS = 10
LIGHT_SMOOTHING = 3.0
SCREENING = Choice(rank=32, damping=3e-4, smoothing=10.0)


class Candidate(NamedTuple):
    choice: Choice
    error: HeldOutError
    fits: list[Factors]


def _is_noisy(holdout: Holdout) -> bool:
    """Whether most of what the baseline misses is random noise: as loud at all offsets, and unlike in each channel."""
    predicted, covered = holdout.baseline
    miss = (predicted - holdout.truth) * holdout.sound * covered
    random, total, count = random_energy(miss, holdout.team)
    # For Gaussian noise the mean modulus is 0.89 of the RMS. An aliased signal's is far less, as it falls with offset.
    mean_modulus = holdout.team.sum(float(np.abs(miss).sum())) / max(count, 1)
    return random > 0.8 * total and mean_modulus**2 * count > 0.6 * total


class Validation:
    """`silence` is the error of predicting nothing, and `missed` the share of the energy that the baseline misses.

    Fits are judged with `coupling`, if it is given, since a correction changes what they should fit.
    """

    def __init__(self, problem: Problem, robust: bool, rank: int, coupling: float | None) -> None:
        hints = problem.layout.hints
        self.coupling = coupling
        self.cold_sweeps = hints.cold_sweeps
        model = None
        if robust:
            # Screening against the stack alone leaves the weak outliers in, and they would sway the scores.
            outliers = problem.outliers()
            model = problem.fit(SCREENING._replace(rank=min(rank, SCREENING.rank)), outliers, SCREENING_SWEEPS).factors
            problem = problem.rejecting(outliers.rejected)
        count = min(MOST_HOLDOUTS, -(-hints.scored_shots // problem.shots.held_out_count))
        self.holdouts = [Holdout(problem, model, number) for number in range(count)]
        self.previous: list[Factors | None] = [None] * count
        self.silence = HeldOutError(np.concatenate([holdout.energies(0 * holdout.truth) for holdout in self.holdouts]))
        self.baseline = HeldOutError(
            np.concatenate([holdout.energies(holdout.baseline[0]) for holdout in self.holdouts])
        )
        self.missed = self.baseline.total / self.silence.total
        self.is_noisy = _is_noisy(self.holdouts[0])

    def attempt(self, choice: Choice, warm: Candidate | None = None, sweeps: int = 0) -> Candidate:
        if choice.length:
            warm, sweeps = None, GAUSSIAN_TRIAL_SWEEPS
        elif not choice.smoothing:
            # Low rank alone fills a gap so slowly that any warm start would gain by its further sweeps.
            warm, sweeps = None, UNSMOOTHED_SWEEPS
        elif warm and choice.smoothing < min(warm.choice.smoothing, LIGHT_SMOOTHING):
            # A warm start would keep the smoothness that it no longer pays for.
            warm, sweeps = None, LIGHTLY_SMOOTHED_SWEEPS
        sweeps = sweeps or (WARM_SWEEPS if warm else self.cold_sweeps)
        starts = warm.fits if warm else [None] * len(self.holdouts)
        fits = [
            holdout.train.fit(choice, sweeps=sweeps, warm=start, previous=previous).factors
            for holdout, start, previous in zip(self.holdouts, starts, self.previous, strict=True)
        ]
        judged_as = choice._replace(coupling=self.coupling) if self.coupling else choice
        return Candidate(choice, self.judge(fits, judged_as), fits)

    def judge(self, fits: list[Factors], corrections: Choice | None) -> HeldOutError:
        pairs = zip(self.holdouts, fits, strict=True)
        return HeldOutError(
            np.concatenate([holdout.energies(holdout.predict(fit, corrections)) for holdout, fit in pairs])
        )

    def fit_previous(self, neighbour: Problem, choice: Choice) -> None:
        """Fit the slice one frequency lower, whose subspaces the attempts with weighting favour."""
        trains = [Holdout(neighbour, None, number).train for number in range(len(self.holdouts))]
        self.previous = [train.fit(choice, sweeps=PREVIOUS_SWEEPS).factors for train in trains]

    def needs_its_rank(self, best: Candidate) -> bool:
        """Whether the weakest third of the columns holds a good part of the error's energy: no need to try without."""
        left, right = best.fits[0]
        energy = np.sort(np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0)).astype(float) ** 2
        return bool(
            energy[: len(energy) // 3].sum() / max(energy.sum(), 1e-300) > best.error.total / self.silence.total / 4
        )
