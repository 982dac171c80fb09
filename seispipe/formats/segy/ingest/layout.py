"""Whether the traces go on a grid, into a trace table or into a stack's cube."""

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.geometry import Matching
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.ingest.coordinates import NoShots
from seispipe.formats.segy.ingest.cube import CubeCells, NoCube, place_in_cube
from seispipe.formats.segy.ingest.listing import TableRows, list_traces
from seispipe.formats.segy.ingest.loading import Loader
from seispipe.formats.segy.ingest.placement import GridTooLarge, Placement, place_traces
from seispipe.formats.segy.ingest.repeats import judge_repeats
from seispipe.formats.segy.ingest.selection import Classified, Sifted, classify_traces, sift_traces
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.geometry.grid import Lattice
from seispipe.geometry.infer.periodic import alternates, has_lines_apart, is_periodic
from seispipe.geometry.table.pattern import CARPET_ASPECT, Pattern

# A grid may move stations by these shares of the finest spacing, on average and at most, beyond their rounding.
MEAN_MOVE, LARGEST_MOVE = 0.11, 0.25
MOST_NODES = 20_000_000


def lay_out(
    reader: Reader, table: HeaderTable, matching: Matching | None, in_file_order: bool = False
) -> tuple[Placement | TableRows | CubeCells, Loader]:
    """Return where each trace goes, and what loads it there. All that can refuse an import's headers is here."""
    classified = classify_traces(reader, table, matching)
    if reader.options.asks_for_stack:
        return _as_stack(reader, table, classified)
    try:
        sifted = sift_traces(reader, table, classified)
    except NoShots as no_shots:
        if reader.options.asks_for_grid or not _may_be_stack(table, np.flatnonzero(classified.kinds.live)):
            raise
        try:
            return _as_stack(reader, table, classified)
        except NoCube as no_cube:
            raise InputError(f"{no_shots} Nor is it read as a stack. {no_cube}") from None
    layout = _choose_layout(reader, table, sifted, in_file_order)
    layout.summary.amended = sifted.amendments.facts
    loader = Loader(reader, table, layout, sifted.time, sifted.amendments)
    judge_repeats(loader, sifted.sources)
    return layout, loader


def _as_stack(reader: Reader, table: HeaderTable, classified: Classified) -> tuple[CubeCells, Loader]:
    cells = place_in_cube(reader, table, *classified)
    return cells, Loader(reader, table, cells, cells.summary.time, classified.amendments)


def _may_be_stack(table: HeaderTable, live: np.ndarray) -> bool:
    """Tell traces that have no coordinates of shots from shot records that still lack their geometry.

    Those may have a CDP and an offset too. But they come in records whose offsets vary, and have no lines.
    """
    has_lines = any(np.ptp(table.further[field][live].astype(float)) for field in (h.INLINE, h.CROSSLINE))
    cdps, records = table.further[h.CDP][live], table.record[live]
    if has_lines or not np.ptp(table.offset[live].astype(float)):
        return has_lines or bool(np.ptp(cdps.astype(float)))
    gathers, shots = (int(np.count_nonzero(np.diff(each))) for each in (cdps, records))
    is_by_midpoint = gathers <= max(shots, len(live) // 3)
    return bool((cdps.all() or table.further[h.INLINE][live].all()) and is_by_midpoint)


def _choose_layout(reader: Reader, table: HeaderTable, sifted: Sifted, in_file_order: bool) -> Placement | TableRows:
    options = reader.options
    if options.asks_for_grid:
        return place_traces(reader, table, sifted)
    if options.layout == "table":
        return list_traces(reader, table, sifted, None, in_file_order)
    try:
        placement = place_traces(reader, table, sifted)
    except GridTooLarge:
        return list_traces(reader, table, sifted, "the stations keep to no grid")
    rounding = float(np.median(h.scaled(np.ones(len(placement.traces)), table.scalar[placement.traces])))
    reason = _reason_against_grid(placement, rounding * sifted.unit)
    return list_traces(reader, table, sifted, reason) if reason else placement


def _reason_against_grid(placement: Placement, rounding: float) -> str | None:
    """Return why the grid does not fit the survey, or None. `rounding` is that of the coordinates, in metres."""
    summary = placement.summary
    grid, spacing = summary.grid, summary.grid.finest_spacing
    for kind, moves in summary.moves.items():
        if moves.mean > MEAN_MOVE * spacing + 0.3 * rounding or moves.largest > LARGEST_MOVE * spacing + rounding:
            return f"a grid would move the {kind} by up to {moves.largest:.3g} m"
    if summary.counts.unlike:
        return f"a grid would put {summary.counts.unlike:,} traces in the cells of others"
    is_towed, receivers = bool(grid.x.offsets or grid.y.offsets), grid.shape[2] * grid.shape[3]
    if _has_unplanned_nodes(grid.x.sources, grid.y.sources, placement.cells // receivers, is_towed):
        return "a grid would have many more shots than the crew planned"
    if not is_towed and _has_unplanned_nodes(grid.x.receivers, grid.y.receivers, placement.cells % receivers, False):
        return "a grid would have many more receivers than the crew laid out"
    return None


def _has_unplanned_nodes(x: Lattice, y: Lattice, nodes: np.ndarray, are_guns: bool) -> bool:
    """Return whether many empty nodes are no gaps: those beside a skid, between crossing lines, or of the other gun."""
    if x.count * y.count > MOST_NODES:
        return True
    taken = np.zeros((x.count, y.count), bool)
    taken.flat[nodes] = True
    count, (i, j) = int(taken.sum()), np.nonzero(taken)
    if taken.size - count <= count / 4:
        return False
    # Guns and staggered lines take every other node by plan. In a carpet, that is a pattern of gaps.
    may_alternate = are_guns or max(x.spacing, y.spacing) > 2 * CARPET_ASPECT * min(x.spacing, y.spacing)
    if is_periodic(taken) or has_lines_apart(taken) or (may_alternate and alternates(taken)):
        return True
    pattern = Pattern(x.at(i) + 1j * y.at(j))
    if not pattern.step:
        return False
    # Whole lines may have been lost, so those count for less.
    in_used_lines, gaps = len(np.unique(i)) * len(np.unique(j)) - count, len(pattern.gaps())
    return in_used_lines > 2 * gaps + count / 4 or taken.size - count > 2 * gaps + 2 * count
