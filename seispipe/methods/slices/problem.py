"""One slice made ready to fit: screened for outliers, stacked, and able to run Algorithm 4 with any settings."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seispipe.geometry.matricization import MidpointOffset
from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.outliers.detection import LOUD, Outliers, exceeding
from seispipe.methods.slices.outliers.rings import Rings
from seispipe.methods.slices.predictions import baseline_part, line_product
from seispipe.methods.slices.priors import gain_factors, make_prior, offset_gains
from seispipe.methods.slices.shots import Gathered
from seispipe.methods.slices.stack import stack, stack_factors, subtract, without_majorities
from seispipe.solvers.lowrank.bcd import CONTINUATION, MOST_SWEEPS, bcd
from seispipe.solvers.lowrank.misfits import Ignoring, Misfit
from seispipe.solvers.results import Factors, LowRankResult
from seispipe.solvers.sampling.base import Records
from seispipe.solvers.sampling.weighted import Balanced, amplify
from seispipe.solvers.svd import correct, sampled_product

# Continuation starts with λμ at about this share of ‖b‖. The first, stiff fits cannot bend to the outliers
# that screening missed.
FIRST_DAMPING = 2e-3
# Where the stack is poor it missed more of them, so the start is stiffer.
STIFF = 1.5
POOR_STACK = 0.04


class Choice(NamedTuple):
    """The settings of a fit, none of them `auto`."""

    rank: int
    damping: float
    smoothing: float
    curvature: float = 0.6
    reciprocity: bool = False
    balancing: float = 0.0
    weighting: float = 1.0
    blend: float = 0.0
    coupling: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """`rejected` are the outliers known so far. `unstacked` is the share of the energy that the stack misses.

    `repaired` is the one buffer for `A(W)`, which a problem shares with its subsets.
    """

    gathered: Gathered
    rings: Rings
    amplitude: np.ndarray
    rejected: np.ndarray
    repaired: np.ndarray
    unstacked: float = 0.0
    whole: "Problem | None" = None

    @classmethod
    def of(cls, gathered: Gathered, robust: bool) -> "Problem":
        """A robust problem rejects what is loud for its offset, then what stands out from the stack of the rest."""
        rings = Rings.of(gathered)
        amplitude = rings.medians(gathered.values)
        problem = cls(gathered, rings, amplitude, Misfit.rejected, np.empty(gathered.values.size, np.complex64))
        if not robust:
            return problem
        loud = exceeding(gathered.values, rings, np.where(amplitude > 0, LOUD * amplitude, np.inf))
        problem = problem.without(loud)
        subtract(gathered, problem.stacked, problem.repaired.reshape(gathered.values.shape))
        found = Outliers(rings, amplitude).find(gathered.records(), problem.repaired)
        typical = [float(np.linalg.norm(size[rings.table])) for size in (rings.medians(problem.repaired), amplitude)]
        unstacked = min(typical[0] / max(typical[1], 1e-30), 1) ** 2
        found = without_majorities(gathered, problem.repaired, found, loud)
        return replace(problem, rejected=found, unstacked=unstacked)

    def without(self, rejected: np.ndarray) -> "Problem":
        return replace(self, rejected=rejected)

    def subset(self, keep: np.ndarray) -> "Problem":
        """The problem on the shots that `keep` marks, with the same λ for the same damping."""
        gathered = self.gathered.subset(keep)
        rejected = np.flatnonzero(self.mask(self.rejected)[self.gathered.index_of(keep)])
        return replace(
            self, gathered=gathered, rejected=rejected, repaired=self.repaired[: gathered.values.size], whole=self
        )

    def mask(self, index: np.ndarray) -> np.ndarray:
        mask = np.zeros(self.gathered.values.shape, bool)
        mask.ravel()[index] = True
        return mask

    def left_out(self) -> np.ndarray:
        """The entries that are dead or rejected."""
        mask = self.mask(self.rejected)
        return mask if self.gathered.dead is None else mask | self.gathered.dead

    @cached
    def stacked(self) -> np.ndarray:
        return stack(self.gathered, self.left_out())

    @cached
    def _sound_norm(self) -> float:
        self.repaired[:] = self.gathered.values.ravel()
        self.repaired[self.rejected] = 0
        by_shot = self.repaired.reshape(self.gathered.values.shape).view(np.float32)
        energy = np.einsum("ijk,ijk->i", by_shot, by_shot).sum(dtype=float)
        return float(np.sqrt(self.gathered.team.sum(energy)))

    @property
    def norm(self) -> float:
        """‖b‖ without the outliers, which would otherwise set λ."""
        return self.whole.norm if self.whole else self._sound_norm or 1.0

    def gains(self, balancing: float) -> Factors:
        """Scaled so that balancing about keeps ‖b‖, and with it the meaning of the damping."""
        along_x, along_y = offset_gains(self.gathered, self.amplitude, balancing)
        typical = self.amplitude[self.rings.table].astype(float)
        ratio = np.linalg.norm(typical / np.outer(along_y, along_x)) / max(float(np.linalg.norm(typical)), 1e-300)
        scale = np.float32(np.sqrt(ratio or 1.0))
        return gain_factors(self.gathered, along_x * scale, along_y * scale)

    def stack_model(self, rank: int) -> Factors:
        return stack_factors(self.gathered, self.stacked, rank)

    def start(self, rank: int, guess: Factors | None = None) -> Factors:
        """The truncated SVD of the records, with the stack, or a `guess`, where there are none."""
        if guess is not None and guess.rank >= rank:
            return Factors(guess.left[:, :rank].copy(), guess.right[:, :rank].copy())
        guess = guess or self.stack_model(rank)
        gathered, records = self.gathered, self.gathered.records()
        records.residual(guess, self.repaired)[self.rejected] = 0
        if not isinstance(gathered.layout, MidpointOffset):
            return correct(guess, sampled_product(records.sampling, self.repaired), rank, gathered.order, passes=1)
        # A line's missing shots are diagonals of its matrix. Left blank, their pattern would pass for signal.
        missing = np.argwhere(~gathered.live)
        error = np.concatenate([self.repaired, baseline_part(gathered, self.repaired, missing)[0].ravel()])
        product = line_product(gathered.layout, np.concatenate([gathered.shots[gathered.own], missing]), error)
        return correct(guess, product, rank, gathered.order, passes=2)

    def repair(self, factors: Factors) -> None:
        """Fill `repaired` with the records, and with the model where they are dead or rejected."""
        Ignoring(self.rejected).step(self.gathered.records(), factors, self.repaired)

    def fit(
        self,
        choice: Choice,
        misfit: Misfit | None = None,
        sweeps: int | None = None,
        warm: Factors | None = None,
        previous: Factors | None = None,
    ) -> LowRankResult:
        """Algorithm 4, from `warm` or else with continuation. With no `misfit`, the known outliers are left out."""
        damping, first = choice.damping * self.norm, 0.0
        if warm is None:
            stiffness = max(FIRST_DAMPING, STIFF * (self.unstacked - POOR_STACK)) if misfit else FIRST_DAMPING
            first = min(stiffness / (0.2 + choice.smoothing), 0.1) * self.norm
            first = min(first, damping * CONTINUATION ** ((sweeps or MOST_SWEEPS) - 1))
        records, start = self.gathered.records_to_fit(choice.reciprocity), self.start(choice.rank, warm)
        gains = self.gains(choice.balancing) if choice.balancing else None
        if gains:
            records = Records(Balanced(records.sampling, gains), records.values, records.dead)
            start, previous = amplify(start, gains, -1), previous and amplify(previous, gains, -1)
        result = bcd(
            records,
            start,
            damping=damping,
            first_damping=first,
            misfit=misfit or Ignoring(self.rejected),
            prior=make_prior(self.gathered, choice.smoothing, choice.curvature, choice.weighting, previous),
            sweeps=sweeps,
            tolerance=None,
            out=self.repaired,
        )
        return replace(result, **amplify(result.factors, gains)._asdict()) if gains else result
