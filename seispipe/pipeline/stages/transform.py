"""The first stage: the live traces pass through the transforms and the FFT, a block at a time, into the scratch."""

from seispipe.formats.location import Location
from seispipe.pipeline.inventory import Cost
from seispipe.pipeline.job import Job
from seispipe.pipeline.stages.base import Launch, Stage, Workload
from seispipe.pipeline.state.attempt import finished
from seispipe.solvers.team import ALONE, Team


def transform_block(job: Job, block: int, team: Team = ALONE) -> None:
    job.listing.transform(block)


class TransformStage(Stage):
    name, title, work, reads_spectra = "transform", "Transforming shots", transform_block, False

    def tasks(self, load: Workload) -> int:
        return load.partition.reads

    def cost(self, load: Workload) -> Cost:
        return load.inventory.block_cost(load.partition, load.capacity, load.inventory.trace_counts(load.partition)[0])

    def finished(self, folder: Location, scratch: Location) -> set[int]:
        return finished(scratch / "spectra")

    def run(self, job: Job, launch: Launch) -> None:
        super().run(job, launch)
        job.listing.note_live_traces()
