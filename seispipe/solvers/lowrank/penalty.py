"""The quadratic penalty on one factor, and the solve for that factor."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from seispipe.solvers.banded import banded_inverse
from seispipe.solvers.factors import SIDES, Side
from seispipe.solvers.sampling.base import Gram, Operator
from seispipe.solvers.team import Team


class Roughness:
    """The operator `DᵀD` on this member's rows of a factor. It fetches the few rows that it needs of its neighbours'.

    One that is `banded`, with two diagonals on each side, is inverted in the preconditioner.
    """

    def __init__(self, normal: sparse.csr_array, shares: list[slice], team: Team, banded: bool = False) -> None:
        self.typical = float(normal.diagonal().mean())
        self.team = team
        self.matrix = normal
        self.bands = _lower_bands(normal) if team.size == 1 and banded else None
        if team.size > 1:
            own = shares[team.member]
            needs = [np.union1d(normal[share].indices, np.arange(share.start, share.stop)) for share in shares]
            self.matrix = normal[own][:, needs[team.member]]
            self.wanted = [need[(need >= own.start) & (need < own.stop)] - own.start for need in needs]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self.team.size > 1:
            messages = [None if m == self.team.member else rows[at] for m, at in enumerate(self.wanted)]
            rows = np.concatenate([rows if part is None else part for part in self.team.exchange(messages)])
        return (self.matrix @ np.ascontiguousarray(rows).view(rows.real.dtype)).view(rows.dtype)


def _lower_bands(matrix: sparse.csr_array) -> np.ndarray:
    bands = np.zeros((3, matrix.shape[0]))
    for below, band in enumerate(bands):
        band[: max(len(band) - below, 0)] = matrix.diagonal(-below)
    return bands


@dataclass(frozen=True)
class Penalty:
    """The penalty `‖Q F‖² + μ ‖D F‖²`, where `Q` shrinks by `weight` what lies in the orthonormal `subspace`.

    `subspace` holds this member's rows.
    """

    smoothing: float = 0.0
    roughness: Roughness | None = None
    weight: float = 1.0
    subspace: np.ndarray | None = None

    @property
    def is_plain(self) -> bool:
        return self.roughness is None and self.subspace is None

    def apply(self, rows: np.ndarray, team: Team) -> np.ndarray:
        """Return `(QᴴQ + μ DᵀD) F`, in a new array."""
        if self.roughness is None:
            result = rows.copy()
        else:
            result = self.roughness(rows)
            result *= self.smoothing
            result += rows
        if self.subspace is not None:
            result -= self.subspace @ ((1 - self.weight**2) * team.sum(self.subspace.conj().T @ rows))
        return result

    def solve(
        self, gram: Gram, slope: np.ndarray, start: np.ndarray, damping: float, steps: int, team: Team
    ) -> np.ndarray:
        """Take CG `steps` on the data term plus λ/2 of the penalty, from `start`, where the former has this `slope`."""
        if self.roughness and self.roughness.bands is not None:
            # The extra 1e-5 outweighs the rounding of the bands, which could make them indefinite.
            shift = damping * (1 + 1e-5 * self.smoothing)
            inverse = banded_inverse(gram.diagonal() + shift, damping * self.smoothing * self.roughness.bands)
        else:
            inverse = gram.inverse(damping * (1 + (self.smoothing * self.roughness.typical if self.roughness else 0)))

        residual = self.apply(start, team)
        residual *= -damping
        residual -= slope
        return conjugate_gradients(Normal(gram, self, damping, team), residual, start, inverse, steps)


@dataclass(frozen=True)
class Prior:
    """The penalty on each factor, the order in which they are solved, and the CG steps for each solve."""

    penalties: Mapping[Side, Penalty] = field(default_factory=lambda: dict.fromkeys(SIDES, Penalty()))
    order: tuple[Side, Side] = SIDES
    steps: int = 3


@dataclass(frozen=True)
class Normal:
    """The matrix of one factor's normal equations."""

    gram: Gram
    penalty: Penalty
    damping: float
    team: Team

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        result = self.penalty.apply(rows, self.team)
        result *= self.damping
        result += self.gram(rows)
        return result

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(self.team.sum(float(np.vdot(first, second).real)))

    def curvature(self, rows: np.ndarray) -> float:
        """Return `dot(rows, self(rows))`, which may take only half the work this way."""
        penalty = float(np.vdot(rows, self.penalty.apply(rows, self.team)).real)
        return float(self.team.sum(self.damping * penalty + self.gram.energy(rows)))


def conjugate_gradients(
    normal: Normal, residual: np.ndarray, start: np.ndarray, precondition: Operator, steps: int
) -> np.ndarray:
    """Take preconditioned CG `steps` from `start`. `residual` is that of `start`, and is overwritten."""
    solution = start.copy()
    direction, previous = None, 0.0
    for remaining in reversed(range(steps)):
        descent = precondition(residual)
        progress = normal.dot(residual, descent)
        if direction is not None:
            direction *= progress / previous
            descent += direction
        direction, previous = descent, progress
        # The last step leaves no residual to update.
        image = normal(direction) if remaining else None
        curvature = normal.curvature(direction) if image is None else normal.dot(direction, image)
        if progress <= 0 or curvature <= 0:
            break
        if image is not None:
            image *= progress / curvature
            residual -= image
        solution += np.multiply(direction, progress / curvature, out=image)
    return solution
