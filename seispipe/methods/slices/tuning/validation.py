"""Trying a choice of settings on each set of held-out shots."""

from typing import NamedTuple

import numpy as np

from seispipe.methods.slices.outliers.detection import Outliers
from seispipe.methods.slices.outliers.noise import random_energy
from seispipe.methods.slices.problem import Choice, Problem
from seispipe.methods.slices.shots import held_out_count
from seispipe.methods.slices.tuning.holdout import Holdout, Loss
from seispipe.solvers.results import Factors

# Small surveys hold out several sets in turn, until this many shots are scored. A line's shots are small.
SCORED_SHOTS, SCORED_LINE_SHOTS, MOST_FOLDS = 15, 48, 3
SCREENING_SWEEPS, COLD_SWEEPS, WARM_SWEEPS, CHECKING_SWEEPS, UNSMOOTHED_SWEEPS = 3, 4, 2, 14, 16
LIGHT_SMOOTHING = 3.0
SCREENING = Choice(rank=32, damping=3e-4, smoothing=10.0)


class Candidate(NamedTuple):
    choice: Choice
    loss: Loss
    fits: list[Factors]


def _is_noisy(problem: Problem, part: Holdout) -> bool:
    """Whether most of what the baseline misses is random noise: as loud at all offsets, and unlike in each channel."""
    predicted, covered = part.baseline
    miss = (predicted - part.truth) * part.sound * covered
    random, total, count = random_energy(problem, miss)
    # For Gaussian noise the mean modulus is 0.89 of the RMS. An aliased signal's is far less, as it falls with offset.
    mean_modulus = part.team.sum(float(np.abs(miss).sum())) / max(count, 1)
    return random > 0.8 * total and mean_modulus**2 * count > 0.6 * total


class Folds:
    """`silence` is the loss of predicting nothing, and `missed` the share of the energy that the baseline misses."""

    def __init__(self, problem: Problem, robust: bool, rank: int, coupling: float | None) -> None:
        is_line = problem.gathered.geometry.is_line
        self.coupling = coupling
        self.cold_sweeps = 2 * COLD_SWEEPS if is_line else COLD_SWEEPS  # a line settles more slowly
        model = None
        if robust:
            # Screening against the stack alone leaves the weak outliers in, and they would sway the scores.
            outliers = Outliers(problem.rings, problem.amplitude)
            model = problem.fit(SCREENING._replace(rank=min(rank, SCREENING.rank)), outliers, SCREENING_SWEEPS).factors
            problem = problem.without(outliers.rejected)
        scored = SCORED_LINE_SHOTS if is_line else SCORED_SHOTS
        count = min(MOST_FOLDS, -(-scored // held_out_count(len(problem.gathered.shots))))
        self.parts = [Holdout(problem, model, number) for number in range(count)]
        self.previous: list[Factors | None] = [None] * count
        self.silence = Loss(np.concatenate([part.energies(0 * part.truth) for part in self.parts]))
        self.baseline = Loss(np.concatenate([part.energies(part.baseline[0]) for part in self.parts]))
        self.missed = self.baseline.total / self.silence.total
        self.is_noisy = _is_noisy(problem, self.parts[0])

    def attempt(self, choice: Choice, warm: Candidate | None = None, sweeps: int = 0) -> Candidate:
        if not choice.smoothing:
            # Low rank alone fills a gap so slowly that any warm start would gain by its further sweeps.
            warm, sweeps = None, UNSMOOTHED_SWEEPS
        elif warm and choice.smoothing < min(warm.choice.smoothing, LIGHT_SMOOTHING):
            warm, sweeps = None, 2 * COLD_SWEEPS  # a warm start would keep the smoothness that it no longer pays for
        sweeps = sweeps or (WARM_SWEEPS if warm else self.cold_sweeps)
        starts = warm.fits if warm else [None] * len(self.parts)
        fits = [
            part.train.fit(choice, sweeps=sweeps, warm=start, previous=previous).factors
            for part, start, previous in zip(self.parts, starts, self.previous, strict=True)
        ]
        # A line's fit is judged with the corrections that it may get, since they change what it should fit.
        hoped = choice._replace(coupling=self.coupling) if self.coupling else choice
        return Candidate(choice, self.judge(fits, hoped), fits)

    def judge(self, fits: list[Factors], corrections: Choice | None) -> Loss:
        pairs = zip(self.parts, fits, strict=True)
        return Loss(np.concatenate([part.energies(part.predict(fit, corrections)) for part, fit in pairs]))

    def fit_previous(self, neighbour: Problem, choice: Choice) -> None:
        """Fit the slice one frequency lower, whose subspaces the attempts with weighting favour."""
        trains = [Holdout(neighbour, None, number).train for number in range(len(self.parts))]
        self.previous = [train.fit(choice, sweeps=COLD_SWEEPS).factors for train in trains]

    def needs_its_rank(self, best: Candidate) -> bool:
        """Whether the weakest third of the columns holds a good part of the error's energy: no need to try without."""
        left, right = best.fits[0]
        energy = np.sort(np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0)).astype(float) ** 2
        return bool(
            energy[: len(energy) // 3].sum() / max(energy.sum(), 1e-300) > best.loss.total / self.silence.total / 4
        )
