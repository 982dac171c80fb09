"""The stage that stands in for solving where a line's dips lead: each window's dead and noisy traces are mended.

A part leaves `faults/N`, from which `Job.is_mended` tells whether Algorithm 4 is needed after all.
"""

from functools import partial

import numpy as np

from seispipe.execution.runner import Runner, TeamSize
from seispipe.formats.store.arrays import write_arrays
from seispipe.methods.dips.editing.lost_shots import LostShots
from seispipe.methods.dips.editing.records import mend
from seispipe.pipeline.stages.parts import for_each_part
from seispipe.pipeline.stages.transform import read_records
from seispipe.pipeline.state.batches import read_mended, write_mended
from seispipe.pipeline.state.job import Job
from seispipe.progress import Progress
from seispipe.solvers.team import ALONE, Team

STAGE = "Mending records"


def mend_records(job: Job, runner: Runner, team: TeamSize | None, progress: Progress) -> None:
    sizes = list(map(len, job.partition.local_parts))
    for_each_part(mend_part, job, sizes, job.paths.folder / "faults", runner, partial(progress, STAGE), team)


def mend_part(job: Job, part: int, team: Team = ALONE) -> None:
    geometry, live, batches = job.survey.geometry, np.argwhere(job.live), job.partition.local_batches[part]
    faults, energies = np.zeros((2, len(live)))
    for batch, indices in batches.items():
        mended = mend(geometry, live, read_records(job, indices))
        job.check_still_wanted()
        write_mended(job, batch, mended.values, mended.rejected)
        faults, energies = faults + mended.faults, energies + mended.energies
    lost = LostShots(geometry, live, faults, energies)
    for batch, indices in batches.items() if lost.is_lost.any() else ():
        entries = read_mended(job, batch)
        lost.replace(entries["value"], entries["rejected"], job.partition.places_in_fft(indices))
        job.check_still_wanted()
        write_mended(job, batch, entries["value"], entries["rejected"])
    write_arrays(job.paths.folder / f"faults/{part}", faults=faults, energies=energies)
