"""The task that turns a grid's trial into a model of the new traces' errors, and into the report's leakage test."""

import numpy as np

from seispipe.formats.store.result import Probe, write_probe
from seispipe.methods.estimate.judging import Probes, fit_errors
from seispipe.pipeline.state.batches import read_doubts, read_local, read_rejected_probes
from seispipe.pipeline.state.job import Job
from seispipe.pipeline.state.slices import read_probes


def judge_trial(job: Job) -> None:
    hidden, geometry = job.hidden, job.survey.geometry
    if hidden.probe_shot is None:
        return
    guesses, rejected = _guesses(job)
    count, remoteness = len(hidden.judged), hidden.remoteness
    rows = np.arange(count)
    if job.has_own_doubt:
        # A variance needs no power, so the shots that were flanked to find one would only skew its scale.
        rows = np.flatnonzero(~hidden.flanked[tuple(hidden.judged[:, :2].T)])
        remoteness = remoteness._replace(doubt=read_doubts(job, range(count))).of(rows)
    judged = hidden.judged[rows]
    positions = geometry.positions_of(judged)
    rings, read = hidden.rings(positions), lambda some: job.survey.traces(judged[some])
    probes = Probes(positions, rings, remoteness, read, guesses[rows], rejected[rows])
    job.save_errors(fit_errors(probes, job.slicing, job.has_own_doubt))

    shot = job.survey.shot(*hidden.probe_shot)
    prediction = job.slicing.traces(guesses[count:], geometry.positions_of(hidden.probes[count:]))
    prediction = np.where(shot.present[..., None], prediction.reshape(shot.traces.shape), np.float32(0))
    write_probe(job.paths.output, Probe(hidden.probe_shot, shot, prediction))


def _guesses(job: Job) -> tuple[np.ndarray, np.ndarray]:
    """The trial's entries at the probes, and which of their records were rejected."""
    probes = range(len(job.hidden.probes))
    if job.is_mended:
        return read_local(job, probes), read_rejected_probes(job)
    guesses, rejected = read_probes(job, range(len(job.partition.band)))
    return read_local(job, probes) if job.has_local_stage else guesses, rejected
