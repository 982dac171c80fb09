"""Traces onto a grid: its nodes, and the cell of each trace. No samples are kept."""

from dataclasses import dataclass, replace

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.ingest.loading import Arrangement
from seispipe.formats.segy.ingest.selection import Sifted
from seispipe.formats.segy.ingest.summary import GridSummary, ImportCounts, measure_moves
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.geometry.grid import Grid, GridAxis
from seispipe.geometry.infer.fit import AxisRequest, GridRequest, infer_grid
from seispipe.geometry.spreads import Axis, Geometry

MOST_NODES = 1_000_000
MOST_CELLS = 2_000_000_000
MOST_SHOT_BYTES = 2 << 30
# An inferred grid with more cells than this for each trace comes from wrong headers, not from a survey.
EMPTIEST = 500
BATCH = 1 << 18
# A repeat stands within this share of the spacing from the trace that it repeats, beyond their rounding.
REPEAT_SHARE = 0.01


class GridTooLarge(InputError):
    """The stations keep to no grid that could be stored."""


@dataclass
class Placement(Arrangement):
    """Traces arranged on a grid, with `cells` as flat indices into `grid.shape`."""

    geometry: Geometry
    summary: GridSummary


def place_traces(reader: Reader, table: HeaderTable, sifted: Sifted) -> Placement:
    options, usable, kinds = reader.options, sifted.usable, sifted.kinds
    steady = replace(table, sources=sifted.sources)
    grid = infer_grid(steady.sources[usable], steady.receivers[usable], sifted.unit, _request(options))
    _check_nodes(reader, grid)
    if options.source_range or options.receiver_range:
        usable = np.concatenate([usable, _wild_in_range(grid, steady, sifted.wild)])
    traces, cells = _cells(grid, steady, usable)
    is_live = kinds.live[traces]
    if not is_live.any():
        raise InputError(
            f"{reader.name}: no live trace lies on the grid that was asked for. Ranges are in grid coordinates, "
            "which `seispipe info` prints."
        )
    order = np.lexsort((traces, ~is_live, cells))
    traces, cells, is_live = traces[order], cells[order], is_live[order]
    geometry = _geometry(reader, grid, cells[is_live], sifted.time.samples)
    moves = measure_moves(grid, table, traces[is_live], cells[is_live])
    placed, crowded = int(is_live.sum()), np.zeros(len(traces), bool)
    crowded[is_live] = _crowded_out(grid, steady, traces[is_live], cells[is_live])
    if options.averages:  # the others keep one trace anyway
        traces, cells, is_live = traces[~crowded], cells[~crowded], is_live[~crowded]
    shots = cells[is_live] // (grid.shape[2] * grid.shape[3])
    counts = ImportCounts.of(kinds, table.record[traces[is_live]], cells[is_live], shots)
    counts.grid_shots, counts.unlike = grid.shape[0] * grid.shape[1], int(crowded.sum())
    counts.wild = int(np.count_nonzero(~np.isin(sifted.wild, usable)))
    counts.outside = int(kinds.live.sum()) - counts.wild - placed
    summary = GridSummary(reader.name, sifted.time, counts, options.repeats, [*sifted.warnings], grid, geometry, moves)
    summary.warn_of_placement()
    return Placement(traces, cells, is_live, geometry, summary)


def _crowded_out(grid: Grid, table: HeaderTable, traces: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return which traces share a cell with one that is nearer to its nodes, and are no repeat of that one."""
    again, crowded = np.diff(cells) == 0, np.zeros(len(cells), bool)
    if not len(shared := np.flatnonzero(np.r_[again, False] | np.r_[False, again])):
        return crowded
    traces, cells = traces[shared], cells[shared]
    sources, receivers, records = table.sources[traces], table.receivers[traces], table.record[traces]
    sx, sy, rx, ry = np.unravel_index(cells, grid.shape)
    moved = np.abs(grid.source_node(sx, sy) - sources) + np.abs(grid.receiver_node(rx, ry) - receivers)
    best = np.lexsort((moved, cells))[np.searchsorted(cells, cells)]
    apart = np.maximum(np.abs(sources - sources[best]), np.abs(receivers - receivers[best]))
    rounding = h.scaled(np.ones(len(traces)), table.scalar[traces])
    slack = 1.5 * np.maximum(rounding, rounding[best]) + REPEAT_SHARE * grid.finest_spacing / grid.frame.unit
    # Two channels of one record are different, however near they stand.
    crowded[shared] = apart > np.where((records == records[best]) & (sources == sources[best]), 0, slack)
    return crowded


def _request(options: ImportOptions) -> GridRequest:
    def by_axis(spacing: tuple[float, ...] | None, span: tuple[float, ...] | None) -> tuple[AxisRequest, AxisRequest]:
        spans = [(span[at], span[at + 1]) if span and at < len(span) else None for at in (0, 2)]
        along_x, along_y = (spacing[0], spacing[-1]) if spacing else (None, None)
        return AxisRequest(along_x, spans[0]), AxisRequest(along_y, spans[1])

    sources = by_axis(options.source_spacing, options.source_range)
    receivers = by_axis(options.receiver_spacing, options.receiver_range)
    areal = any(asked[1].span for asked in (sources, receivers))
    return GridRequest(complex(*options.origin) if options.origin else None, options.bearing, sources, receivers, areal)


def _wild_in_range(grid: Grid, table: HeaderTable, wild: np.ndarray) -> np.ndarray:
    """Return the wild traces that a given range takes in. A single row takes in all, so the distance decides."""
    wild = wild[(np.abs(table.sources[wild]) < 1e14) & (np.abs(table.receivers[wild]) < 1e14)]
    sx, sy, rx, ry = grid.place(table.sources[wild], table.receivers[wild])
    moved = np.abs(grid.source_node(sx, sy) - table.sources[wild])
    moved = np.maximum(moved, np.abs(grid.receiver_node(rx, ry) - table.receivers[wild]))
    return wild[moved * grid.frame.unit <= max(lattice.spacing for lattice in grid.lattices)]


def _cells(grid: Grid, table: HeaderTable, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the traces that fall on the grid, and their cells."""
    cells = np.empty(len(traces), np.int64)
    for first in range(0, len(traces), BATCH):
        batch = traces[first : first + BATCH]
        index = grid.place(table.sources[batch], table.receivers[batch])
        inside = ((index >= 0) & (index < np.array(grid.shape)[:, None])).all(axis=0)
        cells[first : first + BATCH] = np.where(inside, np.ravel_multi_index(tuple(index), grid.shape, "clip"), -1)
    return traces[cells >= 0], cells[cells >= 0]


def _check_nodes(reader: Reader, grid: Grid) -> None:
    if min(grid.shape) < 1:
        raise InputError(f"{reader.name}: a range that was given holds no node of the grid. Widen it.")
    if max(grid.shape) > MOST_NODES or np.prod(grid.shape, dtype=float) > 2.0**62:
        raise _too_large(reader, grid, f"and the limit is {MOST_NODES:,} nodes along one axis")


def _geometry(reader: Reader, grid: Grid, cells: np.ndarray, samples: int) -> Geometry:
    """Return the geometry of these cells. Its size is checked before anything of that size is made."""
    sx, sy, rx, ry = np.unravel_index(cells, grid.shape)
    pairs = [_pairs(axis, source, receiver) for axis, source, receiver in ((grid.x, sx, rx), (grid.y, sy, ry))]
    widths = [_width(axis, *seen) for axis, seen in zip((grid.x, grid.y), pairs, strict=True)]
    channels = widths[0] * widths[1]
    size, options = channels * grid.shape[0] * grid.shape[1], reader.options
    given = options.source_spacing or options.receiver_spacing or options.source_range or options.receiver_range
    if size > MOST_CELLS or max(widths[0] * grid.shape[0], widths[1] * grid.shape[1]) > MOST_CELLS / 40:
        raise _too_large(reader, grid, f"{size:,} cells within its offsets, which is past the limit")
    if 4 * channels * samples > MOST_SHOT_BYTES:
        raise _too_large(reader, grid, f"with {4e-9 * channels * samples:.1f} GB a shot, and the limit is 2 GB")
    if size > EMPTIEST * len(cells) and not given:
        raise _too_large(reader, grid, f"{size:,} cells for {len(cells):,} traces, so the stations keep to no grid")
    x, y = (
        Axis.around(axis.sources.positions, axis.receivers.positions, seen)
        for axis, seen in zip((grid.x, grid.y), pairs, strict=True)
    )
    return Geometry(x, y)


def _pairs(axis: GridAxis, source: np.ndarray, receiver: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat, count = source * axis.receivers.count + receiver, axis.sources.count * axis.receivers.count
    found = np.flatnonzero(np.bincount(flat)) if count < 4 * len(flat) else np.unique(flat)
    return found // axis.receivers.count, found % axis.receivers.count


def _width(axis: GridAxis, source: np.ndarray, receiver: np.ndarray) -> int:
    reach = np.ptp(axis.receivers.at(receiver) - axis.sources.at(source))
    return min(axis.receivers.count, int(reach / (axis.receivers.spacing or np.inf)) + 2)


def _too_large(reader: Reader, grid: Grid, cause: str) -> GridTooLarge:
    sources, receivers = (" × ".join(f"{count:,}" for count in pair) for pair in (grid.shape[:2], grid.shape[2:]))
    return GridTooLarge(
        f"{reader.name}: the grid would have {sources} sources and {receivers} receivers, {cause}. Check the "
        "coordinates with `seispipe info`, and give the grid with --bearing, --source-spacing, --receiver-spacing, "
        "--source-range and --receiver-range. Or keep the true positions, with --layout table."
    )
