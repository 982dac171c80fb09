"""Many small Hermitian systems of one pattern, solved side by side, one in each lane of the processor's vectors."""

from typing import NamedTuple

import numpy as np

from seispipe.solvers.compiled import compiled
from seispipe.solvers.lanes import WIDTH, load, repeat, store

# A complex number takes the lanes of its real part, then those of its imaginary part.
PAIR = 2 * WIDTH
# Rounding can take a pivot of a matrix with a unit diagonal below this, and even below zero.
LEAST_PIVOT = 1e-6


class Solved(NamedTuple):
    """With `C` the covariance of the known values: `weights` is `C⁻¹ data`, and `inverse_by_lag` has the sum of the
    lower triangle of `C⁻¹` at each lag, doubled off the diagonal, laid out as the covariances are.

    `explained` is the variance of each target that the known values account for. Each has a column for each system.
    """

    weights: np.ndarray
    inverse_by_lag: np.ndarray
    explained: np.ndarray


def solve_by_lag(covariances: np.ndarray, lags: np.ndarray, data: np.ndarray) -> Solved:
    """`covariances` has two rows for each lag, its real and its imaginary part, and a column for each system.

    `lags[i, j]` is the lag from known value `j` to value `i`. Its first rows are those of the known values, of which
    only the lower triangle is read, and any further rows are those of targets. `data` is complex.
    """
    count, systems = data.shape
    table = _in_lanes(covariances)
    values = _in_lanes(np.stack([data.real, data.imag], axis=1).reshape(2 * count, systems))
    by_lag, explained = np.zeros_like(table), np.empty((len(table), len(lags) - count, WIDTH), np.float32)
    _solve(table, lags, values, by_lag, explained)
    weights = _in_columns(values, systems)
    return Solved(weights[::2] + 1j * weights[1::2], _in_columns(by_lag, systems), _in_columns(explained, systems))


def _in_lanes(rows: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(rows), -(-rows.shape[1] // WIDTH) * WIDTH), np.float32)
    padded[:, : rows.shape[1]] = rows
    return np.ascontiguousarray(padded.reshape(len(rows), -1, WIDTH).swapaxes(0, 1))


def _in_columns(lanes: np.ndarray, systems: int) -> np.ndarray:
    return lanes.swapaxes(0, 1).reshape(lanes.shape[1], len(lanes) * WIDTH)[:, :systems]


@compiled
def _solve(table: np.ndarray, lags: np.ndarray, values: np.ndarray, by_lag: np.ndarray, explained: np.ndarray) -> None:
    """By Cholesky's `C = L Lᴴ`. The rows of `lower` are those of `L`, and those of `upper` are the columns of `L⁻¹`."""
    rows, count = lags.shape
    lower, upper = np.empty((rows, count * PAIR), np.float32), np.empty((count, count * PAIR), np.float32)
    scales, half = np.empty((count, WIDTH), np.float32), np.empty(count * PAIR, np.float32)
    for batch in range(len(table)):
        _factorise(table[batch], lags, lower, scales)
        _invert(lower, scales, upper)
        for target in range(count, rows):
            store(explained[batch], (target - count) * WIDTH, _dot(lower[target], lower[target], 0, count, -1.0)[0])
        for i in range(count):
            real, imag = _dot(lower[i], half, 0, i, 1.0)
            scale = load(scales, i * WIDTH)
            store(half, i * PAIR, (load(values[batch], i * PAIR) - real) * scale)
            store(half, i * PAIR + WIDTH, (load(values[batch], i * PAIR + WIDTH) - imag) * scale)
        for i in range(count):
            real, imag = _dot(half, upper[i], i, count, -1.0)
            store(values[batch], i * PAIR, real)
            store(values[batch], i * PAIR + WIDTH, imag)
            for j in range(i + 1):
                real, imag = _dot(upper[j], upper[i], i, count, -1.0)
                at, times = lags[i, j] * PAIR, repeat(1.0 if i == j else 2.0)
                store(by_lag[batch], at, load(by_lag[batch], at) + times * real)
                store(by_lag[batch], at + WIDTH, load(by_lag[batch], at + WIDTH) + times * imag)


@compiled
def _factorise(table: np.ndarray, lags: np.ndarray, lower: np.ndarray, scales: np.ndarray) -> None:
    """`scales` are the reciprocals of the diagonal."""
    for i in range(len(lags)):
        for j in range(min(i + 1, lags.shape[1])):
            real, imag = _dot(lower[i], lower[j], 0, j, -1.0)
            real, imag = load(table, lags[i, j] * PAIR) - real, load(table, lags[i, j] * PAIR + WIDTH) - imag
            if j < i:
                store(lower[i], j * PAIR, real * load(scales, j * WIDTH))
                store(lower[i], j * PAIR + WIDTH, imag * load(scales, j * WIDTH))
                continue
            store(scales, i * WIDTH, real)
            for lane in range(WIDTH):
                scales[i, lane] = np.float32(1) / np.sqrt(max(scales[i, lane], np.float32(LEAST_PIVOT)))


@compiled
def _invert(lower: np.ndarray, scales: np.ndarray, upper: np.ndarray) -> None:
    for j in range(len(upper)):
        store(upper[j], j * PAIR, load(scales, j * WIDTH))
        store(upper[j], j * PAIR + WIDTH, repeat(0.0))
        for i in range(j + 1, len(upper)):
            real, imag = _dot(lower[i], upper[j], j, i, 1.0)
            scale = repeat(-1.0) * load(scales, i * WIDTH)
            store(upper[j], i * PAIR, real * scale)
            store(upper[j], i * PAIR + WIDTH, imag * scale)


@compiled
def _dot(first: np.ndarray, second: np.ndarray, start: int, stop: int, sign: float) -> tuple:
    """The sum of the products from `start` to `stop`. A `sign` of −1 conjugates `second`."""
    reals = imags = real_imag = imag_real = repeat(0.0)
    for at in range(start * PAIR, stop * PAIR, PAIR):
        a, b, c, d = load(first, at), load(first, at + WIDTH), load(second, at), load(second, at + WIDTH)
        reals, imags, real_imag, imag_real = reals + a * c, imags + b * d, real_imag + a * d, imag_real + b * c
    return reals - repeat(sign) * imags, imag_real + repeat(sign) * real_imag
