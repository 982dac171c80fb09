"""The loops over the traces. A table is that of `Basis.table`, and `stride` its rows from one offset node to the next.

Traces are taken in batches, whose rows stay in the cache.
"""

import numpy as np

from seispipe.solvers.compiling.lanes import WIDTH, aligned_empty, load, repeat, store, total
from seispipe.solvers.compiling.loops import compiled
from seispipe.solvers.sampling.interpolated.basis import Taps
from seispipe.solvers.sampling.interpolated.parity import LANE_SIGNS

BATCH = 32


@compiled
def gather(table: np.ndarray, stride: int, taps: Taps, start: int, rows: np.ndarray) -> None:
    """Write the factor's `rows` at the traces from `start` on."""
    cells, alongs, weights, is_mirrored = taps
    width = rows.shape[1]
    node = stride * width
    for row in range(len(rows)):
        trace = start + row
        a, b = repeat(weights[trace, 0]), repeat(weights[trace, 1])
        c, d = repeat(weights[trace, 2]), repeat(weights[trace, 3])
        along, corner = repeat(alongs[trace]), cells[trace] * width
        signs = load(LANE_SIGNS, is_mirrored[trace] * WIDTH)
        for column in range(0, width, WIDTH):
            at = corner + column
            near = a * load(table, at) + b * load(table, at + node)
            near = near + c * load(table, at + 2 * node) + d * load(table, at + 3 * node)
            at += width
            far = a * load(table, at) + b * load(table, at + node)
            far = far + c * load(table, at + 2 * node) + d * load(table, at + 3 * node)
            store(rows, row * width + column, signs * (near + along * (far - near)))


@compiled
def scatter(rows: np.ndarray, stride: int, taps: Taps, start: int, table: np.ndarray) -> None:
    """Add the adjoint of `gather` to `table`."""
    cells, alongs, weights, is_mirrored = taps
    width = rows.shape[1]
    for row in range(len(rows)):
        trace = start + row
        signs = load(LANE_SIGNS, is_mirrored[trace] * WIDTH)
        for tap in range(4):
            far = signs * repeat(weights[trace, tap] * alongs[trace])
            near, corner = signs * repeat(weights[trace, tap]) - far, (cells[trace] + tap * stride) * width
            for column in range(0, width, WIDTH):
                at, values = corner + column, load(rows, row * width + column)
                store(table, at, load(table, at) + near * values)
                store(table, at + width, load(table, at + width) + far * values)


@compiled
def _dots(rows: np.ndarray, others: np.ndarray, out: np.ndarray) -> None:
    """Write `Σ row · conj(other)` for each trace to `out`."""
    rank = rows.shape[1] // 2
    for row in range(len(out)):
        real, imag = repeat(0.0), repeat(0.0)
        for at in range(2 * rank * row, 2 * rank * row + rank, WIDTH):
            real = real + load(rows, at) * load(others, at) + load(rows, at + rank) * load(others, at + rank)
            imag = imag + load(rows, at + rank) * load(others, at) - load(rows, at) * load(others, at + rank)
        out[row] = complex(total(real), total(imag))


@compiled
def sample(tables: tuple, strides: tuple, taps: tuple, out: np.ndarray) -> None:
    """Write to `out` each trace's row of the first factor times the conjugate of its row of the second."""
    rows, others = aligned_empty(BATCH, tables[0].shape[1]), aligned_empty(BATCH, tables[0].shape[1])
    for start in range(0, len(out), BATCH):
        values = out[start : start + BATCH]
        gather(tables[0], strides[0], taps[0], start, rows[: len(values)])
        gather(tables[1], strides[1], taps[1], start, others[: len(values)])
        _dots(rows, others, values)
