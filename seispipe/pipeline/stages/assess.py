"""The stage that tells the records' noise from their signal, in one task, on the trial's held-out traces."""

import numpy as np

from seispipe.formats.store.arrays import read_arrays
from seispipe.methods.estimate.judging import signal_shares
from seispipe.methods.noise.profile import NoiseProfile
from seispipe.methods.repair import noisy_traces
from seispipe.pipeline.inventory import Cost
from seispipe.pipeline.job import Job
from seispipe.pipeline.stages.base import Stage, Workload
from seispipe.pipeline.stages.predict import SIGNAL
from seispipe.pipeline.stages.weigh import BLENDED_FILE, at_scored, held_out_cost
from seispipe.pipeline.state.weighing import Assessment
from seispipe.solvers.team import ALONE, Team


def assess_noise(job: Job, number: int, team: Team = ALONE) -> None:
    assessment = _assessed(job) if job.listing.held_out else Assessment()
    job.check_still_wanted()
    assessment.write(job.marker(AssessStage.name, number))


def _assessed(job: Job) -> Assessment:
    scored, slicing, sample = job.listing.scored, job.slicing, slice(len(job.listing.scored.weights))
    positions, records, signal = scored.positions[sample], job.listing.read_scored(), at_scored(job, SIGNAL).of(sample)
    noisy = noisy_traces(slicing.spectra(records, positions), signal.values, signal.rejected, slicing.axis)
    if not (rows := records.any(axis=1) & signal.values.any(axis=1) & ~np.logical_or(*noisy)).any():
        return Assessment()
    positions, records, blended = positions[rows], records[rows], read_arrays(job.paths.folder / BLENDED_FILE)["values"]
    models, guesses = (slicing.traces(each[rows], positions) for each in (signal.values, blended))
    profile = NoiseProfile.fit(records, models, job.partition.shape.has_sources)
    denoised = profile.signal(records, models)
    return Assessment(profile, signal_shares(records, denoised, guesses, scored.weights[rows]))


class AssessStage(Stage):
    name, title, work, reads_spectra = "assess", "Assessing the noise", assess_noise, False

    def tasks(self, load: Workload) -> int:
        return int(load.partition.models_signal)

    def cost(self, load: Workload) -> Cost:
        return held_out_cost(load, entry_copies=4, trace_copies=10, transforms=4)
