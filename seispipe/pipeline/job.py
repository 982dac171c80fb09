"""What every task of a run knows. A worker reads it from the store once, so that a task is only a few numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

from seispipe.execution.runner import Stored
from seispipe.formats.opening import AnyRecords, open_records
from seispipe.formats.store.arrays import read_geometry
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import Volume
from seispipe.pipeline.grid.listing import GridListing
from seispipe.pipeline.grid.low_rank import GridFit
from seispipe.pipeline.grid.output import GridOutput
from seispipe.pipeline.listing import Listing, LowRankFit, OutputBlock
from seispipe.pipeline.state.attempt import GEOMETRY_FILE, Attempt, JobPaths, read_partition
from seispipe.pipeline.state.weighing import Assessment, Weighing
from seispipe.pipeline.tables.listing import TableListing
from seispipe.pipeline.tables.low_rank import TableFit
from seispipe.pipeline.tables.output import TableOutput


@dataclass(frozen=True, eq=False)
class Job(Attempt, Stored):
    records: AnyRecords

    @cached_property
    def _parts(self) -> tuple[Listing, LowRankFit, Callable[[int], OutputBlock]]:
        partition = self.partition
        edits: dict[str, Any] = {"channel_gains": partition.channel_gains, "mute": partition.mute}
        records = replace(self.records, undoes_faults=partition.settings.undoes_faults, **edits)
        if isinstance(records, Volume):
            grid = GridListing(self, Survey(records, *read_geometry(self.paths.folder / GEOMETRY_FILE)))
            return grid, (fit := GridFit(grid)), partial(GridOutput, fit)
        table = TableListing(self, records)
        return table, TableFit(table), partial(TableOutput, table)

    @property
    def listing(self) -> Listing:
        return self._parts[0]

    @property
    def low_rank(self) -> LowRankFit:
        return self._parts[1]

    def output(self, block: int) -> OutputBlock:
        return self._parts[2](block)

    @cached_property
    def weighing(self) -> Weighing:
        """What the trial came to. It is known once the stage `weigh` is done."""
        return Weighing.read(self.paths.folder)

    @cached_property
    def assessment(self) -> Assessment:
        """What is known of the noise, once the stage `assess` is done or if the job has none."""
        return Assessment.read(self.marker("assess", 0)) if self.partition.models_signal else Assessment()

    def opener(self) -> Callable[[], "Job"]:
        return partial(load_job, self.paths)


@lru_cache(maxsize=2)
def load_job(paths: JobPaths) -> Job:
    assert paths.input_store is not None
    records = replace(open_records(paths.input_store), name=paths.name, read_bytes=paths.room)
    if paths.by_shot and isinstance(records, Volume):
        records = records.with_samples_from(paths.by_shot)
    return Job(paths, read_partition(paths.folder), records)
