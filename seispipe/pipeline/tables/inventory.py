"""A trace table as the command's own process knows it: its live rows, and the traces that are wanted."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import ceil
from typing import Any

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.execution.runner import Capacity
from seispipe.formats.location import Location
from seispipe.formats.opening import open_records
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.table.bins import BinLayout
from seispipe.formats.table.cube import Cube, writer_like
from seispipe.formats.table.traces import TraceTable
from seispipe.methods.project.known import Project
from seispipe.methods.recipe.effort import full_fit_slices
from seispipe.methods.recipe.steps import Recipe
from seispipe.methods.scattered.model import Bases
from seispipe.methods.scattered.outliers import OCTAVES, octave_levels, suspect_traces
from seispipe.methods.scattered.tuning import HIGHEST_RANK, TUNING_PATCH, first_guess
from seispipe.methods.slices.cost import FACTOR_COPIES
from seispipe.methods.transforms.nmo import with_stacking_velocities
from seispipe.methods.transforms.slicing import Slicing
from seispipe.pipeline.inventory import SAMPLE_SECONDS, Cost, Inventory, LogWriter
from seispipe.pipeline.request import Request
from seispipe.pipeline.room import BYTES_AN_ENTRY
from seispipe.pipeline.state.attempt import Attempt
from seispipe.pipeline.state.entries import STORED_ENTRY_BYTES
from seispipe.pipeline.state.partition import Partition, TableCuts, slice_bands
from seispipe.pipeline.tables.asked import read_asked
from seispipe.pipeline.tables.binning import choose_binning, layout_of
from seispipe.pipeline.tables.cutting import Cutting, tile_count, tiles_of_width
from seispipe.pipeline.tables.finish import finish_table
from seispipe.pipeline.tables.listing import TableListing
from seispipe.pipeline.tables.rows import SurveyRows
from seispipe.pipeline.tables.sample import TableSample
from seispipe.pipeline.tables.wanted import LEFT_EMPTY, choose_cells, choose_traces
from seispipe.qc.bins.sums import StackPlan

GRID_SETTINGS = ("smoothing", "curvature", "weighting", "coupling", "split")
CHUNKS_A_WRITE = 4
# The work grows with the cube of the rank, and this is ten times the highest that tuning chooses.
HIGHEST_GIVEN_RANK = 1024
# What a solve holds for each live trace and each new one, besides the slices' entries.
LIVE_BYTES, NEW_BYTES = 700, 200
# In seconds of the core that `slowness` compares a machine with, for each trace: to plan, to tune and to fit a slice.
PLAN_SECONDS, TUNE_SECONDS, FULL_FIT_SECONDS, QUICK_FIT_SECONDS = 1.5e-5, 1.2e-4, 1.7e-5, 3e-6


@dataclass(eq=False)
class TableInventory(Inventory):
    """A run that resumes has no `table_sample`, since its tasks have their rows. Only `bins` get a `stacking`."""

    records: TraceTable
    request: Request
    rows: SurveyRows
    table_sample: TableSample | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    bins: BinLayout | None = None
    stacking: Slicing | None = None

    @classmethod
    def scanned(
        cls, table: TraceTable, request: Request, project: Project, scan: Callable[..., Iterable] | None
    ) -> "TableInventory":
        """Find the live rows, by a `scan` over the workers. A dry run has none, and trusts the table's marks."""
        settings, asked = request.settings, read_asked(table, request)
        if request.keep == "factors" and settings.blend not in ("auto", 0):
            raise InputError("Factors alone cannot hold kriging's share. Leave blend out, or keep the volume.")
        if settings.rank != "auto" and settings.rank > HIGHEST_GIVEN_RANK:
            raise InputError(
                f"rank {settings.rank} is above the {HIGHEST_GIVEN_RANK:,} that traces at true positions can take. "
                "Give a lower rank, or leave it at auto."
            )
        table = replace(table, undoes_faults=settings.undoes_faults)
        present, levels = _scanned(table, scan)
        if not present.any():
            raise table.no_live_trace()
        survey, live = table.acquisition(table.positions), np.flatnonzero(present)
        binning, of_bins = choose_binning(table, survey, request) if request.targets.bins else (None, [])
        if isinstance(table, Cube):
            wanted, notes = choose_cells(table, present, request.fills)
        else:
            wanted, notes = choose_traces(survey, present, request, asked, binning)
        bins = layout_of(binning, wanted.bins, table, survey) if binning else None
        live = live[table.positions[live].in_frame(survey.frame).sorted_order()]
        sample = TableSample.of(
            table, survey, live, wanted.positions[~np.isin(wanted.rows, np.r_[live, LEFT_EMPTY])], request, project
        )
        rows = SurveyRows(live, suspect_traces(sample.scatter, levels[live]), wanted)
        warnings = [*asked.warnings, *of_bins, *_unmet_settings(sample, request)]
        return cls(table, request, rows, sample, notes + (bins.sentences() if bins else []), warnings, bins)

    @property
    def sample(self) -> TableSample:
        assert self.table_sample
        return self.table_sample

    @property
    def sampled_shots(self) -> list[np.ndarray]:
        excerpt, sound = self.sample.rough_kriging[:2]
        return [excerpt.traces[sound | ~sound.any()]]

    @cached_property
    def _cutting(self) -> Cutting:
        sample, outputs = self.sample, self.rows.wanted.positions.in_frame(self.sample.frame)
        return Cutting(
            sample.scatter, outputs, self.rows, sample.samples, tile_count(sample.scatter, sample.samples, self.request)
        )

    def cut_up(self, recipe: Recipe, slicing: Slicing, capacity: Capacity) -> dict[str, Any]:
        cutting, sample, blocks, count = self._cutting, self.sample, self.records.blocks(), len(self.rows.place)
        smoothness, middle = first_guess(sample.shape.spacing, sample.settings), cutting.live[cutting.middle_tile]
        bases = Bases.spanning(sample.scatter.traces[middle], smoothness, sample.shape.is_narrow)
        # Stored factors are unfolded.
        nodes = sum(basis.size for basis in bases.of_side.values()) * (1 + smoothness.reciprocity)
        cuts = TableCuts(
            read_rows=len(blocks[0]),
            write_rows=CHUNKS_A_WRITE * writer_like(self.records, Location(""), count).chunk_rows,
            output_rows=count,
            frame=sample.frame.to_json(),
            model_bytes=nodes * smoothness.rank * ENTRY.itemsize,
            full_fits=full_fit_slices(sample, slicing, recipe),
            bins=self.bins,
            stacks=self._stack_plan(slicing),
        )
        return {
            "cuts": cuts,
            "reads": len(blocks),
            "writes": ceil(count / cuts.write_rows),
            "tiles": cutting.counts,
            "middle_tile": cutting.middle_tile,
            "bands": slice_bands(slicing.axis, halved=False, full_fits=cuts.full_fits),
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def _stack_plan(self, slicing: Slicing) -> StackPlan | None:
        if not (self.bins and self.request.keep == "volume"):
            return None
        self.stacking = with_stacking_velocities(self.sample, slicing)
        grid = self.bins.grid.moved(self.records.frame.to_grid)
        return StackPlan.of(grid, self.rows.wanted.positions, self.sample, self.stacking) if self.stacking else None

    def begin(self, attempt: Attempt) -> None:
        if self.request.keep == "volume":
            listing = TableListing(attempt, self.records)
            listing.writer.create_amplitude()
            if self.request.noise:
                listing.noise_writer.create_amplitude()
        if self.stacking:
            attempt.save_stacking(self.stacking)
        self.rows.write(attempt.paths.folder)
        self._cutting.write_rows(attempt.paths.folder, attempt.partition, self.records.positions)

    def finish(self, attempt: Attempt, blocks: list[Mapping[str, np.ndarray]], write_log: LogWriter) -> None:
        finish_table(TableListing(attempt, self.records), self.rows, self.request, blocks, write_log)

    @property
    def start_seconds(self) -> float:
        return 13 + PLAN_SECONDS * (len(self.rows.live) + int(self.rows.is_made.sum()))

    def describe(self, partition: Partition) -> dict[str, str]:
        live, samples = counted(len(self.rows.live), "live trace"), partition.axis.samples
        new, place, written = int(self.rows.is_made.sum()) * partition.fills, "at true positions", len(self.rows.place)
        if self.records.stack:  # which has rows for the cells outside its outline too
            place, written = "in a stack", len(self.rows.live) + new
        return {
            "Survey": f"{live} of {samples:,} samples, {place}",
            "Output": f"{counted(written, 'trace')}, {new:,} of them new",
        }

    def trace_counts(self, partition: Partition) -> tuple[int, int]:
        return len(self.rows.live), len(self.rows.place)

    def spectra_count(self, partition: Partition) -> int:
        return sum(live for live, _ in partition.tiles)

    def factor_bytes(self, partition: Partition) -> int:
        if partition.keep == "factors":
            return len(partition.band) * _cuts(partition).model_bytes
        return len(partition.band) * STORED_ENTRY_BYTES * int(np.sum(partition.tiles))

    def block_cost(self, partition: Partition, capacity: Capacity, traces: int) -> Cost:
        cuts, samples = _cuts(partition), partition.axis.samples
        rows = max(min(cuts.read_rows, len(self.rows.live)), min(cuts.write_rows, cuts.output_rows))
        held = 2 * rows * (4 * samples + STORED_ENTRY_BYTES * len(partition.band))
        return Cost(SAMPLE_SECONDS * traces * samples, held, f"a block of {rows:,} traces")

    def tunings(self, partition: Partition) -> tuple[int, float]:
        return len(partition.bands), TUNE_SECONDS * min(len(self.rows.live), TUNING_PATCH)

    def solves(self, partition: Partition) -> int:
        return len(partition.tiles) * len(partition.band_batches)

    def solve_cost(self, partition: Partition, members: int = 1) -> Cost:
        cuts, (live, new), batch = (
            _cuts(partition),
            max(partition.tiles, key=sum),
            max(map(len, partition.band_batches)),
        )
        full = len(cuts.full_fits or partition.band)
        seconds = FULL_FIT_SECONDS * full + QUICK_FIT_SECONDS * (len(partition.band) - full)
        models = (FACTOR_COPIES + 2 * batch) * cuts.model_bytes
        rank = partition.settings.rank
        extra_columns = max(rank - HIGHEST_RANK, 0) if isinstance(rank, int) else 0
        models += ENTRY.itemsize * extra_columns * live
        return Cost(
            seconds=seconds * self.spectra_count(partition),
            bytes=LIVE_BYTES * live + NEW_BYTES * new + BYTES_AN_ENTRY * batch * (live + new) + models,
            what=f"a tile of {live:,} live and {new:,} new traces",
            ways_out=("set a smaller tile", "give a lower rank") if extra_columns else ("set a smaller tile",),
        )


def _unmet_settings(sample: TableSample, request: Request) -> Iterator[str]:
    """Yield a warning for each given setting that is not followed."""
    settings = request.settings
    for key in GRID_SETTINGS:
        if settings[key] != "auto":
            yield f"{key} is a setting for grids, and plays no part here."
    if settings.length not in ("auto", 0, length := first_guess(sample.shape.spacing, settings).length):
        yield f"length {settings.length:g} m is finer than the stations can tell. {length:.3g} m is used."
    tiles = tile_count(sample.scatter, sample.samples, request)
    if not isinstance(settings.tile, str) and tiles < tiles_of_width(sample.scatter, settings.tile):
        yield f"tile {settings.tile:g} m would leave too few traces in each. The survey gets {counted(tiles, 'tile')}."


def _cuts(partition: Partition) -> TableCuts:
    assert isinstance(partition.cuts, TableCuts)
    return partition.cuts


def _scanned(table: TraceTable, scan: Callable[..., Iterable] | None) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows that hold a record, and return their `octave_levels`."""
    present, levels = np.zeros(len(table), bool), np.zeros((len(table), OCTAVES), np.float32)
    if not scan:
        return table.find_present(), levels
    # Each task opens the table anew: Dask is slow to take a task that holds a large Dataset.
    facts = {name: getattr(table, name) for name in ("name", "read_bytes", "undoes_faults", "channel_gains", "mute")}
    open_table = partial(_reopened, table.location, **facts) if table.location else lambda: table
    for rows, found, loudness in scan(scan_rows, open_table, table.blocks()):
        present[rows.start : rows.stop], levels[rows.start : rows.stop] = found, loudness
    return present, levels


def _reopened(location: Location, **facts: Any) -> Any:
    return replace(open_records(location), **facts)


def scan_rows(open_table: Callable[[], TraceTable], rows: range) -> tuple[range, np.ndarray, np.ndarray]:
    traces, present = open_table().read(rows)
    return rows, present, octave_levels(traces)
