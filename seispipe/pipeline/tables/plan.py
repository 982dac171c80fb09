"""What a run on a trace table will make and take, worked out before any work."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from dask.utils import format_bytes

from seispipe.errors import InputError, counted
from seispipe.execution.runner import Capacity, TeamSize
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.table.traces import TraceTable
from seispipe.formats.table.writer import chunk_rows
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import nearest
from seispipe.methods.effort import may_spare, thorough_slices
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.scattered.model import Bases
from seispipe.methods.scattered.outliers import OCTAVES, octave_levels, suspect_traces
from seispipe.methods.scattered.tuning import TUNING_PATCH, first_guess
from seispipe.methods.slices.cost import FACTOR_COPIES
from seispipe.methods.stations.survey import find_station_terms
from seispipe.methods.stations.terms import StationTerms
from seispipe.methods.transforms.slicing import Slicing
from seispipe.methods.transforms.statics import with_refined_statics
from seispipe.methods.transforms.velocity import choose_flattening
from seispipe.methods.transforms.window_length import choose_windows, given_windows, may_choose_windows, patch_traces
from seispipe.methods.transforms.window_trials import TableWindowTrial
from seispipe.pipeline.partition import COMPILER_BYTES, IDLE_WORKER_BYTES, room_for_a_task, room_in_a_worker
from seispipe.pipeline.request import Request
from seispipe.pipeline.tables.asked import read_asked
from seispipe.pipeline.tables.cutting import Cutting, tile_count
from seispipe.pipeline.tables.handouts import SOLVED
from seispipe.pipeline.tables.job import Rows, TablePartition, reopen_table
from seispipe.pipeline.tables.wanted import choose_traces

GRID_SETTINGS = ("smoothing", "curvature", "weighting", "coupling", "split")
# What a solve holds for each live trace and each new one, besides the slices' entries and their copies.
LIVE_BYTES, NEW_BYTES, ENTRY_COPIES = 700, 200, 6
# A task takes as many slices as have this many entries. To keep workers busy it takes fewer, but at least so many.
GROUP_ENTRIES, SMALLEST_GROUP = 1 << 21, 6
# The rates behind the rough time, in seconds of one thread. The plan takes some for each trace, each tuning for each
# trace of its patch, a slice for each live trace, and a group's kriging for each trace that it predicts.
# They are those of the core that `slowness` compares a machine with.
START_SECONDS, PLAN_SECONDS, TUNE_SECONDS = 13, 1.5e-5, 1.5e-4
THOROUGH_SECONDS, LIGHT_SECONDS, KRIGING_SECONDS = 1.7e-5, 3e-6, 6e-5
# For each sample, on its way to the slices or back.
SAMPLE_SECONDS = 6e-8
CHUNKS_A_WRITE = 4


@dataclass(frozen=True, eq=False)
class TablePlan:
    """Sizes are in bytes. `model_bytes` are those of one slice's factors, before they are tuned.

    A run that resumes has no `cutting`, since its tasks have their handouts.
    """

    partition: TablePartition
    rows: Rows
    capacity: Capacity
    model_bytes: int = 0
    terms: StationTerms | None = None
    cutting: Cutting | None = None

    @property
    def new_traces(self) -> int:
        return int(np.sum(self.rows.place < 0))

    @property
    def slices(self) -> int:
        return len(self.partition.band)

    @property
    def disk_bytes(self) -> tuple[int, int, int]:
        """Of the output, the scratch, and the slices' entries that wait in the output's folder."""
        count, samples = len(self.rows.place), self.partition.flattening.samples
        output = self.slices * self.model_bytes if self.partition.keep == "factors" else 4 * count * samples
        tiled = sum(live for live, _ in self.partition.tiles)
        waiting = self.slices * count * SOLVED.itemsize * tiled // len(self.rows.live)
        return output, self.slices * tiled * ENTRY.itemsize, waiting

    @property
    def output_size(self) -> str:
        traces = counted(len(self.rows.place), "trace")
        return f"{traces}, {self.new_traces:,} of them new: {format_bytes(self.disk_bytes[0])}"

    @property
    def solve_bytes(self) -> int:
        (live, new), group = max(self.partition.tiles, key=sum), self.partition.group
        entries = ENTRY_COPIES * group * ENTRY.itemsize * (live + new)
        return LIVE_BYTES * live + NEW_BYTES * new + entries + (FACTOR_COPIES + 2 * group) * self.model_bytes

    @property
    def team(self) -> TeamSize | None:
        """A solve takes a whole worker where its threads cannot each hold one."""
        return TeamSize(1) if self.solve_bytes > room_for_a_task(self.capacity) else None

    @property
    def peak_bytes(self) -> int:
        return IDLE_WORKER_BYTES + COMPILER_BYTES + self.solve_bytes * (1 if self.team else self.capacity.threads)

    @property
    def seconds(self) -> float:
        partition, at_once = self.partition, self.capacity.workers * (1 if self.team else self.capacity.threads)
        rounds = ceil(partition.tunings / at_once)
        planning = START_SECONDS + PLAN_SECONDS * (len(self.rows.live) + self.new_traces)
        solving = (self.work_seconds - partition.tunings * self._tuning_seconds) / min(at_once, partition.solve_tasks)
        return planning + rounds * self._tuning_seconds + solving

    @property
    def work_seconds(self) -> float:
        """Of all the tasks, on one thread."""
        partition, (live, new) = self.partition, np.sum(self.partition.tiles, axis=0).tolist()
        thorough = len(partition.thorough or partition.band)
        fits = live * (THOROUGH_SECONDS * thorough + LIGHT_SECONDS * (self.slices - thorough))
        kriging = KRIGING_SECONDS * (new + live / 10) * partition.solve_tasks / len(partition.tiles)
        samples = partition.flattening.samples * (live + len(self.rows.place))
        return float(fits + kriging + SAMPLE_SECONDS * samples + partition.tunings * self._tuning_seconds)

    @property
    def _tuning_seconds(self) -> float:
        return TUNE_SECONDS * min(len(self.rows.live), TUNING_PATCH)

    def check(self) -> None:
        if self.solve_bytes > room_in_a_worker(self.capacity):
            live, new = max(self.partition.tiles, key=sum)
            enough = int(1.35 * (self.solve_bytes + IDLE_WORKER_BYTES + COMPILER_BYTES))
            raise InputError(
                f"A worker's memory of {format_bytes(self.capacity.memory)} is too little for "
                f"a tile of {live:,} live and {new:,} new traces. To run this job, give each worker "
                f"{format_bytes(enough)}, or set a smaller tile."
            )


def scan_rows(open_table: Callable[[], TraceTable], rows: range) -> tuple[range, np.ndarray, np.ndarray]:
    """Which of them hold a record, and their `octave_levels`."""
    traces, present = open_table().read(rows)
    return rows, present, octave_levels(traces)


def plan_table(
    table: TraceTable, request: Request, capacity: Capacity, scan: Callable[..., Iterable] | None = None
) -> TablePlan:
    """`scan` spreads the reading of every trace over workers. A dry run has none, and trusts the table's marks."""
    settings, asked = request.settings, read_asked(table, request)
    if request.keep == "factors" and settings.blend not in ("auto", 0):
        raise InputError("Factors alone cannot hold the local predictor's share. Leave blend out, or keep the volume.")
    present, levels = _scanned(table, scan)
    if not present.any():
        raise table.no_live_trace()
    survey = Acquisition(table.positions)
    wanted, notes = choose_traces(survey, present, request, asked)

    live, frame = np.flatnonzero(present), survey.frame
    live = live[table.positions[live].in_frame(frame).sorted_order()]
    gaps = nearest(np.unique(table.positions.sources[live]), np.unique(wanted.positions.sources))[0]
    gap = float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0
    scatter = Scatter(table.positions[live].in_frame(frame), survey.spacing, survey.is_narrow, gap)
    suspect = suspect_traces(scatter, levels[live])
    slicing, outside, thorough = _choose_slicing(table, live, scatter, suspect, request)
    unused = [key for key in GRID_SETTINGS if settings[key] != "auto"]
    rows = Rows(live, suspect, wanted)
    cutting = Cutting(scatter, wanted.positions.in_frame(frame), rows, len(table.time), tile_count(scatter, request))
    tiles = [
        (len(own), int(np.sum(rows.place[made.rows] < 0))) for own, made in zip(cutting.live, cutting.made, strict=True)
    ]
    notes += [f"The fit used {len(tiles):,} overlapping tiles of midpoints."] * (len(tiles) > 1)
    write_rows = CHUNKS_A_WRITE * chunk_rows(len(wanted.rows), len(table.time))
    partition = TablePartition(
        settings=settings,
        keep=request.keep,
        out_of_band_share=outside,
        reads=len(table.blocks()),
        writes=ceil(len(wanted.rows) / write_rows),
        flattening=slicing.flattening,
        frame=frame.to_json(),
        spacing=scatter.spacing,
        is_narrow=scatter.is_narrow,
        gap=gap,
        read_rows=len(table.blocks()[0]),
        write_rows=write_rows,
        output_rows=len(wanted.rows),
        tiles=tiles,
        middle_tile=cutting.middle_tile,
        group=group_size(tiles, len(slicing.flattening.band), capacity),
        thorough=thorough,
        notes=notes,
        warnings=asked.warnings + [f"{key} is a setting for grids, and plays no part here." for key in unused],
    )
    smoothness = first_guess(scatter, settings).smoothness
    bases = Bases.spanning(scatter.traces[cutting.live[partition.middle_tile]], smoothness, scatter.is_narrow)
    # Stored factors are unfolded.
    nodes = sum(basis.size for basis in bases.of_side.values()) * (1 + smoothness.reciprocity)
    model_bytes = nodes * smoothness.rank * ENTRY.itemsize
    return TablePlan(partition, rows, capacity, model_bytes, slicing.terms, cutting)


def group_size(tiles: list[tuple[int, int]], slices: int, capacity: Capacity) -> int:
    largest = max(map(sum, tiles))
    entries = min(GROUP_ENTRIES, room_for_a_task(capacity) // (4 * ENTRY_COPIES * ENTRY.itemsize))
    for_balance = slices * len(tiles) // (capacity.workers * capacity.threads)
    return min(slices, max(SMALLEST_GROUP, min(entries // largest, for_balance)))


def _choose_slicing(
    table: TraceTable, live: np.ndarray, scatter: Scatter, suspect: np.ndarray, request: Request
) -> tuple[Slicing, float, list[int] | None]:
    """Also gives the energy outside the band, and the thorough slices.

    Stored factors are read back without station terms or windows.
    """
    settings, samples, terms = request.settings, len(table.time), None

    def read(rows: np.ndarray) -> np.ndarray:
        traces = table.read(live[rows])[0]
        return terms.removed(traces, table.positions[live[rows]], table.dt) if terms else traces

    if request.keep == "volume" and settings.stations == "auto" and settings.sigma in ("auto", 0):
        terms = find_station_terms(table.positions[live], read, samples, table.dt, settings)
    whole, outside = choose_flattening(scatter, read, samples, table.dt, settings)
    if terms:
        terms = with_refined_statics(terms, scatter, table.positions[live], read, whole)
    patch, rows = scatter.patch(patch_traces(samples))
    if request.keep == "volume" and may_choose_windows(settings) and (split := patch.split(0)):
        flat = whole.flat(read(rows), patch.traces.distances)
        flattening = choose_windows(whole, flat, TableWindowTrial(patch, suspect[rows], split, settings))
    else:
        flattening = given_windows(whole, settings)
    if request.keep != "volume" or not may_spare(settings):
        return Slicing(flattening, terms), outside, None
    return Slicing(flattening, terms), outside, thorough_slices(scatter, read, flattening)


def _scanned(table: TraceTable, scan: Callable[..., Iterable] | None) -> tuple[np.ndarray, np.ndarray]:
    present, levels = np.zeros(len(table), bool), np.zeros((len(table), OCTAVES), np.float32)
    if not scan:
        return table.find_present(), levels
    # Each task opens it anew: Dask is slow to take a task that holds a large Dataset.
    open_table = (
        partial(reopen_table, table.location, table.name, table.read_bytes) if table.location else lambda: table
    )
    for rows, found, loudness in scan(scan_rows, open_table, table.blocks()):
        present[rows.start : rows.stop], levels[rows.start : rows.stop] = found, loudness
    return present, levels
