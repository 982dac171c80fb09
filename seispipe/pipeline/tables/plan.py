"""What a run on a trace table will make and take, worked out before any work."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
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
from seispipe.methods.flattening.slicing import Slicing
from seispipe.methods.flattening.statics import with_refined_statics
from seispipe.methods.flattening.velocity import choose_flattening
from seispipe.methods.flattening.window_length import choose_windows, given_windows, may_choose_windows, patch_traces
from seispipe.methods.flattening.window_trials import TableWindowTrial
from seispipe.methods.scattered.model import Bases
from seispipe.methods.scattered.outliers import OCTAVES, octave_levels, suspect_traces
from seispipe.methods.scattered.scatter import PATCH, Scatter
from seispipe.methods.scattered.tuning import first_guess
from seispipe.methods.slices.cost import FACTOR_COPIES
from seispipe.methods.stations.survey import find_station_terms
from seispipe.methods.stations.terms import StationTerms
from seispipe.pipeline.partition import IDLE_WORKER_BYTES, room_for_a_task, room_in_a_worker
from seispipe.pipeline.request import Request
from seispipe.pipeline.tables.asked import read_asked
from seispipe.pipeline.tables.job import GROUP, Rows, TablePartition
from seispipe.pipeline.tables.wanted import choose_traces

GRID_SETTINGS = ("smoothing", "curvature", "weighting", "coupling", "split")
# What a solve holds for each live trace and each new one, besides the slices' entries and their copies.
LIVE_BYTES, NEW_BYTES, ENTRY_COPIES = 700, 200, 6
# The rates behind the rough time, for one thread: for a trace in one slice, and in one band's tuning.
START_SECONDS, SOLVE_SECONDS, TUNE_SECONDS = 10, 1.2e-5, 1e-4
CHUNKS_A_WRITE = 4


@dataclass(frozen=True, eq=False)
class TablePlan:
    """Sizes are in bytes. `model_bytes` are those of one slice's factors, before they are tuned."""

    partition: TablePartition
    rows: Rows
    capacity: Capacity
    model_bytes: int = 0
    terms: StationTerms | None = None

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
        return output, self.slices * len(self.rows.live) * ENTRY.itemsize, self.slices * count * (ENTRY.itemsize + 1)

    @property
    def output_size(self) -> str:
        traces = counted(len(self.rows.place), "trace")
        return f"{traces}, {self.new_traces:,} of them new: {format_bytes(self.disk_bytes[0])}"

    @property
    def solve_bytes(self) -> int:
        live, new = len(self.rows.live), self.new_traces
        entries = ENTRY_COPIES * GROUP * ENTRY.itemsize * (live + new)
        return LIVE_BYTES * live + NEW_BYTES * new + entries + (FACTOR_COPIES + 2 * GROUP) * self.model_bytes

    @property
    def team(self) -> TeamSize | None:
        """A solve takes a whole worker where its threads cannot each hold one."""
        return TeamSize(1) if self.solve_bytes > room_for_a_task(self.capacity) else None

    @property
    def peak_bytes(self) -> int:
        return IDLE_WORKER_BYTES + self.solve_bytes * (1 if self.team else self.capacity.threads)

    @property
    def seconds(self) -> float:
        live, at_once = len(self.rows.live), self.capacity.workers * (1 if self.team else self.capacity.threads)
        solving = SOLVE_SECONDS * self.slices * (live + self.new_traces) / min(at_once, ceil(self.slices / GROUP))
        return START_SECONDS + solving + TUNE_SECONDS * min(live, PATCH) * ceil(self.partition.tunings / at_once)

    def check(self) -> None:
        if self.solve_bytes > room_in_a_worker(self.capacity):
            raise InputError(
                f"A worker's memory of {format_bytes(self.capacity.memory)} is too little for "
                f"{len(self.rows.live):,} live and {self.new_traces:,} new traces. To run this job, give each worker "
                f"{format_bytes(int(1.35 * (self.solve_bytes + IDLE_WORKER_BYTES)))}, or run the survey in parts."
            )


def scan_rows(table: TraceTable, rows: range) -> tuple[range, np.ndarray, np.ndarray]:
    """Which of them hold a record, and their `octave_levels`."""
    traces, present = table.read(rows)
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
    slicing, outside = _choose_slicing(table, live, scatter, suspect, request)
    unused = [key for key in GRID_SETTINGS if settings[key] != "auto"]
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
        notes=notes,
        warnings=asked.warnings + [f"{key} is a setting for grids, and plays no part here." for key in unused],
    )
    smoothness = first_guess(scatter, settings).smoothness
    nodes = sum(basis.size for basis in Bases.spanning(scatter.traces, smoothness, scatter.is_narrow).of_side.values())
    model_bytes = nodes * smoothness.rank * ENTRY.itemsize
    return TablePlan(partition, Rows(live, suspect, wanted), capacity, model_bytes, slicing.terms)


def _choose_slicing(
    table: TraceTable, live: np.ndarray, scatter: Scatter, suspect: np.ndarray, request: Request
) -> tuple[Slicing, float]:
    """Also gives the energy outside the band. Stored factors are read back without station terms or windows."""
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
        return Slicing(
            choose_windows(whole, flat, TableWindowTrial(patch, suspect[rows], split, settings)), terms
        ), outside
    return Slicing(given_windows(whole, settings), terms), outside


def _scanned(table: TraceTable, scan: Callable[..., Iterable] | None) -> tuple[np.ndarray, np.ndarray]:
    present, levels = np.zeros(len(table), bool), np.zeros((len(table), OCTAVES), np.float32)
    if not scan:
        return table.find_present(), levels
    for rows, found, loudness in scan(scan_rows, table, table.blocks()):
        present[rows], levels[rows] = found, loudness
    return present, levels
