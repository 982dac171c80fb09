"""One slice of scattered traces, made ready for Algorithm 4 with any misfit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.scattered.outliers import TraceOutliers, loud_entries
from seispipe.settings import Auto, Settings
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.gaussian import BRISK, gaussian_bcd
from seispipe.solvers.lowrank.misfits import Budget, Misfit, Student
from seispipe.solvers.projections import measure
from seispipe.solvers.results import LowRankResult
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.sampling.interpolated.traces import InterpolatedTraces


@dataclass(frozen=True, eq=False)
class TraceProblem:
    """One slice's `values`, in a `unit` that keeps their squares within single precision.

    `suspect` marks the traces that looked noisy in time, and `rejected` the outliers known so far.
    """

    scatter: Scatter
    values: np.ndarray
    unit: float
    suspect: np.ndarray
    rejected: np.ndarray

    @classmethod
    def of(cls, scatter: Scatter, values: np.ndarray, suspect: np.ndarray, settings: Settings) -> "TraceProblem":
        sizes = np.abs(values[values != 0])
        unit = float(2 ** np.round(np.log2(np.median(sizes)))) if len(sizes) else 1.0
        values = (values.astype(complex) / unit).astype(np.complex64)
        if not settings.is_robust:
            return cls(scatter, values, unit, np.zeros_like(suspect), np.zeros_like(suspect))
        return cls(scatter, values, unit, suspect, suspect | loud_entries(scatter, values))

    def subset(self, rows: np.ndarray, scatter: Scatter | None = None) -> "TraceProblem":
        """Return the problem on these rows. Slices can share their `scatter`, with all that it has worked out."""
        scatter = self.scatter[rows] if scatter is None else scatter
        return TraceProblem(scatter, self.values[rows], self.unit, self.suspect[rows], self.rejected[rows])

    def rejecting(self, rejected: np.ndarray) -> "TraceProblem":
        return replace(self, rejected=rejected)

    @cached_property
    def rms(self) -> float:
        sound = self.values[~self.rejected]
        return float(np.linalg.norm(sound.astype(complex)) / np.sqrt(max(len(sound), 1))) or 1.0

    def outliers(self, patience: int) -> TraceOutliers:
        return TraceOutliers(self.scatter, self.values, self.suspect, self.rejected, patience)

    def fit(
        self,
        sampling: InterpolatedTraces,
        start: Factors | int,
        damping: float,
        misfit: Misfit,
        sweeps: int,
        steps: int,
    ) -> tuple[LowRankResult, np.ndarray]:
        """Run Algorithm 4, and return its result and `W`: the records, as the misfit has repaired them."""
        repaired, observed = np.empty_like(self.values), Observed(sampling, self.values)
        result = gaussian_bcd(
            observed,
            start,
            damping=damping,
            rms=self.rms,
            misfit=misfit,
            sweeps=sweeps,
            steps=steps,
            pace=BRISK,
            out=repaired,
        )
        return result, repaired

    def sigma(self, settings: Settings, residual: np.ndarray) -> float | Auto:
        """Return the misfit's budget in the data's unit. If none is given, it is read off a first fit's residual."""
        if settings.sigma != "auto" or settings.misfit in ("l0", "student"):
            return settings.sigma
        if settings.misfit == "l1":
            return measure(residual[self.rejected], "l1") * self.unit
        # Random noise is what the nearest channel does not share.
        shared = abs(np.vdot(residual[self.scatter.around(np.arange(len(residual)))[:, 0]], residual))
        energy = max(float(np.vdot(residual, residual).real - shared), 0)
        return float(np.sqrt(energy if settings.misfit == "l2" else energy / len(residual))) * self.unit

    def misfit(self, name: str, sigma: float | Auto, patience: int) -> Misfit:
        if name == "student":
            return Student()
        if sigma == "auto":
            return self.outliers(patience)
        return Budget(name, sigma if name == "l0" else sigma / self.unit)  # type: ignore[arg-type]
