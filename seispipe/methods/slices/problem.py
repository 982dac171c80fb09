"""One slice made ready to fit: screened for outliers, stacked, and able to run Algorithm 4 with any choice."""

from dataclasses import dataclass, replace

import numpy as np

from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.layouts.base import Layout
from seispipe.methods.slices.layouts.priors import make_prior, offset_gains
from seispipe.methods.slices.outliers.detection import Outliers
from seispipe.methods.slices.outliers.rings import Rings
from seispipe.methods.slices.outliers.screening import screen
from seispipe.methods.slices.shots import LiveShots
from seispipe.methods.slices.stack import stack_by_offset
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.bcd import bcd
from seispipe.solvers.lowrank.gaussian import gaussian_bcd
from seispipe.solvers.lowrank.misfits import Ignoring, Misfit
from seispipe.solvers.results import LowRankResult
from seispipe.solvers.sampling.weighted import Weighted, amplify

# Continuation starts with λμ at about this share of ‖b‖. The first, stiff fits cannot bend to the outliers
# that screening missed.
FIRST_DAMPING = 2e-3
# Where the stack is poor it missed more of them, so the start is stiffer.
STIFF = 1.5
POOR_STACK = 0.04
# Under the Gaussian prior a gap goes on filling long after the records are fitted, which no change would show.
GAUSSIAN_SWEEPS = 30


@dataclass(frozen=True, eq=False)
class Problem:
    """A slice that is ready to fit. `w` is the one buffer for `A(W)`, which it shares with its subsets.

    `amplitude` is the median size of the records in each ring, and `unstacked` the share of the energy that the stack
    misses. `rejected` marks the outliers known so far, in the shape of `shots.values`.
    """

    layout: Layout
    rings: Rings
    amplitude: np.ndarray
    w: np.ndarray
    rejected: np.ndarray
    unstacked: float = 0.0
    whole: "Problem | None" = None

    @classmethod
    def of(cls, layout: Layout, robust: bool) -> "Problem":
        """Prepare a slice, and screen it for outliers if the misfit is `robust`."""
        values, rings = layout.shots.values, Rings.of(layout)
        amplitude, w = rings.medians(values), np.empty(values.size, np.complex64)
        if not robust:
            return cls(layout, rings, amplitude, w, np.zeros(values.shape, bool))
        return cls(layout, rings, amplitude, w, *screen(layout, rings, amplitude, w))

    @property
    def shots(self) -> LiveShots:
        return self.layout.shots

    def rejecting(self, rejected: np.ndarray) -> "Problem":
        """Return the problem with these outliers in place of its own."""
        return replace(self, rejected=rejected.reshape(self.shots.values.shape))

    def subset(self, keep: np.ndarray) -> "Problem":
        """Return the problem on the shots that `keep` marks, with the same λ for the same damping."""
        rejected = self.rejected[self.shots.index_of(keep)]
        return replace(self, layout=self.layout.subset(keep), rejected=rejected, w=self.w[: rejected.size], whole=self)

    def outliers(self) -> Outliers:
        """Return the misfit that finds them anew at each sweep."""
        return Outliers(self.rings, self.amplitude)

    @property
    def norm(self) -> float:
        """‖b‖ without the outliers, which would otherwise set λ."""
        return self.whole.norm if self.whole else self._sound_norm or 1.0

    @cached
    def _sound_norm(self) -> float:
        sound = self.w.reshape(self.shots.values.shape)
        sound[:] = self.shots.values
        sound[self.rejected] = 0
        parts = sound.view(np.float32)
        return float(np.sqrt(self.shots.team.sum(np.einsum("ijk,ijk->i", parts, parts).sum(dtype=float))))

    @cached
    def _stack(self) -> np.ndarray:
        return stack_by_offset(self.shots, self.rejected)

    def stack_model(self, rank: int) -> Factors:
        return self.layout.stack_factors(self._stack, rank)

    def filled_in(self, factors: Factors) -> np.ndarray:
        """Return the records, with the model where they are dead or rejected. The next fit overwrites the array."""
        self.ignoring().step(self.layout.observed(), factors, self.w)
        return self.w

    def fit(
        self,
        choice: Choice,
        misfit: Misfit | None = None,
        sweeps: int | None = None,
        warm: Factors | None = None,
        previous: Factors | None = None,
    ) -> LowRankResult:
        """Algorithm 4, from `warm` or else with continuation. With no `misfit`, the known outliers stay rejected."""
        if choice.length:
            return self._fit_under_gaussian_prior(choice, misfit or self.ignoring(), sweeps or GAUSSIAN_SWEEPS)
        damping = choice.damping * self.norm
        first_damping = 0.0 if warm else self._first_damping(choice, is_searching=misfit is not None)
        observed, start = self.layout.observed_for_sweeps(choice.reciprocity), self._start(choice.rank, warm)
        gains = self._gains(choice.balancing) if choice.balancing else None
        if gains:
            observed = replace(observed, sampling=Weighted(observed.sampling, gains))
            start, previous = amplify(start, gains, -1), previous and amplify(previous, gains, -1)
        result = bcd(
            observed,
            start,
            damping=damping,
            first_damping=first_damping,
            misfit=misfit or self.ignoring(),
            prior=make_prior(self.layout, choice, previous),
            sweeps=sweeps,
            tolerance=None,
            out=self.w,
        )
        return replace(result, **amplify(result.factors, gains)._asdict()) if gains else result

    def _fit_under_gaussian_prior(self, choice: Choice, misfit: Misfit, sweeps: int) -> LowRankResult:
        sampling = self.layout.interpolated(choice.length, choice.reciprocity)
        observed, shots = replace(self.layout.observed(), sampling=sampling), (self.whole or self).shots
        rms = self.norm / np.sqrt(len(shots.stations) * np.prod(shots.geometry.shot_shape))
        result = gaussian_bcd(
            observed, choice.rank, damping=choice.damping, rms=float(rms), misfit=misfit, sweeps=sweeps, out=self.w
        )
        return replace(result, **sampling.on_grid(result.factors)._asdict())

    def ignoring(self) -> Ignoring:
        """Return the misfit under which the known outliers stay rejected."""
        return Ignoring(self.shots.with_dead(self.rejected))

    def _first_damping(self, choice: Choice, is_searching: bool) -> float:
        stiffness = max(FIRST_DAMPING, STIFF * (self.unstacked - POOR_STACK)) if is_searching else FIRST_DAMPING
        return min(stiffness / (0.2 + choice.smoothing), 0.1) * self.norm

    def _start(self, rank: int, guess: Factors | None) -> Factors:
        """Return the truncated SVD of the records, with the stack, or a `guess`, where there are none."""
        if guess is not None and guess.rank >= rank:
            return Factors(guess.left[:, :rank].copy(), guess.right[:, :rank].copy())
        guess = guess or self.stack_model(rank)
        residual = self.layout.observed().residual(guess, self.w)
        residual[self.rejected.ravel()] = 0
        return self.layout.start(guess, residual, rank)

    def _gains(self, balancing: float) -> Factors:
        """Return gains that about keep ‖b‖, and with it the meaning of the damping."""
        along_x, along_y = offset_gains(self.layout, self.amplitude, balancing)
        typical = self.amplitude[self.rings.table].astype(float)
        ratio = np.linalg.norm(typical / np.outer(along_y, along_x)) / max(float(np.linalg.norm(typical)), 1e-300)
        scale = np.float32(np.sqrt(ratio or 1.0))
        return self.layout.gains(along_x * scale, along_y * scale)
