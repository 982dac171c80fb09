"""One face for arrays, sparse matrices, and SciPy and PyLops operators, and what probing tells of them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from seispipe.errors import InputError
from seispipe.solvers.arguments import floats

Map = Callable[[np.ndarray], np.ndarray]

# Curvelet windows are cut off at 1e-5, so their frame is tight to little better than this.
STRUCTURE_TOLERANCE = 1e-4


def energy(vector: np.ndarray) -> float:
    return float(np.vdot(vector, vector).real)


class Linear(LinearOperator):
    """A SciPy operator that finds its own structure by probing. `matrix` is set where its entries are at hand."""

    def __init__(self, shape: tuple[int, int], dtype: np.dtype, forward: Map, adjoint: Map, matrix: Any = None) -> None:
        super().__init__(dtype, shape)
        self._forward, self._backward, self.matrix = forward, adjoint, matrix

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._forward(x.ravel())

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        return self._backward(y.ravel())

    def normal(self, x: np.ndarray) -> np.ndarray:
        return self.rmatvec(self.matvec(x))

    def probe(self, seed: int = 0) -> np.ndarray:
        return _noise(self.shape[1], self.dtype, seed)

    @cached_property
    def gain(self) -> float:
        """A typical squared singular value: their mean, weighted by themselves."""
        image = self.matvec(self.probe()).astype(np.result_type(self.dtype, complex))
        size = energy(image) ** 0.5
        if not size:
            return 0.0
        unit = self.matvec(self.probe() / size)
        return float(np.linalg.norm(self.rmatvec(unit).astype(complex))) ** 2

    @cached_property
    def column_energies(self) -> np.ndarray | None:
        """The diagonal of `AᴴA`, if it has nothing off the diagonal: a restriction, a mask or a tight frame."""
        return _diagonal(self.normal, self.probe())

    @cached_property
    def row_energies(self) -> np.ndarray | None:
        """The diagonal of `A Aᴴ`, if the rows are orthogonal."""
        probe = _noise(self.shape[0], self.matvec(self.probe()).dtype, 1)
        return _diagonal(lambda y: self.matvec(self.rmatvec(y)), probe)


def identity(size: int, dtype: np.dtype) -> Linear:
    return Linear((size, size), dtype, lambda x: x, lambda y: y, sparse.eye_array(size, dtype=dtype))


def restriction(kept: np.ndarray, dtype: np.dtype) -> Linear:
    """Return the operator that takes the entries that the boolean `kept` marks from a flat vector."""
    places = np.flatnonzero(kept)

    def scatter(values: np.ndarray) -> np.ndarray:
        whole = np.zeros(kept.size, values.dtype)
        whole[places] = values
        return whole

    return Linear((places.size, kept.size), dtype, lambda x: x[places], scatter)


def as_linear(name: str, given: Any, dtype: np.dtype | None = None) -> Linear:
    """Wrap `given` as a map from vectors of `dtype`, by default its own. Real vectors stay real under a complex map."""
    if isinstance(given, Linear):
        return given
    matrix = None
    if hasattr(given, "matvec") and hasattr(given, "rmatvec"):
        shape = (int(given.shape[0]), int(given.shape[1]))
        forward, adjoint, own = _checked_pair(name, given, shape)
    else:
        matrix = _as_matrix(name, given)
        operator = aslinearoperator(matrix)
        shape, own, forward, adjoint = matrix.shape, matrix.dtype, operator.matvec, operator.rmatvec
    domain = np.dtype(dtype or own)
    if domain.kind == "c" and own.kind != "c":
        # A real PyLops operator drops the imaginary part, and NumPy would copy a real matrix to a complex one.
        return Linear(shape, domain, _by_parts(forward), _by_parts(adjoint), matrix)
    return Linear(shape, domain, forward, adjoint if domain.kind == "c" else lambda y: adjoint(y).real, matrix)


def _as_matrix(name: str, given: Any) -> Any:
    if np.ndim(given) != 2 or 0 in np.shape(given):
        raise InputError(
            f"{name} must be a 2D array, a sparse matrix, or a linear operator with matvec and rmatvec. "
            f"It is a {type(given).__name__} of shape {np.shape(given)}."
        )
    if not sparse.issparse(given):
        return floats(name, given)
    matrix = sparse.csr_array(given)
    return matrix.astype(floats(name, matrix.data).dtype)


def _checked_pair(name: str, operator: Any, shape: tuple[int, int]) -> tuple[Map, Map, np.dtype]:
    """Dot-test an operator. Return its two maps and the type it works in, which its `dtype` often understates."""

    def forward(x: np.ndarray) -> np.ndarray:
        return np.array(operator.matvec(x)).ravel()  # a copy, because some operators reuse their output

    def adjoint(y: np.ndarray) -> np.ndarray:
        return np.array(operator.rmatvec(y)).ravel()

    declared = np.result_type(getattr(operator, "dtype", None) or float, np.float32)
    probe = _noise(shape[1], np.finfo(declared).dtype, 0)
    image = floats(f"The output of {name}", forward(probe))
    try:
        back = floats(f"The output of {name}'s adjoint", adjoint(image))
    except NotImplementedError:
        raise InputError(f"{name} has no adjoint. Give the operator an rmatvec.") from None
    there, here = energy(image), float(np.vdot(probe, back).real)
    if abs(there - here) > 0.01 * there:
        raise InputError(
            f"{name} fails the dot test: <Ax, Ax> is {there:.4g}, and <x, AᴴAx> is {here:.4g}. "
            "Its rmatvec must be the conjugate transpose of its matvec, not the inverse."
        )
    return forward, adjoint, np.result_type(image, back)


def _by_parts(real_map: Map) -> Map:
    return lambda z: real_map(z.real.copy()) + 1j * real_map(z.imag.copy())


def _noise(size: int, dtype: np.dtype, seed: int) -> np.ndarray:
    parts = np.random.default_rng(seed).standard_normal((2, size))
    return (parts[0] + 1j * parts[1] if dtype.kind == "c" else parts[0]).astype(dtype)


def _diagonal(hermitian: Map, probe: np.ndarray) -> np.ndarray | None:
    diagonal = hermitian(np.ones_like(probe)).real
    size = np.abs(diagonal).max()
    # Entry by entry, so that a few loud rows cannot hide the coupling among the quiet ones.
    allowed = STRUCTURE_TOLERANCE * np.abs(diagonal) + 10 * np.finfo(diagonal.dtype).eps * size
    return np.maximum(diagonal, 0) if (np.abs(hermitian(probe) - diagonal * probe) <= allowed).all() else None
