"""The sampling operator `A` of matrix completion, acting on factors so that no dense matrix is formed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from seispipe.solvers.factors import Factors, Side
from seispipe.solvers.team import Team

Operator = Callable[[np.ndarray], np.ndarray]


class Gram(Protocol):
    """The data term of one factor's normal equations, on this member's rows: row `i` times its own `Gᵢ`."""

    @property
    def exact(self) -> bool:
        """Whether `inverse` is the inverse, or only a preconditioner."""

    def __call__(self, rows: np.ndarray) -> np.ndarray: ...

    def energy(self, rows: np.ndarray) -> float:
        """Return the inner product of the rows with their image."""
        return float(np.vdot(rows, self(rows)).real)

    def inverse(self, shift: float) -> Operator:
        """Return the operator that multiplies row `i` by `(Gᵢ + shift I)⁻¹`."""

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of each distinct `Gᵢ`."""


@dataclass(eq=False)
class Sampling(ABC):
    """The entries of a matrix that this member of a team holds. Their values are one flat vector.

    Factors go in whole. Products come out as this member's share of the rows, summed over the team:
    `team.join` makes them whole again.
    """

    shape: tuple[int, int]
    size: int
    team: Team
    shares: dict[Side, list[slice]]

    def share(self, side: Side) -> slice:
        return self.shares[side][self.team.member]

    def column_groups(self, rank: int) -> list[np.ndarray]:
        """Return the groups of the factors' columns that may be mixed with each other."""
        return [np.arange(rank)]

    @abstractmethod
    def sample(self, factors: Factors, out: np.ndarray | None = None) -> np.ndarray:
        """Return `A(L Rᴴ)`."""

    @abstractmethod
    def sample_at(self, factors: Factors, index: np.ndarray) -> np.ndarray:
        """Return `A(L Rᴴ)[index]`, for a few entries."""

    @abstractmethod
    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return `V R` for the left side and `Vᴴ L` for the right, where `V = Aᴴ(values)`."""

    @abstractmethod
    def gram(self, side: Side, other: np.ndarray) -> Gram:
        """Return the map `F ↦ product(side, A(F, other), other)` on this member's rows of `F`."""

    def slope(self, side: Side, values: np.ndarray, own: np.ndarray, other: np.ndarray, gram: Gram) -> np.ndarray:
        """Return the gradient of `1/2 ‖A(F, other) − values‖²` at this member's rows, `own`. `gram` is `other`'s."""
        return gram(own) - self.product(side, values, other)


class Wrapped(Sampling):
    """A sampling that samples as `plain` does, with products and Gram matrices of its own."""

    def __init__(self, plain: Sampling) -> None:
        super().__init__(plain.shape, plain.size, plain.team, plain.shares)
        self.plain = plain

    def sample(self, factors: Factors, out: np.ndarray | None = None) -> np.ndarray:
        return self.plain.sample(factors, out)

    def sample_at(self, factors: Factors, index: np.ndarray) -> np.ndarray:
        return self.plain.sample_at(factors, index)


@dataclass(frozen=True)
class Observed:
    """The observations `b`. Entries marked `dead` only pad a block: their value is 0 and means nothing."""

    sampling: Sampling
    values: np.ndarray
    dead: np.ndarray | None = None

    def residual(self, factors: Factors, out: np.ndarray | None = None) -> np.ndarray:
        """Return `A(L Rᴴ) − b`, with 0 at the dead entries."""
        out = np.empty_like(self.values) if out is None else out
        self.split_residual(factors, out)
        return out

    def split_residual(self, factors: Factors, out: np.ndarray) -> np.ndarray:
        """Write the residual to `out`, and return the model at the dead entries."""
        self.sampling.sample(factors, out)
        out -= self.values
        if self.dead is None:
            return out[:0].copy()
        model = out[self.dead]
        out[self.dead] = 0
        return model
