"""One trace at the centre of each midpoint bin and cell of offset, as migration wants them."""

from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError
from seispipe.geometry.grid import Frame, Lattice
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions, beyond_outline, nearest
from seispipe.geometry.targets.bin_grid import BinGrid
from seispipe.geometry.targets.offset_cells import OffsetCells

MOST_BINS = 50_000_000
# A class of offset points the other way if this share of its records does, as behind a boat.
ONE_SIDED = 0.9


@dataclass(frozen=True)
class Binned:
    """Traces at bin centres, sorted by their `numbers`: the inline, crossline and tile of each."""

    positions: Positions
    numbers: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins of a `grid`, and the cells of `offsets`, whose x and y point along the two `axes`. All lie in `frame`.

    The `origin` says where the grid is from. Cells have their fixed numbers, or else count from 1 through those
    that are `listed`. If it `extrapolates`, a bin gets every cell that it recorded anything in, even where the cell's
    centre lies beyond all records.
    """

    frame: Frame
    grid: BinGrid
    origin: str
    offsets: OffsetCells
    axes: tuple[complex, complex]
    listed: np.ndarray | None = None
    extrapolates: bool = False

    def cells_of(self, traces: Positions) -> np.ndarray:
        offsets = traces.in_frame(self.frame).offsets
        x, y = ((offsets / axis).real for axis in self.axes)
        return self.offsets.cells(x + 1j * y)

    def traces(self, survey: Acquisition, most_traces: int) -> Binned:
        """Return a trace for each bin and each cell that was recorded anywhere, if its ends lie inside the survey."""
        traces = survey.traces.in_frame(self.frame)
        midpoints, (cells, cell) = traces.midpoints, np.unique(self.cells_of(survey.traces), return_inverse=True)
        rows, columns = self.grid.bins_of(midpoints)
        first, shape = (rows.min(), columns.min()), (int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
        if shape[0] * shape[1] > MOST_BINS or shape[0] * shape[1] * len(cells) > 8 * most_traces:
            raise InputError(
                f"{shape[1]:,} × {shape[0]:,} bins with {len(cells):,} offset tiles or classes are too many: the limit "
                f"is {most_traces:,} traces. Give larger bins, tiles or classes, in metres."
            )
        home = np.ravel_multi_index((rows - first[0], columns - first[1]), shape)
        rows, columns = np.indices(shape).reshape(2, -1) + np.reshape(first, (2, 1))
        centres, offsets = self.grid.centres(rows, columns).round(9), self._offsets(traces, cells, cell)
        reach = max(abs(self.grid.size), 2 * survey.spacing)
        covered = np.flatnonzero(nearest(np.unique(midpoints), centres)[0] <= reach)
        keys = self._inside(survey, traces, centres, covered, offsets)
        recorded = np.unique(home * len(cells) + cell)
        if not self.extrapolates:
            recorded = _nearest_in_each_bin(recorded[~np.isin(recorded // len(cells), keys // len(cells))], offsets)
        place, cell = np.divmod(np.union1d(keys, recorded), len(cells))
        tiles = self.offsets.numbers(cells) if self.listed is None else 1 + np.searchsorted(self.listed, cells)
        order = np.lexsort((tiles[cell], place))
        place, cell = place[order], cell[order]
        inlines, crosslines = self.grid.numbers(rows[place], columns[place])
        numbers = {"inline": inlines, "crossline": crosslines, "tile": tiles[cell]}
        positions = Positions(centres[place] - offsets[cell] / 2, centres[place] + offsets[cell] / 2)
        return Binned(positions.on_map(self.frame), {name: each.astype(np.int32) for name, each in numbers.items()})

    def _offsets(self, traces: Positions, cells: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """Return the offset vector at the centre of each of `cells`. `cell` gives each trace's place among them."""
        centres = self.offsets.centres(cells)
        offsets = centres.real * self.axes[0] + centres.imag * self.axes[1]
        if not self.offsets.is_reciprocal:
            return offsets
        opposed = np.bincount(cell, (traces.offsets * offsets[cell].conj()).real < 0) / np.bincount(cell)
        return np.where(opposed > ONE_SIDED, -offsets, offsets)

    def _inside(
        self, survey: Acquisition, traces: Positions, centres: np.ndarray, covered: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """Return bin × cells + cell for the traces of `covered` bins that lie among the recorded `traces`."""
        sources, receivers = self.frame.to_grid(survey.sources), _outermost(self.frame.to_grid(survey.stations))
        recorded, margin = _outermost(traces.offsets), survey.spacing
        is_spanned = (beyond_outline(np.r_[recorded, -recorded], offsets) <= margin) | self.extrapolates

        def has_both_ends(offset: complex) -> np.ndarray:
            ends = centres[covered] - offset / 2, centres[covered] + offset / 2
            return np.maximum(beyond_outline(sources, ends[0]), beyond_outline(receivers, ends[1])) <= margin

        keys = [covered[:0]]
        for cell in np.flatnonzero(is_spanned):
            inside = has_both_ends(offsets[cell])
            if self.offsets.is_reciprocal:
                inside |= has_both_ends(-offsets[cell])
            keys.append(covered[inside] * len(offsets) + cell)
        return np.concatenate(keys)


def own_grid(survey: Acquisition, size: complex) -> BinGrid:
    """Return bins that are centred on the survey's midpoints and numbered from 1, along the x of its frame."""
    midpoints = survey.traces.in_frame(survey.frame).midpoints
    corner = complex(_first_centre(midpoints.real, size.real), _first_centre(midpoints.imag, size.imag))
    return BinGrid(corner, complex(0, size.imag), complex(size.real))


def offset_axes(grid: BinGrid) -> tuple[complex, complex]:
    """Return the grid's two directions towards higher numbers. The first is the nearer to x."""
    along, across = (step / abs(step) for step in (grid.crossline_step, grid.inline_step))
    return (along, across) if grid.runs_along(1) else (across, along)


def _nearest_in_each_bin(keys: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return, for each bin among `keys`, that of its shortest offset. So the edge of the survey keeps its image."""
    place, cell = np.divmod(keys, len(offsets))
    order = np.lexsort((np.abs(offsets).round(3)[cell], place))
    return keys[order[np.unique(place[order], return_index=True)[1]]]


def _first_centre(values: np.ndarray, spacing: float) -> float:
    """Return the first bin along one axis. Bins are centred on the midpoints where those come in rows."""
    middle = float(np.median(values))
    phase = np.angle(np.exp(2j * np.pi * (thinned(np.sort(values), 100_000) - middle) / spacing).mean())
    lattice = Lattice(middle + spacing * float(phase) / (2 * np.pi), spacing)
    return float(lattice.at(lattice.nearest(values.min())))


def _outermost(points: np.ndarray) -> np.ndarray:
    """Return enough of the points to give their outline."""
    turns = np.exp(1j * np.linspace(0, 2 * np.pi, 360, endpoint=False))
    return points[np.unique([(points * turn).real.argmax() for turn in turns])]
