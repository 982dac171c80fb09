"""Many symmetric systems with two diagonals on each side, one for each column, solved side by side."""

import numpy as np

from seispipe.solvers.compiling.loops import compiled
from seispipe.solvers.sampling.base import Operator


def banded_inverse(diagonal: np.ndarray, bands: np.ndarray) -> Operator:
    """Return a solver of `(diag(diagonal[:, j]) + bands) x = column j`. `bands` has the diagonal and two below it."""
    # The real and the imaginary part of a column are two systems.
    factors = np.repeat(_factorised(np.ascontiguousarray(diagonal, float), bands), 2, axis=-1).astype(np.float32)

    def solve(rows: np.ndarray) -> np.ndarray:
        solved = np.array(rows, np.complex64, order="C")
        _substitute(factors, solved.view(np.float32))
        return solved

    return solve


@compiled
def _factorised(diagonal: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Factorise as `L D Lᵀ`. Return for each row `1 / D`, and the entries of `L` one and two rows below it."""
    rows, columns = diagonal.shape
    factors, pivots = np.zeros((3, rows, columns)), np.zeros((rows, columns))
    for row in range(rows):
        for column in range(columns):
            pivot, below = diagonal[row, column] + bands[0, row], bands[1, row]
            if row > 0:
                pivot -= factors[1, row - 1, column] ** 2 * pivots[row - 1, column]
                below -= factors[1, row - 1, column] * factors[2, row - 1, column] * pivots[row - 1, column]
            if row > 1:
                pivot -= factors[2, row - 2, column] ** 2 * pivots[row - 2, column]
            pivots[row, column], factors[0, row, column] = pivot, 1 / pivot
            factors[1, row, column], factors[2, row, column] = below / pivot, bands[2, row] / pivot
    return factors


@compiled
def _substitute(factors: np.ndarray, values: np.ndarray) -> None:
    rows, columns = values.shape
    for row in range(rows):
        for back in range(1, min(row, 2) + 1):
            for column in range(columns):
                values[row, column] -= factors[back, row - back, column] * values[row - back, column]
    for row in range(rows - 1, -1, -1):
        for column in range(columns):
            values[row, column] *= factors[0, row, column]
        for ahead in range(1, min(rows - 1 - row, 2) + 1):
            for column in range(columns):
                values[row, column] -= factors[ahead, row, column] * values[row + ahead, column]
