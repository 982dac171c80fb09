"""The passes of one factor's solve, over the traces in the order of their cells.

The traces of a cell read and write the same eight rows of the table, so those stay in the cache and their sums in
registers.
"""

from typing import NamedTuple

import numpy as np

from seispipe.solvers.compiling.lanes import WIDTH, aligned_empty, load, repeat, store, total
from seispipe.solvers.compiling.loops import compiled
from seispipe.solvers.sampling.interpolated.basis import OFFSET_TAPS, Taps

# The rows of the table that a trace lies between: two samples at each offset node.
CORNERS = 2 * OFFSET_TAPS
# A fuller cell is taken in several runs.
LONGEST_RUN = 48


class Cells(NamedTuple):
    """The traces, sorted by cell into this `order`. A run of them lies in one of the `cells`, and goes from one of the
    `starts` to the next. `weights` are as (trace, corner)."""

    order: np.ndarray
    cells: np.ndarray
    starts: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, own: Taps, other: Taps) -> "Cells":
        """Sort the traces by their `own` cell, and then by the `other` factor's, so that both are read in order."""
        order = np.argsort(own.cell.astype(np.int64) << 32 | other.cell, kind="stable").astype(np.int32)
        cell, along, weights, _ = own.part(order)
        place_in_cell = np.arange(len(cell)) - np.searchsorted(cell, cell)
        starts = np.flatnonzero(place_in_cell % LONGEST_RUN == 0)
        corners = weights[:, :, None] * np.column_stack([1 - along, along])[:, None]
        return cls(order, cell[starts], np.append(starts, len(cell)), corners.reshape(-1, CORNERS))


@compiled
def sample_cells(table: np.ndarray, stride: int, cells: Cells, others: np.ndarray, out: np.ndarray) -> None:
    """Write to `out` each trace's row of the `table` times the conjugate of its row in `others`."""
    for run, cell in enumerate(cells.cells):
        _sample_run(table, stride, cell, cells.weights, others, cells.starts[run], cells.starts[run + 1], out)


@compiled
def normal(
    table: np.ndarray, stride: int, cells: Cells, others: np.ndarray, records: np.ndarray, out: np.ndarray
) -> None:
    """Sample the table, subtract the `records` if there are any, and add the adjoint of that to `out`, in one pass."""
    rows, values = aligned_empty(LONGEST_RUN, out.shape[1]), np.empty(len(others), np.complex64)
    for run, cell in enumerate(cells.cells):
        start, stop = cells.starts[run], cells.starts[run + 1]
        _sample_run(table, stride, cell, cells.weights, others, start, stop, values)
        if len(records):
            for trace in range(start, stop):
                values[trace] -= records[cells.order[trace]]
        _spread_run(values, stride, cell, cells.weights, others, start, stop, rows, out)


@compiled
def _sample_run(
    table: np.ndarray,
    stride: int,
    cell: int,
    weights: np.ndarray,
    others: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    width = table.shape[1]
    rank, corner = width // 2, cell * width
    for trace in range(start, stop):
        real = imag = repeat(0.0)
        for column in range(0, rank, WIDTH):
            own_real = own_imag = repeat(0.0)
            for tap in range(CORNERS):
                at, weight = corner + (tap // 2 * stride + tap % 2) * width + column, repeat(weights[trace, tap])
                own_real, own_imag = own_real + weight * load(table, at), own_imag + weight * load(table, at + rank)
            at = trace * width + column
            other_real, other_imag = load(others, at), load(others, at + rank)
            real = real + own_real * other_real + own_imag * other_imag
            imag = imag + own_imag * other_real - own_real * other_imag
        out[trace] = complex(total(real), total(imag))


@compiled
def _spread_run(
    values: np.ndarray,
    stride: int,
    cell: int,
    weights: np.ndarray,
    others: np.ndarray,
    start: int,
    stop: int,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    width = out.shape[1]
    rank = width // 2
    for trace in range(start, stop):
        real, imag = repeat(values[trace].real), repeat(values[trace].imag)
        for column in range(0, rank, WIDTH):
            at, row = trace * width + column, (trace - start) * width + column
            other_real, other_imag = load(others, at), load(others, at + rank)
            store(rows, row, real * other_real - imag * other_imag)
            store(rows, row + rank, real * other_imag + imag * other_real)
    for tap in range(0, CORNERS, 4):
        for column in range(0, width, WIDTH):
            near = (cell + tap // 2 * stride) * width + column
            far = near + stride * width
            a, b, c, d = load(out, near), load(out, near + width), load(out, far), load(out, far + width)
            for trace in range(start, stop):
                value = load(rows, (trace - start) * width + column)
                a, b = a + repeat(weights[trace, tap]) * value, b + repeat(weights[trace, tap + 1]) * value
                c, d = c + repeat(weights[trace, tap + 2]) * value, d + repeat(weights[trace, tap + 3]) * value
            store(out, near, a)
            store(out, near + width, b)
            store(out, far, c)
            store(out, far + width, d)
