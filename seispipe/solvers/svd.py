"""Truncated SVDs of matrices that are never formed."""

from collections.abc import Callable

import numpy as np

from seispipe.solvers.factors import SIDES, Factors, Side
from seispipe.solvers.sampling.base import Observed, Sampling

Product = Callable[[Side, np.ndarray], np.ndarray]
"""`X R` for the left side and `Xᴴ L` for the right, whole."""


def truncated_svd(observed: Observed, rank: int) -> Factors:
    """Return the leading factors of the matrix that holds the data, scaled up to make up for its zeros."""
    sampling = observed.sampling
    scale = float(np.prod(sampling.shape) / max(sampling.team.sum(sampling.size), 1))
    basis = random_basis(sampling.shape[1], rank, observed.values.dtype)
    left, right = subspace_iteration(sampled_product(sampling, observed.values), basis, SIDES, passes=2)
    return Factors(left * scale**0.5, right * scale**0.5)


def sampled_product(sampling: Sampling, values: np.ndarray) -> Product:
    """Return the function that multiplies by `Aᴴ(values)`."""
    return lambda side, other: sampling.team.join(sampling.product(side, values, other))


def correct(guess: Factors, error: Product, rank: int, order: tuple[Side, Side], passes: int) -> Factors:
    """Return the leading factors of `guess − error`."""
    known = getattr(guess, order[1])[:, :rank]
    basis, sizes = random_basis(len(known), rank, known.dtype), np.linalg.norm(known, axis=0)
    # The weakest columns of a guess are rounding, which differs with the number of workers.
    (telling,) = np.nonzero(sizes > 1e-2 * sizes.max())
    basis[:, telling] = known[:, telling] / sizes[telling]
    return subspace_iteration(lambda side, other: guess.product(side, other) - error(side, other), basis, order, passes)


def random_basis(length: int, rank: int, dtype: np.dtype) -> np.ndarray:
    # Drawn column by column, so that a higher rank starts from the same columns and adds more.
    columns = np.random.default_rng(0).standard_normal((rank, length), np.float32).T
    return (columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-30)).astype(dtype, "C")


def subspace_iteration(product: Product, basis: np.ndarray, order: tuple[Side, Side], passes: int) -> Factors:
    """Return balanced factors, strongest column first, from a `basis` on the side `order[1]`."""
    first, second = order
    for _ in range(passes):
        image = orthonormal(product(first, orthonormal(basis)))
        basis = product(second, image)
    power, rotation = _principal_axes(basis)
    root = np.maximum(power, 1e-14 * power[0] + 1e-60) ** 0.25
    found = {first: _times(image, rotation * root), second: _times(basis, rotation / root)}
    return Factors(found["left"], found["right"])


def orthonormal(matrix: np.ndarray) -> np.ndarray:
    """Orthonormalise by the Gram matrix in double precision, several times quicker than QR. Null columns stay 0."""
    power, rotation = _principal_axes(matrix)
    return _times(matrix, rotation / np.sqrt(np.maximum(power, 1e-13 * power[0] + 1e-60)))


def _principal_axes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    wide = matrix.astype(np.promote_types(matrix.dtype, float))
    power, rotation = np.linalg.eigh(wide.conj().T @ wide)
    return power[::-1], rotation[:, ::-1]


def _times(matrix: np.ndarray, small: np.ndarray) -> np.ndarray:
    return (matrix @ small).astype(matrix.dtype)
