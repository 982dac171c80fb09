"""The `x` step of Algorithms 1 to 3: `H x = g`, with `H = CᴴC + ρ AᴴA` and `ρ = η₁ / η₂`.

Continuation lowers both η together, so `H` is factored once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator, cg

from seispipe.errors import InputError
from seispipe.solvers.bpdn.operators import Linear, Map, energy

Method = Literal["auto", "diagonal", "cholesky", "cg"]
XStep = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From the right-hand side `g` and the last `x` to the next `x`."""

# The sides of the largest matrix that is factored unasked, and of the largest at all (2 GB in double precision).
QUICK_SIDE = 2_000
LARGEST_SIDE = 16_000
CG_TOLERANCE = 1e-6


@dataclass(frozen=True)
class NormalEquations:
    A: Linear
    C: Linear
    rho: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        frame = self.C.column_energies
        return (self.C.normal(x) if frame is None else frame * x) + self.rho * self.A.normal(x)

    @cached_property
    def operator(self) -> Linear:
        size = self.A.shape[1]
        return Linear((size, size), self.A.dtype, self, self)

    @property
    def frame(self) -> np.ndarray | None:
        """The diagonal of `CᴴC`, if that is all of it and it can be inverted."""
        energies = self.C.column_energies
        return energies if energies is not None and energies.min() > 1e-6 * energies.max() else None

    def choose(self) -> Method:
        if self._diagonal_inverse():
            return "diagonal"
        explicit = self.A.matrix is not None and (self._is_wide or self.C.matrix is not None)
        return "cholesky" if self._side <= (QUICK_SIDE if explicit else QUICK_SIDE // 4) else "cg"

    def step(self, method: Method, cg_steps: int = 5) -> XStep:
        method = self.choose() if method == "auto" else method
        if method == "cg":
            return lambda g, x: self._conjugate_gradients(g, x, cg_steps)
        inverse = self._cholesky_inverse() if method == "cholesky" else self._diagonal_inverse()
        if inverse is None:
            raise InputError(
                "x_step='diagonal' needs a tight frame as the transform, and an A with orthogonal columns or rows, "
                "such as a restriction. Leave x_step at 'auto'."
            )
        return lambda g, x: inverse(g)

    def largest_eigenvalue(self) -> float:
        """Estimate the largest eigenvalue by the power method, with a margin because that approaches from below."""
        vector = self.A.probe()
        for _ in range(40):
            vector = self(vector / energy(vector) ** 0.5)
        return 1.05 * energy(vector) ** 0.5

    @property
    def _is_wide(self) -> bool:
        """Whether Woodbury's identity applies, and leaves the smaller system."""
        return self.frame is not None and self.A.shape[0] < self.A.shape[1]

    @property
    def _side(self) -> int:
        return self.A.shape[0 if self._is_wide else 1]

    def _diagonal_inverse(self) -> Map | None:
        if (frame := self.frame) is None:
            return None
        if (columns := self.A.column_energies) is not None:
            scale = 1 / (frame + self.rho * columns)
            return lambda g: scale * g
        if np.ptp(frame) <= 1e-6 * frame.max() and (rows := self.A.row_energies) is not None:
            inner = 1 / (1 / self.rho + rows / frame.mean())
            return self._woodbury(frame, lambda y: inner * y)
        return None

    def _woodbury(self, frame: np.ndarray, inner: Map) -> Map:
        """Return `(D + ρAᴴA)⁻¹ = D⁻¹ − D⁻¹Aᴴ (I/ρ + A D⁻¹Aᴴ)⁻¹ A D⁻¹`, where `inner` applies the middle inverse."""
        return lambda g: (g - self.A.rmatvec(inner(self.A.matvec(g / frame)))) / frame

    def _cholesky_inverse(self) -> Map:
        if self._side > LARGEST_SIDE:
            raise InputError(
                f"x_step='cholesky' would factor a matrix of side {self._side:,}, and the limit is "
                f"{LARGEST_SIDE:,}. Use x_step='cg'."
            )
        A, C, frame = self.A, self.C, self.frame
        if self._is_wide and frame is not None:
            if A.matrix is None:
                inner = (A @ aslinearoperator(sparse.diags_array(1 / frame)) @ A.H) @ np.eye(self._side, dtype=A.dtype)
            else:
                inner = _dense(A.matrix @ (sparse.diags_array(1 / frame) @ A.matrix.conj().T))
            return self._woodbury(frame, _factor(inner + np.eye(self._side) / self.rho, A.dtype))
        if A.matrix is None or C.matrix is None:
            return _factor(self.operator @ np.eye(self._side, dtype=A.dtype), A.dtype)
        return _factor(_dense(C.matrix.conj().T @ C.matrix) + self.rho * _dense(A.matrix.conj().T @ A.matrix), A.dtype)

    def _conjugate_gradients(self, g: np.ndarray, x: np.ndarray, steps: int) -> np.ndarray:
        """Improve `x` by CG. SciPy stops on the size of its right-hand side, so it is asked for the change."""
        rounding = float(np.finfo(g.dtype).eps) * energy(g) ** 0.5
        return x + cg(self.operator, g - self(x), rtol=CG_TOLERANCE, atol=rounding, maxiter=steps)[0]


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _factor(matrix: np.ndarray, dtype: np.dtype) -> Map:
    matrix = (matrix if dtype.kind == "c" else matrix.real).astype(dtype)
    try:
        factor = linalg.cho_factor(matrix)
    except linalg.LinAlgError:
        # Some direction is seen by neither A nor C. A slight ridge leaves it out of x.
        ridge = np.finfo(dtype).eps ** 0.6 * matrix.diagonal().real.max()
        factor = linalg.cho_factor(matrix + ridge * np.eye(len(matrix), dtype=dtype))
    return lambda g: linalg.cho_solve(factor, g, check_finite=False)
