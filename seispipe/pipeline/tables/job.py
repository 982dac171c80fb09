"""What every task of a run on a trace table knows. A worker reads it from the store once."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from math import ceil

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.opening import open_records
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.table.traces import BIN_NUMBERS, TraceTable
from seispipe.formats.table.writer import TableWriter
from seispipe.geometry.grid import Frame
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.slices.tuning.bands import window_bands
from seispipe.methods.trial.coverage import Coverage, LiveStations
from seispipe.pipeline.state.job import GEOMETRY_FILE, PARTITION_FILE, Attempt, JobPaths, Partition
from seispipe.pipeline.tables.handouts import Covering
from seispipe.pipeline.tables.wanted import Wanted
from seispipe.settings import Settings


class TablePartition(Partition):
    """`frame` has the survey's own axes. `spacing`, `is_narrow` and `gap` are as in `Scatter`.

    A task of the first stage takes `read_rows` of the input, and one of the last `write_rows` of the output, which has
    `output_rows`. `tiles` has each tile's count of live traces and of new ones, and bands are tuned on `middle_tile`.
    A task solves up to `group` slices of a tile. `thorough` is as `thorough_slices` gives it, and None for all slices.
    """

    frame: dict
    spacing: float
    is_narrow: bool
    gap: float
    read_rows: int
    write_rows: int
    output_rows: int
    tiles: list[tuple[int, int]]
    middle_tile: int
    group: int
    thorough: list[int] | None = None
    notes: list[str]
    warnings: list[str]

    @property
    def tunings(self) -> int:
        return len(self.tuned_bands)

    @property
    def solves(self) -> int:
        return len(self.tiles) * len(self.band)

    @property
    def solve_tasks(self) -> int:
        return len(self.tiles) * sum(len(self.groups(anchor)) for anchor in self.tuned_bands)

    def solve_number(self, tile: int, index: int) -> int:
        """Names the files of a tile's slice."""
        return tile * len(self.band) + index

    @cached_property
    def tuned_bands(self) -> dict[int, list[int]]:
        """Each under its worthiest slice. One with no thorough slice joins the nearest in frequency that has one."""
        runs_of = window_bands(self.flattening.windows.count, len(range(*self.flattening.bins)), halved=False)
        bands = {anchor: [index for run in runs for index in run] for anchor, runs in runs_of.items()}
        if self.thorough is None:
            return bands
        anchors = {middle: self.worthiest(band) for middle, band in bands.items()}
        tuned = {middle: anchor for middle, anchor in anchors.items() if anchor is not None}
        joined: dict[int, list[int]] = {anchor: [] for anchor in tuned.values()}
        for middle, band in bands.items():
            joined[tuned[min(tuned, key=lambda other: abs(other - middle))]] += band
        return joined

    def is_thorough(self, index: int) -> bool:
        return self.thorough is None or index in self.thorough

    def worthiest(self, indices: Container[int]) -> int | None:
        """Of these slices, if any is listed as thorough."""
        return next((index for index in self.thorough or () if index in indices), None)

    def groups(self, anchor: int) -> list[list[int]]:
        """A band's slices that are solved together, since they share the local predictor's weights."""
        band = sorted(self.tuned_bands[anchor], key=self.is_thorough)
        count = ceil(len(band) / self.group)
        return [band[first::count] for first in range(count)]

    @property
    def solver_settings(self) -> Settings:
        """The local predictor needs the records, so factors alone cannot hold its share."""
        return self.settings.replace(blend=0) if self.keep == "factors" else self.settings


@dataclass(frozen=True, eq=False)
class Rows:
    """`live` are the input's rows that hold a record, in the solver's order. `suspect` marks the noisy ones.

    Only the client holds these.
    """

    live: np.ndarray
    suspect: np.ndarray
    wanted: Wanted

    @cached_property
    def place(self) -> np.ndarray:
        """Of each row of the output in `live`, or −1 for a new trace."""
        place = np.full(max(self.live.max(), self.wanted.rows.max()) + 2, -1)
        place[self.live] = np.arange(len(self.live))
        return place[self.wanted.rows]

    def write(self, folder: Location) -> None:
        wanted = self.wanted
        arrays = {"positions": wanted.positions.columns, "rows": wanted.rows, "as_asked": wanted.as_asked}
        write_arrays(folder / GEOMETRY_FILE, live=self.live, suspect=self.suspect, **arrays, **wanted.bins)

    @classmethod
    def read(cls, folder: Location) -> "Rows":
        arrays = read_arrays(folder / GEOMETRY_FILE)
        bins = {name: arrays[name] for name in BIN_NUMBERS if name in arrays}
        wanted = Wanted(Positions.of(arrays["positions"]), arrays["rows"], bool(arrays["as_asked"]), bins)
        return cls(arrays["live"], arrays["suspect"], wanted)


@dataclass(frozen=True, eq=False)
class TableJob(Attempt):
    partition: TablePartition
    table: TraceTable

    @property
    def frame(self) -> Frame:
        return Frame.from_json(self.partition.frame)

    def scatter(self, columns: np.ndarray) -> Scatter:
        return Scatter(Positions.of(columns), self.partition.spacing, self.partition.is_narrow, self.partition.gap)

    @cached_property
    def coverage(self) -> Coverage:
        stations = Covering.read(self.paths.folder)
        return Coverage(*map(LiveStations, (stations.sources, stations.receivers), stations.spacings.tolist()))

    @cached_property
    def writer(self) -> TableWriter:
        return TableWriter(self.paths.output, self.partition.output_rows, self.table.stored_time)

    def opener(self) -> Callable[[], "TableJob"]:
        return partial(load_table_job, self.paths)


@lru_cache(maxsize=2)
def load_table_job(paths: JobPaths) -> TableJob:
    assert paths.input_store is not None
    return TableJob(paths, read_partition(paths.folder), reopen_table(paths.input_store, paths.name, paths.room))


def reopen_table(location: Location, name: str, read_bytes: int) -> TraceTable:
    table = replace(open_records(location), name=name, read_bytes=read_bytes)
    assert isinstance(table, TraceTable)
    return table


def read_partition(folder: Location) -> TablePartition:
    return TablePartition.model_validate_json((folder / PARTITION_FILE).read())
