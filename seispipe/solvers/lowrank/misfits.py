"""The `W` step of Algorithm 4, for each measure of misfit."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from seispipe.solvers.projections import Ball, chunks, find_level, measure, project_at
from seispipe.solvers.results import Factors
from seispipe.solvers.sampling.base import Records


class Gap(NamedTuple):
    """`‖W − L Rᴴ‖` over the records, and ψ of the model's residual. NaN where the step did not measure them."""

    norm: float = np.nan
    misfit: float = np.nan


class Misfit(ABC):
    """After a step, `level` is the level of its projection and `rejected` the entries that it left out."""

    level = np.inf
    rejected = np.empty(0, np.intp)

    @abstractmethod
    def step(self, records: Records, factors: Factors, out: np.ndarray) -> Gap:
        """Write `W = b + proj(A(L Rᴴ) − b)` to `out`. At a dead entry `W` is the model."""


class Shrinking(Misfit):
    """A misfit that acts entry by entry on the residual, once it has seen all of it."""

    @abstractmethod
    def survey(self, records: Records, residual: np.ndarray) -> float:
        """Set `level`, and return ψ of the residual."""

    @abstractmethod
    def allow(self, residual: np.ndarray) -> np.ndarray:
        """The part of the residual that `W` takes up."""

    def step(self, records: Records, factors: Factors, out: np.ndarray) -> Gap:
        at_dead = records.split_residual(factors, out)
        misfit = self.survey(records, out)
        gap = 0.0
        for at in chunks(out.size):
            allowed = self.allow(out[at])
            out[at] -= allowed
            gap += float(np.vdot(out[at], out[at]).real)
            np.add(records.values[at], allowed, out=out[at])
        if records.dead is not None:
            out[records.dead] = at_dead
        return Gap(float(np.sqrt(records.sampling.team.sum(gap))), misfit)


class Budget(Shrinking):
    """`ψ(A(W) − b) ≤ σ`."""

    def __init__(self, ball: Ball, sigma: float) -> None:
        self.ball, self.sigma = ball, sigma

    def survey(self, records: Records, residual: np.ndarray) -> float:
        team = records.sampling.team
        self.level = find_level(residual, self.ball, self.sigma, team)
        if self.ball == "l0" and self.sigma:
            found = (at.start + np.flatnonzero(np.abs(residual[at]) > self.level) for at in chunks(residual.size))
            self.rejected = np.concatenate([Misfit.rejected, *found])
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

    def survey(self, records: Records, residual: np.ndarray) -> float:
        team = records.sampling.team
        self.level = self.scale or self.SPREAD * typical_size(residual, records)
        ratios = (np.abs(residual[at]) / self.level for at in chunks(residual.size))
        return float(team.sum(sum(float(np.log1p(np.square(ratio, dtype=float)).sum()) for ratio in ratios)))

    def allow(self, residual: np.ndarray) -> np.ndarray:
        return student_share(residual, self.level)


def student_share(residual: np.ndarray, scale: float) -> np.ndarray:
    modulus = np.abs(residual)
    return residual * np.square(modulus / np.hypot(modulus, scale))


def typical_size(values: np.ndarray, records: Records) -> float:
    """The geometric mean of the nonzero moduli: nearly as robust as the median, and a plain sum over a team."""
    tally = np.zeros(2)
    for at in chunks(values.size):
        modulus = np.abs(values[at])
        modulus = modulus[modulus > 0]
        tally += modulus.size, np.log(modulus).sum(dtype=float)
    count, total = records.sampling.team.sum(tally)
    return float(np.exp(total / count)) if count else 1.0


class Ignoring(Misfit):
    """The ℓ0 step once the outliers are known. With few of them it skips the residual, a third of a sweep."""

    def __init__(self, rejected: np.ndarray) -> None:
        self.rejected = rejected

    def step(self, records: Records, factors: Factors, out: np.ndarray) -> Gap:
        index = self.rejected if records.dead is None else np.union1d(self.rejected, np.flatnonzero(records.dead))
        sampling = records.sampling
        few = index.size * factors.rank < max(out.size, 1 << 12)
        model = sampling.sample_at(factors, index) if few else sampling.sample(factors, out)[index]
        out[:] = records.values
        out[index] = model
        return Gap()
