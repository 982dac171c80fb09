"""SEG-Y or Seismic Unix files into a 5D store, a trace table or a stack, a few shots at a time."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from seispipe.errors import InputError, SeispipeError
from seispipe.formats.location import Location
from seispipe.formats.positions.geometry import geometry_files, read_geometry
from seispipe.formats.segy.extras import GRID, TABLE_DIM, ExtrasWriter
from seispipe.formats.segy.ingest.cube import AXIS_BYTES, CubeCells
from seispipe.formats.segy.ingest.layout import lay_out
from seispipe.formats.segy.ingest.listing import TableRows, list_traces
from seispipe.formats.segy.ingest.loading import Loaded, Loader
from seispipe.formats.segy.ingest.placement import Placement
from seispipe.formats.segy.ingest.selection import classify_traces, sift_traces
from seispipe.formats.segy.ingest.summary import ImportSummary
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.paths import is_segy_output
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.formats.store.writer import SurveyWriter, clear_output
from seispipe.formats.table.cube import CubeWriter
from seispipe.formats.table.traces import FRAME, HEADER_ROW
from seispipe.formats.table.writer import TableWriter
from seispipe.geometry.table.positions import Positions
from seispipe.progress import Progress, unreported

# Shots are read and written side by side, as many as fit in this much memory.
THREADS, THREAD_BYTES = 3, 128 << 20
# Small shots go in batches of this size, to spread the cost of each call.
BATCH_BYTES = 4 << 20


def import_segy(
    patterns: Sequence[str],
    store: str,
    options: ImportOptions | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = unreported,
    in_file_order: bool = False,
) -> ImportSummary:
    """Import files, folders or globs into a new store. A store that could not be finished is removed.

    A trace table is sorted by record and channel, unless it is to be `in_file_order`.
    """
    if is_segy_output(store):
        raise InputError(f"The output {store} is named like SEG-Y. The last argument is the new store: survey.zarr.")
    reader = Reader.open(patterns, options or ImportOptions())
    inputs = [*(file.path for file in reader.files), *map(Path, geometry_files(reader.options.geometry))]
    if not overwrite:
        clear_output(store, False, inputs)
    matching = read_geometry(reader.options.geometry)
    layout, loader = lay_out(reader, HeaderTable.scan(reader, progress), matching, in_file_order)
    location = clear_output(store, overwrite, inputs)
    try:
        if isinstance(layout, Placement):
            _write_volume(location, loader, layout, progress)
        elif isinstance(layout, CubeCells):
            _write_cube(location, loader, layout, progress)
        else:
            _write_table(location, loader, layout, progress)
    except BaseException:
        with suppress(SeispipeError):
            location.remove()
        raise
    return layout.summary


def unselected_positions(patterns: Sequence[str], options: ImportOptions) -> Positions | None:
    """Return the map positions that an import would list without its selection, or None if it would be refused."""
    try:
        reader = Reader.open(patterns, options.model_copy(update={"select": ()}), checks_samples=False)
        headers = HeaderTable.scan(reader)
        classified = classify_traces(reader, headers, read_geometry(options.geometry))
        listing = list_traces(reader, headers, sift_traces(reader, headers, classified), None)
    except InputError:
        return None
    return listing.summary.survey.traces.on_map(listing.frame)


def _write_volume(location: Location, loader: Loader, placement: Placement, progress: Progress) -> None:
    geometry, summary, shape = placement.geometry, placement.summary, placement.summary.grid.shape
    x, y = geometry.x, geometry.y
    edges = np.flatnonzero(np.diff(placement.cells // (shape[2] * shape[3]), prepend=-1, append=-1))
    writer = SurveyWriter.create(location, geometry, summary.time.seconds)
    extras = ExtrasWriter(location, loader.reader, 1 + int(np.count_nonzero(np.diff(placement.cells))))
    live, damaged = np.zeros(geometry.source_shape + geometry.shot_shape, bool), []
    shot_bytes = 4 * x.width * y.width * summary.time.samples
    step = max(1, BATCH_BYTES // shot_bytes)

    def copy(first: int) -> Loaded:
        own = edges[first : first + step + 1]
        span, starts = slice(own[0], own[-1]), own[:-1] - own[0]
        sx, sy, rx, ry = np.unravel_index(placement.cells[span], shape)
        shot = np.repeat(np.arange(len(starts)), np.diff(own))
        slots = (shot * x.width + rx - x.start[sx]) * y.width + ry - y.start[sy]
        samples, loaded = loader.load(span, slots, len(starts) * x.width * y.width)
        live[sx[starts], sy[starts]] = loaded.present.reshape(-1, x.width, y.width)
        gathers = samples.reshape(len(starts), x.width, y.width, -1)
        for i, j, traces in zip(sx[starts], sy[starts], gathers, strict=True):
            if live[i, j].any():
                writer.write_shot(i, j, traces)
        return loaded

    for first, loaded in _in_threads(copy, range(0, len(edges) - 1, step), shot_bytes):
        extras.append(loaded.originals)
        damaged += loaded.damaged.tolist()
        progress("Importing shots", min(first + step, len(edges) - 1), len(edges) - 1)
    _count_damaged_as_dead(damaged, loader.reader, summary, int(live.sum()), int(live.any(axis=(2, 3)).sum()))
    writer.write_mask("live", live)
    writer.finish({GRID: summary.grid.to_json()})


def _write_table(location: Location, loader: Loader, listing: TableRows, progress: Progress) -> None:
    summary, survey = listing.summary, listing.summary.survey
    writer = TableWriter(location, len(survey.traces), summary.time.seconds)
    live, damaged = _copy_rows(writer, loader, progress)
    _count_damaged_as_dead(damaged, loader.reader, summary, int(live.sum()), len(np.unique(survey.shot[live])))
    writer.finish(survey.traces, {"live": live, HEADER_ROW: np.arange(len(live))}, {FRAME: listing.frame.to_json()})


def _write_cube(location: Location, loader: Loader, layout: CubeCells, progress: Progress) -> None:
    summary = layout.summary
    writer = CubeWriter(location, prod(map(len, summary.axes.values())), summary.time.seconds, summary.axes)
    cells, firsts = np.unique(layout.cells, return_index=True)
    live, damaged = _copy_rows(writer, loader, progress, layout.traces[firsts])
    _count_damaged_as_dead(damaged, loader.reader, summary, int(live.sum()), 0)
    header_rows = np.full(writer.rows, -1)
    header_rows[cells] = np.arange(len(cells))
    places = {dim: field.byte for dim, field in summary.fields.items()}
    writer.finish(None, {"live": live, HEADER_ROW: header_rows}, {AXIS_BYTES: places})


def _copy_rows(
    writer: TableWriter, loader: Loader, progress: Progress, numbers: np.ndarray | None = None
) -> tuple[np.ndarray, list[int]]:
    """Write the samples and the headers. Return which rows are live, and the numbers of the damaged traces.

    The headers' cells are the rows, unless they are given their traces' `numbers` in the files.
    """
    count, cells, done = writer.rows, loader.arrangement.cells, 0
    writer.create_amplitude()
    extras = ExtrasWriter(writer.location, loader.reader, count if numbers is None else len(numbers), TABLE_DIM)
    live, damaged = np.zeros(count, bool), []

    def copy(first: int) -> Loaded:
        stop = min(first + writer.chunk_rows, count)
        span = slice(*np.searchsorted(cells, [first, stop]))
        samples, loaded = loader.load(span, cells[span] - first, stop - first)
        writer.write(first, samples)
        live[first:stop] = loaded.present
        return loaded

    for first, loaded in _in_threads(copy, range(0, count, writer.chunk_rows), 4 * len(writer.time)):
        own = slice(done, done := done + len(loaded.originals))
        extras.append(loaded.originals if numbers is None else replace(loaded.originals, cells=numbers[own]))
        damaged += loaded.damaged.tolist()
        progress("Importing traces", first + len(loaded.present), count)
    return live, damaged


def _count_damaged_as_dead(damaged: list[int], reader: Reader, summary: ImportSummary, live: int, shots: int) -> None:
    if not damaged:
        return
    fault = f"{len(damaged):,} traces hold samples that are NaN or infinite, such as {reader.locate(damaged[0])}"
    if not live:
        raise InputError(f"{fault}, and no live trace is left. If the floats are misread, pass --floats.")
    summary.warnings.append(f"{fault}. They count as dead.")
    summary.counts.discount(len(damaged), live, shots)


def _in_threads(copy: Callable[[int], Loaded], firsts: range, least_bytes: int) -> Iterator[tuple[int, Loaded]]:
    """Run `copy` in threads, and yield its results in order. `least_bytes` is what one call must hold at once."""
    threads = min(THREADS, max(1, THREAD_BYTES // least_bytes))
    running: deque[tuple[int, Future[Loaded]]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for first in firsts:
            running.append((first, pool.submit(copy, first)))
            while running and (len(running) > 2 * threads or first == firsts[-1]):
                oldest, future = running.popleft()
                yield oldest, future.result()
