"""Small Hermitian systems of one pattern, solved side by side, one in each lane of the processor's vectors.

All arrays of values are flat, of float32, and for compiled callers.
"""

import numpy as np

from seispipe.solvers.compiling.lanes import WIDTH, empty_lanes, load, repeat, store
from seispipe.solvers.compiling.loops import compiled

# A complex number takes the lanes of its real part, then those of its imaginary part.
PAIR = 2 * WIDTH
# Rounding can take a pivot of a matrix with a unit diagonal below this, and even below zero.
LEAST_PIVOT = 1e-6
# A product makes this many rows at a time.
ROWS = 4


@compiled
def solve_by_lag(
    covariances: np.ndarray, lags: np.ndarray, values: np.ndarray, by_lag: np.ndarray, explained: np.ndarray
) -> None:
    """Overwrite `values` with `C⁻¹ values`. `lags[i, j]` picks the covariance of value `i` with known value `j`. Its
    first rows are the known values' `C`, of which only the lower triangle is read, and further rows are targets'.

    `values` become `C⁻¹ values`. `by_lag` gets the sum of the lower triangle of `C⁻¹` at each lag, doubled off the
    diagonal. `explained` gets the variance of each target that the known values account for.
    """
    rows, count = lags.shape
    # By Cholesky's `C = L Lᴴ`. The rows of `lower` are those of `L`, and those of `upper` are the columns of `L⁻¹`.
    row = count * PAIR
    lower, upper = empty_lanes(2 * rows * count), empty_lanes(2 * count * count)
    scales, half = empty_lanes(count), empty_lanes(2 * count)
    _factorise(covariances, lags, lower, scales)
    _invert(lower, scales, upper)
    for target in range(count, rows):
        store(explained, (target - count) * WIDTH, _dot(lower, target * row, lower, target * row, 0, count, -1.0)[0])
    for i in range(count):
        real, imag = _dot(lower, i * row, half, 0, 0, i, 1.0)
        scale = load(scales, i * WIDTH)
        store(half, i * PAIR, (load(values, i * PAIR) - real) * scale)
        store(half, i * PAIR + WIDTH, (load(values, i * PAIR + WIDTH) - imag) * scale)
    by_lag[:] = 0
    for i in range(count):
        real, imag = _dot(half, 0, upper, i * row, i, count, -1.0)
        store(values, i * PAIR, real)
        store(values, i * PAIR + WIDTH, imag)
        for j in range(i + 1):
            real, imag = _dot(upper, j * row, upper, i * row, i, count, -1.0)
            at, times = lags[i, j] * PAIR, repeat(1.0 if i == j else 2.0)
            store(by_lag, at, load(by_lag, at) + times * real)
            store(by_lag, at + WIDTH, load(by_lag, at + WIDTH) + times * imag)


def real_form(matrix: np.ndarray) -> np.ndarray:
    """Return a complex matrix as the real one that `multiply` takes."""
    blocks = np.array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    return padded(blocks.transpose(2, 0, 3, 1).reshape(2 * len(matrix), -1))


def padded(matrix: np.ndarray) -> np.ndarray:
    """Return a real matrix as `multiply` takes it: in float32, with its rows padded to a multiple of `ROWS`."""
    return np.ascontiguousarray(np.pad(matrix, ((0, -len(matrix) % ROWS), (0, 0))), np.float32)


@compiled
def multiply(matrix: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Write `matrix @ values` to `out`, with the same matrix in every lane."""
    for i in range(0, len(matrix), ROWS):
        first = second = third = fourth = repeat(0.0)
        for j in range(matrix.shape[1]):
            value = load(values, j * WIDTH)
            first, second = first + repeat(matrix[i, j]) * value, second + repeat(matrix[i + 1, j]) * value
            third, fourth = third + repeat(matrix[i + 2, j]) * value, fourth + repeat(matrix[i + 3, j]) * value
        store(out, i * WIDTH, first)
        store(out, (i + 1) * WIDTH, second)
        store(out, (i + 2) * WIDTH, third)
        store(out, (i + 3) * WIDTH, fourth)


@compiled
def _factorise(covariances: np.ndarray, lags: np.ndarray, lower: np.ndarray, scales: np.ndarray) -> None:
    """Factorise by Cholesky, in columns, whose entries are independent. `scales` gets the diagonal's reciprocals."""
    row = lags.shape[1] * PAIR
    for j in range(lags.shape[1]):
        pivot = load(covariances, lags[j, j] * PAIR) - _dot(lower, j * row, lower, j * row, 0, j, -1.0)[0]
        store(scales, j * WIDTH, pivot)
        for at in range(j * WIDTH, (j + 1) * WIDTH):
            scales[at] = np.float32(1) / np.sqrt(max(scales[at], np.float32(LEAST_PIVOT)))
        scale = load(scales, j * WIDTH)
        for i in range(j + 1, len(lags)):
            real, imag = _dot(lower, i * row, lower, j * row, 0, j, -1.0)
            store(lower, i * row + j * PAIR, (load(covariances, lags[i, j] * PAIR) - real) * scale)
            store(lower, i * row + j * PAIR + WIDTH, (load(covariances, lags[i, j] * PAIR + WIDTH) - imag) * scale)


@compiled
def _invert(lower: np.ndarray, scales: np.ndarray, upper: np.ndarray) -> None:
    count = len(scales) // WIDTH
    row = count * PAIR
    for i in range(count):
        store(upper, i * row + i * PAIR, load(scales, i * WIDTH))
        store(upper, i * row + i * PAIR + WIDTH, repeat(0.0))
        scale = repeat(-1.0) * load(scales, i * WIDTH)
        for j in range(i):
            real, imag = _dot(lower, i * row, upper, j * row, j, i, 1.0)
            store(upper, j * row + i * PAIR, real * scale)
            store(upper, j * row + i * PAIR + WIDTH, imag * scale)


@compiled
def _dot(
    first: np.ndarray, first_row: int, second: np.ndarray, second_row: int, start: int, stop: int, sign: float
) -> tuple:
    """Return the dot product of two rows from `start` to `stop`. A `sign` of −1 conjugates the second."""
    reals = imags = real_imag = imag_real = repeat(0.0)
    for at in range(start * PAIR, stop * PAIR, PAIR):
        a, b = load(first, first_row + at), load(first, first_row + at + WIDTH)
        c, d = load(second, second_row + at), load(second, second_row + at + WIDTH)
        reals, imags, real_imag, imag_real = reals + a * c, imags + b * d, real_imag + a * d, imag_real + b * c
    return reals - repeat(sign) * imags, imag_real + repeat(sign) * real_imag
