"""What every task of a run on a trace table knows. A worker reads it from the store once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.opening import open_records
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.table.traces import BIN_NUMBERS, TraceTable
from seispipe.formats.table.writer import TableWriter
from seispipe.geometry.grid import Frame
from seispipe.geometry.table.positions import Positions
from seispipe.methods.estimate.hidden_rows import HiddenRows
from seispipe.methods.scattered.scatter import Scatter
from seispipe.pipeline.state.job import GEOMETRY_FILE, PARTITION_FILE, Attempt, JobPaths, Partition
from seispipe.pipeline.tables.wanted import Wanted
from seispipe.settings import Settings

# Slices are solved this many at a time, since they share the local predictor's weights.
GROUP = 6


class TablePartition(Partition):
    """`frame` has the survey's own axes. `spacing`, `is_narrow` and `gap` are as in `Scatter`.

    A task of the first stage takes `read_rows` of the input, and one of the last `write_rows` of the output.
    """

    frame: dict
    spacing: float
    is_narrow: bool
    gap: float
    read_rows: int
    write_rows: int
    notes: list[str]
    warnings: list[str]

    @property
    def tunings(self) -> int:
        return len(self.bands)

    @property
    def groups(self) -> dict[int, list[list[int]]]:
        """The slices that are solved together, under the slice on which their band is tuned."""
        bands = {anchor: [index for run in runs for index in run] for anchor, runs in self.bands.items()}
        return {
            anchor: [group.tolist() for group in np.array_split(band, -(-len(band) // GROUP))]
            for anchor, band in bands.items()
        }

    @property
    def solver_settings(self) -> Settings:
        """The local predictor needs the records, so factors alone cannot hold its share."""
        return self.settings.replace(blend=0) if self.keep == "factors" else self.settings


@dataclass(frozen=True, eq=False)
class Rows:
    """`live` are the input's rows that hold a record, in the solver's order. `suspect` marks the noisy ones."""

    live: np.ndarray
    suspect: np.ndarray
    wanted: Wanted

    @cached_property
    def place(self) -> np.ndarray:
        """Of each row of the output in `live`, or −1 for a new trace."""
        place = np.full(max(self.live.max(), self.wanted.rows.max()) + 2, -1)
        place[self.live] = np.arange(len(self.live))
        return place[self.wanted.rows]


@dataclass(frozen=True, eq=False)
class TableJob(Attempt):
    partition: TablePartition
    rows: Rows
    table: TraceTable

    @property
    def frame(self) -> Frame:
        return Frame.from_json(self.partition.frame)

    @cached_property
    def scatter(self) -> Scatter:
        traces, partition = self.table.positions[self.rows.live].in_frame(self.frame), self.partition
        return Scatter(traces, partition.spacing, partition.is_narrow, partition.gap)

    @cached_property
    def targets(self) -> Positions:
        """The new traces, in the survey's own axes."""
        return self.rows.wanted.positions[self.rows.place < 0].in_frame(self.frame)

    @cached_property
    def trial(self) -> HiddenRows:
        return HiddenRows(self.scatter, self.targets, self.partition.flattening.samples)

    @cached_property
    def writer(self) -> TableWriter:
        return TableWriter(self.paths.output, len(self.rows.place), self.table.stored_time)

    def _save_layout(self) -> None:
        rows, wanted = self.rows, self.rows.wanted
        arrays = {"positions": wanted.positions.columns, "rows": wanted.rows, "as_asked": wanted.as_asked}
        write_arrays(self.paths.folder / GEOMETRY_FILE, live=rows.live, suspect=rows.suspect, **arrays, **wanted.bins)

    def opener(self) -> Callable[[], "TableJob"]:
        return partial(load_table_job, self.paths)


@lru_cache(maxsize=2)
def load_table_job(paths: JobPaths) -> TableJob:
    assert paths.input_store is not None
    table = replace(open_records(paths.input_store), name=paths.name, read_bytes=paths.room)
    assert isinstance(table, TraceTable)
    return TableJob(paths, *read_saved_rows(paths.folder), table)


def read_saved_rows(folder: Location) -> tuple[TablePartition, Rows]:
    """What `TableJob.save` left in a run's folder."""
    arrays = read_arrays(folder / GEOMETRY_FILE)
    bins = {name: arrays[name] for name in BIN_NUMBERS if name in arrays}
    wanted = Wanted(Positions.of(arrays["positions"]), arrays["rows"], bool(arrays["as_asked"]), bins)
    partition = TablePartition.model_validate_json((folder / PARTITION_FILE).read())
    return partition, Rows(arrays["live"], arrays["suspect"], wanted)
