"""The stage that stacks some of the input's bins, so that the report can set the output's beside them."""

from seispipe.formats.store.arrays import write_arrays
from seispipe.geometry.table.positions import Positions
from seispipe.pipeline.inventory import Cost
from seispipe.pipeline.job import Job
from seispipe.pipeline.stages.base import Stage, Workload
from seispipe.pipeline.tables.listing import TableListing
from seispipe.pipeline.tables.rows import ReadRows
from seispipe.solvers.team import ALONE, Team


def stack_block(job: Job, block: int, team: Team = ALONE) -> None:
    listing, plan, read = job.listing, job.partition.stacks, ReadRows.read(job.paths.folder, block)
    assert plan and isinstance(listing, TableListing)
    sums = plan.sums(listing.table.read(read.rows)[0], Positions.of(read.positions), job.stacking)
    job.check_still_wanted()
    write_arrays(job.marker(StackStage.name, block), **sums.arrays())


class StackStage(Stage):
    name, title, work, reads_spectra = "stack", "Stacking the input", stack_block, False

    def tasks(self, load: Workload) -> int:
        return load.partition.reads if load.partition.stacks else 0

    def cost(self, load: Workload) -> Cost:
        return load.inventory.block_cost(load.partition, load.capacity, load.inventory.trace_counts(load.partition)[0])
