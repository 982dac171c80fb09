"""The stage that stands in for solving where a line's dips lead: each window's dead and noisy traces are mended.

A part leaves `faults/N`, from which `Job.is_mended` tells whether Algorithm 4 is needed after all.
"""

from functools import partial

import numpy as np

from seispipe.execution.runner import Runner, TeamSize
from seispipe.formats.store.arrays import write_arrays
from seispipe.methods.local.mending import mend
from seispipe.pipeline.stages.parts import for_each_part
from seispipe.pipeline.stages.transform import read_records
from seispipe.pipeline.state.batches import write_mended
from seispipe.pipeline.state.job import Job
from seispipe.progress import Progress
from seispipe.solvers.team import ALONE, Team

STAGE = "Mending records"


def mend_records(job: Job, runner: Runner, team: TeamSize | None, progress: Progress) -> None:
    sizes = list(map(len, job.partition.local_parts))
    for_each_part(mend_part, job, sizes, job.paths.folder / "faults", runner, partial(progress, STAGE), team)


def mend_part(job: Job, part: int, team: Team = ALONE) -> None:
    faults, energies = np.zeros((2, np.count_nonzero(job.live)))
    for batch, indices in job.partition.local_batches[part].items():
        records = read_records(job, indices)
        mended = mend(job.survey.geometry, np.argwhere(job.live), records)
        job.check_still_wanted()
        write_mended(job, batch, mended.values, mended.rejected)
        faults, energies = faults + mended.faults, energies + mended.energies
    write_arrays(job.paths.folder / f"faults/{part}", faults=faults, energies=energies)
