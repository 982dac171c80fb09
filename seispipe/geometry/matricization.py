"""How a frequency slice is laid out as a matrix of low rank."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from seispipe.geometry.spreads import Axis, Geometry

# Offsets are binned this many times finer than the receivers at the most.
FINEST_BINNING = 4


@lru_cache(maxsize=4)
def offset_bins(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """Return the offset bin of each source and channel, counted from 0, and each bin's offset in metres.

    Bins are the coarsest fraction of the receiver spacing on which the sources stand too.
    """
    stations = (axis.sources - axis.sources[0]) / axis.receiver_spacing
    misplaced = [np.abs(stations * n - np.round(stations * n)).max() / n for n in range(1, FINEST_BINNING + 1)]
    parts = next((n for n, error in enumerate(misplaced, 1) if error < 0.05), FINEST_BINNING)
    step = axis.receiver_spacing / parts
    apart = np.diff(axis.receivers)
    # Only twins share a bin. One fine enough to part them would enlarge the problem without bound.
    step = min(step, 1.001 * apart[apart > axis.twins * axis.receiver_spacing].min(initial=np.inf))
    lowest = axis.offsets.min()
    bins = np.round((axis.offsets - lowest) / step).astype(np.intp)
    return bins, lowest + step * np.arange(bins.max() + 1)


@dataclass(frozen=True)
class Areal:
    """Rows are (source x, channel x) and columns (source y, channel y), so a shot is one dense block."""

    geometry: Geometry

    @property
    def shape(self) -> tuple[int, int]:
        return self.geometry.x.offsets.size, self.geometry.y.offsets.size

    def rows(self, sx: int, sy: int) -> slice:
        """Return the rows of the left factor that a shot is made from."""
        return slice(sx * self.geometry.x.width, (sx + 1) * self.geometry.x.width)

    def columns(self, sx: int, sy: int) -> slice:
        """Return the rows of the right factor that a shot is made from."""
        return slice(sy * self.geometry.y.width, (sy + 1) * self.geometry.y.width)

    def shot(self, left: np.ndarray, right: np.ndarray, sx: int, sy: int) -> np.ndarray:
        """Return a shot from `left[..., rows(sx, sy), :]` and `right[..., columns(sx, sy), :]`."""
        return left @ right.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class MidpointOffset:
    """A 2D line: rows are midpoints, one source spacing apart, and columns are offsets."""

    geometry: Geometry

    @property
    def axis(self) -> Axis:
        return self.geometry.x if self.geometry.y.is_point else self.geometry.y

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each source and channel."""
        column, offsets = offset_bins(self.axis)
        # The margin keeps a half offset that lies on a row's edge from going either way by rounding.
        shift = np.floor(offsets / (2 * self.axis.source_spacing) + 0.1).astype(np.intp)
        row = np.arange(len(self.axis.sources))[:, None] + shift[column]
        return row - row.min(), column

    @cached_property
    def shape(self) -> tuple[int, int]:
        row, column = self.cells
        return int(row.max()) + 1, int(column.max()) + 1

    def rows(self, sx: int, sy: int) -> slice:
        row = self.cells[0][sx + sy]
        return slice(int(row[0]), int(row[-1]) + 1)

    def columns(self, sx: int, sy: int) -> slice:
        column = self.cells[1][sx + sy]
        return slice(int(column[0]), int(column[-1]) + 1)

    def shot(self, left: np.ndarray, right: np.ndarray, sx: int, sy: int) -> np.ndarray:
        row, column = (cell[sx + sy] - cell[sx + sy, 0] for cell in self.cells)
        # Channels mostly have a column each, in order, and then need no copy.
        traces = np.vecdot(right if (np.diff(column) == 1).all() else right[..., column, :], left[..., row, :])
        return traces.reshape(*traces.shape[:-1], *self.geometry.shot_shape)


Matricization = Areal | MidpointOffset


def matricize(geometry: Geometry) -> Matricization:
    return MidpointOffset(geometry) if geometry.is_line else Areal(geometry)


def shot_from_factors(matrix: Matricization, left: np.ndarray, right: np.ndarray, sx: int, sy: int) -> np.ndarray:
    """One shot from whole factors."""
    return matrix.shot(left[..., matrix.rows(sx, sy), :], right[..., matrix.columns(sx, sy), :], sx, sy)
