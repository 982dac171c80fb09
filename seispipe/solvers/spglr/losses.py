"""The smooth misfits of LR-BPDN. Each is a sum over the entries that is minimised, and a ψ that is budgeted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from seispipe.solvers.projections import chunks, measure, student_misfit, typical_size
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.team import Team

Smooth = Literal["l2", "student"]

# Student's scale, as a share of a typical record. A residual much larger than that barely pulls.
STUDENT_SPREAD = 0.7


@dataclass(frozen=True)
class LeastSquares:
    """The loss `‖r‖² / 2`. Its ψ is `‖r‖`, along which the Pareto curve is nearly straight."""

    def total(self, residual: np.ndarray, team: Team) -> float:
        return measure(residual, "l2", team) ** 2 / 2

    def to_gradient(self, residual: np.ndarray) -> None:
        """Overwrite the residual with the sum's gradient."""

    def misfit(self, total: float) -> float:
        return (2 * total) ** 0.5

    def slope(self, total: float) -> float:
        """Return the derivative of ψ with respect to the sum."""
        return 1 / self.misfit(total)


@dataclass(frozen=True)
class StudentT:
    """The loss `s² ψ / 2` with `ψ = Σ log(1 + |r|² / s²)`, so that small residuals are least squares."""

    scale: float

    def total(self, residual: np.ndarray, team: Team) -> float:
        return student_misfit(residual, self.scale, team) * self.scale**2 / 2

    def to_gradient(self, residual: np.ndarray) -> None:
        for at in chunks(residual.size):
            residual[at] *= np.square(self.scale / np.hypot(np.abs(residual[at]), self.scale))

    def misfit(self, total: float) -> float:
        return total * self.slope(total)

    def slope(self, total: float) -> float:
        return 2 / self.scale**2


Loss = LeastSquares | StudentT


def loss_for(observed: Observed, misfit: Smooth, scale: float | None = None) -> Loss:
    return LeastSquares() if misfit == "l2" else StudentT(scale or student_scale(observed))


def student_scale(observed: Observed) -> float:
    return STUDENT_SPREAD * typical_size(observed.values, observed.sampling.team)
