"""What the solvers return, and what they tell a callback."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seispipe.solvers.factors import Factors


@dataclass(frozen=True)
class Step:
    """One iteration of a solver. `misfit` is ψ of the model's residual, or NaN where it was not measured."""

    iteration: int
    objective: float
    misfit: float


Callback = Callable[[Step], object]


@dataclass(frozen=True, kw_only=True)
class SolverResult:
    converged: bool
    history: tuple[Step, ...]


@dataclass(frozen=True, kw_only=True)
class LowRankResult(SolverResult):
    left: np.ndarray
    right: np.ndarray

    @property
    def factors(self) -> Factors:
        return Factors(self.left, self.right)
