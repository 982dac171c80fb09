"""SEG-Y or Seismic Unix files into a survey store, a shot at a time."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from seispipe.errors import InputError, SeispipeError
from seispipe.formats.location import Location
from seispipe.formats.segy.extras import GRID, ExtrasWriter
from seispipe.formats.segy.ingest.loading import Loaded, ShotLoader
from seispipe.formats.segy.ingest.placement import place_traces
from seispipe.formats.segy.ingest.summary import ImportSummary
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.paths import is_segy_output
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.formats.store.writer import SurveyWriter, clear_output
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
) -> ImportSummary:
    """`patterns` are files, folders or globs. A store that could not be finished is removed."""
    if is_segy_output(store):
        raise InputError(f"The output {store} is named like SEG-Y. The last argument is the new store: survey.zarr.")
    reader = Reader.open(patterns, options or ImportOptions())
    inputs = [file.path for file in reader.files]
    if not overwrite:
        clear_output(store, False, inputs)
    table = HeaderTable.scan(reader, progress)
    placement = place_traces(reader, table)
    location = clear_output(store, overwrite, inputs)
    try:
        _write(location, ShotLoader(reader, table, placement), progress)
    except BaseException:
        with suppress(SeispipeError):
            location.remove()
        raise
    return placement.summary


def _write(location: Location, loader: ShotLoader, progress: Progress) -> None:
    placement, summary = loader.placement, loader.placement.summary
    geometry, edges, done = placement.geometry, loader.shot_edges(), 0
    writer = SurveyWriter.create(location, geometry, summary.time.seconds)
    extras = ExtrasWriter(location, loader.reader, 1 + int(np.count_nonzero(np.diff(placement.cells))))
    live, damaged = np.zeros(geometry.source_shape + geometry.shot_shape, bool), []
    for loaded in _copied(loader, edges, writer):
        live[loaded.shots] = loaded.present
        extras.append(loaded.originals)
        damaged += loaded.damaged.tolist()
        progress("Importing shots", done := done + len(loaded.present), len(edges) - 1)
    if damaged:
        fault = (
            f"{len(damaged):,} traces hold samples that are NaN or infinite, such as {loader.reader.locate(damaged[0])}"
        )
        if not live.any():
            raise InputError(f"{fault}, and no live trace is left. If the floats are misread, pass --floats.")
        summary.warnings.append(f"{fault}. They count as dead.")
        summary.counts.discount(len(damaged), live)
    writer.write_mask("live", live)
    writer.finish({GRID: summary.grid.to_json()})


def _copied(loader: ShotLoader, edges: np.ndarray, writer: SurveyWriter) -> Iterator[Loaded]:
    """In order."""
    step = max(1, BATCH_BYTES // loader.shot_bytes)
    threads = min(THREADS, max(1, THREAD_BYTES // loader.shot_bytes))
    running: deque[Future[Loaded]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, len(edges) - 1, step):
            running.append(pool.submit(loader.copy, edges[first : first + step + 1], writer))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)
