"""What the solvers return, and what they tell a callback."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Factors(NamedTuple):
    """`X ≈ left @ right.conj().T`."""

    left: np.ndarray
    right: np.ndarray

    @property
    def rank(self) -> int:
        return int(self.left.shape[1])


@dataclass(frozen=True)
class Step:
    """One iteration of a solver. `misfit` is ψ of the model's residual, or NaN where it was not measured."""

    iteration: int
    objective: float
    misfit: float


Callback = Callable[[Step], object]


@dataclass(frozen=True, kw_only=True)
class Result:
    converged: bool
    history: tuple[Step, ...]


@dataclass(frozen=True, kw_only=True)
class LowRankResult(Result):
    left: np.ndarray
    right: np.ndarray

    @property
    def factors(self) -> Factors:
        return Factors(self.left, self.right)
