"""Truncated SVDs of matrices that are never formed."""

from collections.abc import Callable

import numpy as np

from seispipe.solvers.results import Factors
from seispipe.solvers.sampling import SIDES, Records, Side

Product = Callable[[Side, np.ndarray], np.ndarray]
"""`X R` for the left side and `Xᴴ L` for the right, whole."""


def truncated_svd(
    records: Records, rank: int, guess: Factors | None = None, order: tuple[Side, Side] = SIDES, passes: int = 1
) -> Factors:
    """The leading factors of the matrix that holds the records where there are any, and `guess` elsewhere.

    Without a guess the rest is zero, and the records are scaled up to make up for it.
    """
    sampling = records.sampling
    if guess is None:
        count = sampling.team.sum(sampling.size)
        return correct(records, records.values, None, rank, order, passes + 1, np.prod(sampling.shape) / max(count, 1))
    return correct(records, records.residual(guess), guess, rank, order, passes, -1.0)


def correct(
    records: Records,
    values: np.ndarray,
    guess: Factors | None,
    rank: int,
    order: tuple[Side, Side],
    passes: int,
    scale: float,
) -> Factors:
    """The leading factors of `guess + scale · Aᴴ(values)`."""
    sampling = records.sampling

    def product(side: Side, other: np.ndarray) -> np.ndarray:
        result = sampling.team.join(sampling.product(side, values, other)) * float(scale)
        return result if guess is None else result + factor_product(guess, side, other)

    basis = random_basis(sampling.shape[order[1] == "right"], rank, values.dtype)
    if guess is not None:
        known = getattr(guess, order[1])[:, :rank]
        sizes = np.linalg.norm(known, axis=0)
        # The weakest columns of a guess are rounding, which differs with the number of workers.
        (telling,) = np.nonzero(sizes > 1e-2 * sizes.max())
        basis[:, telling] = known[:, telling] / sizes[telling]
    return subspace_iteration(product, basis, order, passes)


def factor_product(factors: Factors, side: Side, other: np.ndarray) -> np.ndarray:
    near, far = factors if side == "left" else factors[::-1]
    return near @ (far.conj().T @ other)


def random_basis(length: int, rank: int, dtype: np.dtype) -> np.ndarray:
    # Drawn column by column, so that a higher rank starts from the same columns and adds more.
    return unit_columns(np.random.default_rng(0).standard_normal((rank, length), np.float32).T).astype(dtype, "C")


def unit_columns(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-30)


def subspace_iteration(product: Product, basis: np.ndarray, order: tuple[Side, Side], passes: int) -> Factors:
    """Balanced factors, strongest column first, from a `basis` on the side `order[1]`."""
    first, second = order
    for _ in range(passes):
        image = orthonormal(product(first, orthonormal(basis)))
        basis = product(second, image)
    power, rotation = _principal_axes(basis)
    root = np.maximum(power, 1e-14 * power[0] + 1e-60) ** 0.25
    found = {first: _times(image, rotation * root), second: _times(basis, rotation / root)}
    return Factors(found["left"], found["right"])


def orthonormal(matrix: np.ndarray) -> np.ndarray:
    """Through the Gram matrix in double precision, which is several times quicker than QR. Null columns stay 0."""
    power, rotation = _principal_axes(matrix)
    return _times(matrix, rotation / np.sqrt(np.maximum(power, 1e-13 * power[0] + 1e-60)))


def _principal_axes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    wide = matrix.astype(np.promote_types(matrix.dtype, float))
    power, rotation = np.linalg.eigh(wide.conj().T @ wide)
    return power[::-1], rotation[:, ::-1]


def _times(matrix: np.ndarray, small: np.ndarray) -> np.ndarray:
    return (matrix @ small).astype(matrix.dtype)
