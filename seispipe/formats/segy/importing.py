"""SEG-Y or Seismic Unix files into a survey store, a shot at a time."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from seispipe.errors import InputError, SeispipeError
from seispipe.formats.location import Location
from seispipe.formats.segy.extras import GRID, ExtrasWriter, Originals
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.paths import is_segy_output
from seispipe.formats.segy.placement import Placement, place_traces
from seispipe.formats.segy.reader import Block, Reader
from seispipe.formats.segy.summary import ImportSummary
from seispipe.formats.segy.table import Progress, TraceTable, unreported
from seispipe.formats.writer import SurveyWriter, clear_output

# Shots are read and written side by side, as many as fit in this much memory.
THREADS, THREAD_BYTES = 3, 128 << 20


def import_segy(
    patterns: Sequence[str],
    store: str,
    options: ImportOptions | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> ImportSummary:
    """`patterns` are files, folders or globs. A store that could not be finished is removed."""
    if is_segy_output(store):
        raise InputError(f"The output {store} is named like SEG-Y. The last argument is the new store: survey.zarr.")
    reader = Reader.open(patterns, options or ImportOptions())
    inputs = [file.path for file in reader.files]
    if not overwrite:
        clear_output(store, False, inputs)
    table = TraceTable.scan(reader, progress or unreported)
    placement = place_traces(reader, table)
    location = clear_output(store, overwrite, inputs)
    try:
        _write(location, ShotLoader(reader, table, placement), progress or unreported)
    except BaseException:
        with suppress(SeispipeError):
            location.remove()
        raise
    return placement.summary


@dataclass(frozen=True)
class Loaded:
    """What is left of a shot once its samples are written. `damaged` numbers its traces that are not finite."""

    shot: tuple[int, int]
    present: np.ndarray
    originals: Originals
    damaged: np.ndarray


@dataclass(frozen=True, eq=False)
class ShotLoader:
    reader: Reader
    table: TraceTable
    placement: Placement

    def shots(self) -> list[slice]:
        """Each shot's rows of the placement."""
        shape = self.placement.summary.grid.shape
        edges = np.flatnonzero(np.diff(self.placement.cells // (shape[2] * shape[3]), prepend=-1, append=-1))
        return [slice(low, high) for low, high in pairwise(edges.tolist())]

    def copy(self, rows: slice, writer: SurveyWriter) -> Loaded:
        placement, geometry, options = self.placement, self.placement.geometry, self.reader.options
        traces, cells, live = placement.traces[rows], placement.cells[rows], placement.live[rows]
        sx, sy, rx, ry = np.unravel_index(cells, placement.summary.grid.shape)
        shot = int(sx[0]), int(sy[0])
        channel = (rx - geometry.x.start[shot[0]]) * geometry.y.width + ry - geometry.y.start[shot[1]]
        first = np.diff(cells, prepend=-1) > 0
        # The trace whose header stands for each cell: its first, or its last live one.
        chosen = first
        if options.repeats == "last":
            chosen = np.where(live, np.append(first[1:] | ~live[1:], True), first)
        used = live if options.repeats == "mean" else live & chosen
        headers = np.empty((len(traces), 240), np.uint8)
        gather = np.zeros((geometry.x.width * geometry.y.width, placement.summary.time.samples), np.float32)
        fold, damaged = np.zeros(len(gather), np.int32), np.zeros(len(traces), bool)
        for block in self.reader.some(traces):
            headers[block.rows] = self.reader.standard_headers(block)
            at = np.asarray(block.rows)[used[block.rows]]
            samples = self._on_the_time_axis(block, used[block.rows], traces[at])
            damaged[at] = self._damaged(samples, traces[at])
            sound = ~damaged[at] if damaged[at].any() else slice(None)
            _stack(gather, fold, channel[at][sound], samples[sound], repeats=not first.all())
        if fold.any():
            writer.write_shot(*shot, gather.reshape(*geometry.shot_shape, -1))
        points = np.column_stack([self.table.sources[traces[chosen]], self.table.receivers[traces[chosen]]])
        originals = Originals(cells[chosen], points.view(np.float64), headers[chosen])
        return Loaded(shot, fold.reshape(geometry.shot_shape) > 0, originals, traces[damaged])

    def _on_the_time_axis(self, block: Block, used: np.ndarray, traces: np.ndarray) -> np.ndarray:
        samples, time = block.samples(slice(None) if used.all() else used), self.placement.summary.time
        if not self.reader.options.time_range:
            return samples if len(samples) else np.zeros((0, time.samples), np.float32)
        shifts = np.rint((self.table.delay[traces] - time.start) / time.interval).astype(np.int64)
        shifted = np.zeros((len(samples), time.samples), np.float32)
        for shift in np.unique(shifts).tolist():
            low, high = max(shift, 0), min(shift + samples.shape[1], time.samples)
            if low < high:
                shifted[shifts == shift, low:high] = samples[shifts == shift, low - shift : high - shift]
        return shifted

    def _damaged(self, samples: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Traces with some NaN, or with infinite samples if the user drops those."""
        with np.errstate(all="ignore"):
            damaged = ~np.isfinite(np.vecdot(samples, samples))
        if not damaged.any():
            return damaged
        damaged[damaged] = ~np.isfinite(samples[damaged]).all(axis=1)
        if len(infinite := np.argwhere(np.isinf(samples))) and not self.reader.options.drop_wild:
            raise InputError(
                f"{self.reader.locate(traces[infinite[0, 0]])}: sample {infinite[0, 1] + 1:,} is infinite, or too "
                "large for a 4-byte float. Pass --drop-wild to treat such traces as dead."
            )
        return damaged


def _stack(gather: np.ndarray, fold: np.ndarray, channels: np.ndarray, samples: np.ndarray, repeats: bool) -> None:
    """Keeps each channel at the mean of its traces so far. A mean of equal traces is that trace, bit for bit."""
    if not repeats:
        gather[channels], fold[channels] = samples, 1
        return
    pending = np.arange(len(channels))
    while len(pending):
        at, once = np.unique(channels[pending], return_index=True)
        fold[at] += 1
        new, old = samples[pending[once]].astype(np.float64), gather[at]
        gather[at] = np.where(fold[at, None] == 1, new, old + (new - old) / fold[at, None])
        pending = np.delete(pending, once)


def _write(location: Location, loader: ShotLoader, progress: Progress) -> None:
    placement, summary = loader.placement, loader.placement.summary
    geometry, shots = placement.geometry, loader.shots()
    writer = SurveyWriter.create(location, geometry, summary.time.seconds)
    extras = ExtrasWriter(location, loader.reader, 1 + int(np.count_nonzero(np.diff(placement.cells))))
    live, damaged = np.zeros(geometry.source_shape + geometry.shot_shape, bool), []
    for done, loaded in enumerate(_copied(loader, shots, writer), 1):
        live[loaded.shot] = loaded.present
        extras.append(loaded.originals)
        damaged += loaded.damaged.tolist()
        progress("Importing shots", done, len(shots))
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


def _copied(loader: ShotLoader, shots: list[slice], writer: SurveyWriter) -> Iterator[Loaded]:
    """In order."""
    shot_bytes = 4 * int(np.prod(writer.geometry.shot_shape)) * loader.placement.summary.time.samples
    threads = min(THREADS, max(1, THREAD_BYTES // shot_bytes))
    running: deque[Future[Loaded]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for rows in shots:
            running.append(pool.submit(loader.copy, rows, writer))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)
