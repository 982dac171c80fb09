"""From files to a plan: the grid, the time axis, and the cell of each trace. No samples are kept."""

from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy.ingest.coordinates import check_shots, check_units, length_unit
from seispipe.formats.segy.ingest.selection import check_formats, classify, plausible_dead, wild_traces
from seispipe.formats.segy.ingest.summary import ImportCounts, ImportSummary, measure_moves
from seispipe.formats.segy.ingest.timing import common_time_axis, stale_counts
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.geometry.grid import Grid, GridAxis
from seispipe.geometry.infer.fit import AxisRequest, GridRequest, infer_grid
from seispipe.geometry.infer.stations import steadied
from seispipe.geometry.spreads import Axis, Geometry

MOST_NODES = 1_000_000
MOST_CELLS = 2_000_000_000
MOST_SHOT_BYTES = 2 << 30
# An inferred grid with more cells than this for each trace comes from wrong headers, not from a survey.
EMPTIEST = 500
BATCH = 1 << 18


@dataclass
class Placement:
    """`traces` numbers the traces that have a place, by cell; within a cell the live ones come first, in file order.
    `cells` has their flat indices into `grid.shape`, and `live` says which of them hold a signal."""

    traces: np.ndarray
    cells: np.ndarray
    live: np.ndarray
    geometry: Geometry
    summary: ImportSummary


def place_traces(reader: Reader, table: HeaderTable) -> Placement:
    warnings = file_warnings(reader, table)
    check_formats(reader, warnings)
    kinds = classify(reader, table)
    live = np.flatnonzero(kinds.live)
    sources = table.sources
    with np.errstate(all="ignore"):
        table.sources = sources.copy()
        table.sources[live] = steadied(sources[live], table.receivers[live], table.record[live])
        check_shots(reader, table, live)
    check_units(reader, table, live, warnings)
    wild = wild_traces(reader, table, live, warnings)
    time = common_time_axis(reader, table, live[~wild], warnings)
    usable = np.concatenate([live[~wild], plausible_dead(table, live[~wild], np.flatnonzero(kinds.dead))])
    options = reader.options
    grid = infer_grid(table.sources[usable], table.receivers[usable], length_unit(reader), _request(options))
    _check_nodes(reader, grid)
    if options.source_range or options.receiver_range:
        usable = np.concatenate([usable, _near(grid, table, live[wild])])
    traces, cells = _cells(grid, table, usable)
    is_live = kinds.live[traces]
    if not is_live.any():
        raise InputError(
            f"{reader.name}: no live trace lies on the grid that was asked for. Ranges are in grid coordinates, "
            "which `seispipe info` prints."
        )
    order = np.lexsort((traces, ~is_live, cells))
    traces, cells, is_live = traces[order], cells[order], is_live[order]
    geometry = _geometry(reader, grid, cells[is_live], time.samples)
    table.sources = sources
    moves = measure_moves(grid, table, traces[is_live], cells[is_live])
    counts = ImportCounts.of(kinds, table, traces[is_live], cells[is_live], grid)
    counts.wild = int(np.count_nonzero(~np.isin(live[wild], usable)))
    counts.outside = len(live) - counts.wild - int(is_live.sum())
    summary = ImportSummary(reader.name, grid, geometry, time, counts, moves, options.repeats, warnings)
    summary.warn_of_placement()
    return Placement(traces, cells, is_live, geometry, summary)


def file_warnings(reader: Reader, table: HeaderTable) -> list[str]:
    own = [f"{file.path}: {warning}" for file in reader.files for warning in file.warnings]
    return own + stale_counts(reader, table)


def _request(options: ImportOptions) -> GridRequest:
    def by_axis(spacing: tuple[float, ...] | None, span: tuple[float, ...] | None) -> tuple[AxisRequest, AxisRequest]:
        spans = [(span[at], span[at + 1]) if span and at < len(span) else None for at in (0, 2)]
        return AxisRequest(spacing[0] if spacing else None, spans[0]), AxisRequest(
            spacing[-1] if spacing else None, spans[1]
        )

    sources = by_axis(options.source_spacing, options.source_range)
    receivers = by_axis(options.receiver_spacing, options.receiver_range)
    areal = any(asked[1].span for asked in (sources, receivers))
    return GridRequest(complex(*options.origin) if options.origin else None, options.bearing, sources, receivers, areal)


def _near(grid: Grid, table: HeaderTable, wild: np.ndarray) -> np.ndarray:
    """The wild traces that a given range takes in. A single row takes in everything, so the distance decides."""
    wild = wild[(np.abs(table.sources[wild]) < 1e14) & (np.abs(table.receivers[wild]) < 1e14)]
    sx, sy, rx, ry = grid.place(table.sources[wild], table.receivers[wild])
    moved = np.abs(grid.source_node(sx, sy) - table.sources[wild])
    moved = np.maximum(moved, np.abs(grid.receiver_node(rx, ry) - table.receivers[wild]))
    return wild[moved * grid.frame.unit <= max(lattice.spacing for lattice in grid.lattices)]


def _cells(grid: Grid, table: HeaderTable, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The traces that fall on the grid, and their cells."""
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
    """Its size is checked before anything of that size is made."""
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


def _too_large(reader: Reader, grid: Grid, cause: str) -> InputError:
    sources, receivers = (" × ".join(f"{count:,}" for count in pair) for pair in (grid.shape[:2], grid.shape[2:]))
    return InputError(
        f"{reader.name}: the grid would have {sources} sources and {receivers} receivers, {cause}. Check the "
        "coordinates with `seispipe info`, and give the grid with --bearing, --source-spacing, --receiver-spacing, "
        "--source-range and --receiver-range."
    )
