"""The `W` step of Algorithm 4, for each measure of misfit."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from seispipe.solvers.factors import Factors
from seispipe.solvers.projections import Ball, chunks, find_level, measure, project_at, student_misfit, typical_size
from seispipe.solvers.sampling.base import Observed


class Gap(NamedTuple):
    """The outcome of a `W` step: `‖W − L Rᴴ‖` over the data, and ψ of the model's residual. NaN if not measured."""

    norm: float = np.nan
    misfit: float = np.nan


class Misfit(ABC):
    """A `W` step. Afterwards `level` is that of its projection, and `rejected` marks the outliers, if it names any."""

    level = np.inf
    rejected: np.ndarray | None = None

    @abstractmethod
    def step(self, observed: Observed, factors: Factors, out: np.ndarray) -> Gap:
        """Write `W = b + proj(A(L Rᴴ) − b)` to `out`. At a dead entry `W` is the model."""

    def start(self, observed: Observed, factors: Factors, out: np.ndarray) -> None:
        """Take the step before the first sweep, which need not measure anything."""
        self.step(observed, factors, out)


class Shrinking(Misfit):
    """A misfit that acts entry by entry on the residual, once it has seen all of it."""

    @abstractmethod
    def assess(self, observed: Observed, residual: np.ndarray) -> float:
        """Set `level`, and return ψ of the residual."""

    @abstractmethod
    def allow(self, residual: np.ndarray) -> np.ndarray:
        """Return the part of the residual that `W` takes up."""

    def step(self, observed: Observed, factors: Factors, out: np.ndarray) -> Gap:
        at_dead = observed.split_residual(factors, out)
        misfit = self.assess(observed, out)
        gap = 0.0
        for at in chunks(out.size):
            allowed = self.allow(out[at])
            out[at] -= allowed
            gap += float(np.vdot(out[at], out[at]).real)
            np.add(observed.values[at], allowed, out=out[at])
        if observed.dead is not None:
            out[observed.dead] = at_dead
        return Gap(float(np.sqrt(observed.sampling.team.sum(gap))), misfit)


class Budget(Shrinking):
    """The constraint `ψ(A(W) − b) ≤ σ`."""

    def __init__(self, ball: Ball, sigma: float) -> None:
        self.ball, self.sigma = ball, sigma

    def assess(self, observed: Observed, residual: np.ndarray) -> float:
        team = observed.sampling.team
        self.level = find_level(residual, self.ball, self.sigma, team)
        if self.ball == "l0" and self.sigma:
            self.rejected = np.empty(residual.size, bool) if self.rejected is None else self.rejected
            for at in chunks(residual.size):
                self.rejected[at] = np.abs(residual[at]) > self.level
        return measure(residual, self.ball, team)

    def allow(self, residual: np.ndarray) -> np.ndarray:
        return project_at(residual, self.ball, self.level)


class Student(Shrinking):
    """Student's t, `Σ log(1 + |r|² / s²)`, by reweighting: `W` takes up the share `|r|² / (s² + |r|²)` of `r`.

    Without a `scale`, `s` follows the residual, as `SPREAD` times its median size.
    """

    SPREAD = 12.0

    def __init__(self, scale: float | None = None) -> None:
        self.scale = scale

    def assess(self, observed: Observed, residual: np.ndarray) -> float:
        team = observed.sampling.team
        self.level = self.scale or self.SPREAD * typical_size(residual, team)
        return student_misfit(residual, self.level, team)

    def allow(self, residual: np.ndarray) -> np.ndarray:
        return student_share(residual, self.level)


def student_share(residual: np.ndarray, scale: float) -> np.ndarray:
    modulus = np.abs(residual)
    return residual * np.square(modulus / np.hypot(modulus, scale))


class Ignoring(Misfit):
    """The ℓ0 step once the outliers are known. With few of them it skips the residual, a third of a sweep.

    `ignored` marks those and the dead entries.
    """

    def __init__(self, ignored: np.ndarray) -> None:
        self._index = np.flatnonzero(ignored)

    def step(self, observed: Observed, factors: Factors, out: np.ndarray) -> Gap:
        index, sampling = self._index, observed.sampling
        few = index.size * factors.rank < max(out.size, 1 << 12)
        model = sampling.sample_at(factors, index) if few else sampling.sample(factors, out)[index]
        out[:] = observed.values
        out[index] = model
        return Gap()
