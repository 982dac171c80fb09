"""The second stage: tuning a band, and solving a slice. Every member of a team runs these; the first one writes."""

import time
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.store.factors import ENTRY, write_factors
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import SliceRecord
from seispipe.methods.slices.solution import Solution
from seispipe.methods.slices.solve import solve, tune
from seispipe.pipeline.stages.transform import frequency_slice
from seispipe.pipeline.state.job import Job
from seispipe.settings import Settings
from seispipe.solvers.team import ALONE, Team


def tune_band(job: Job, anchor: int, team: Team = ALONE) -> None:
    file, started = job.places.folder / f"tuned/{anchor}", time.perf_counter()
    if _is_done(file, team):
        return
    neighbour = frequency_slice(job, anchor - 1) if anchor else None
    chosen = tune(frequency_slice(job, anchor), job.pieces.settings, neighbour=neighbour, team=team)
    if team.member == 0:
        job.check_still_wanted()
        (job.places.folder / f"tuning-seconds/{anchor}").write(str(time.perf_counter() - started).encode())
        file.write(chosen.model_dump_json().encode())


def tuned_settings(job: Job, anchor: int) -> Settings:
    return Settings.model_validate_json((job.places.folder / f"tuned/{anchor}").read())


def _tuning_seconds(job: Job, index: int) -> float:
    """A band's tuning counts towards the time of the slice that it was done on."""
    file = job.places.folder / f"tuning-seconds/{index}"
    return float(file.read()) if file.exists() else 0.0


def is_chained(settings: Settings) -> bool:
    """Whether a slice needs the solution of the one below it."""
    return settings.weighting != "auto" and settings.weighting < 1


def solve_slice(job: Job, index: int, settings: Settings, band: range, team: Team = ALONE) -> None:
    folder, started = job.places.folder, time.perf_counter()
    if _is_done(folder / f"slices/{index}", team):
        return
    follows = is_chained(settings) and index > band.start
    previous = Solution.from_bytes((folder / f"chain/{index - 1}").read()) if follows else None
    solution = solve(frequency_slice(job, index), settings, given=job.pieces.settings, previous=previous, team=team)
    if team.member:
        return
    job.check_still_wanted()
    write_factors(job.places.output / "qc/factors", job.pieces.band[index], solution.factors)
    prediction = solution.trial.prediction if solution.trial else np.zeros(job.survey.geometry.shot_shape)
    (folder / f"entries/{index}").write(np.ascontiguousarray(prediction, ENTRY), _rejected_bits(job, solution))
    if is_chained(settings) and index + 1 in band:
        (folder / f"chain/{index}").write(solution.to_bytes())
    # Last, because this file is what marks the slice as done.
    facts = _facts(job, index, solution, time.perf_counter() - started + _tuning_seconds(job, index))
    (folder / f"slices/{index}").write(facts.model_dump_json().encode())
    if follows:
        (folder / f"chain/{index - 1}").remove()


def read_slice_records(job: Job) -> list[SliceRecord]:
    files = [(str(index), 0, -1) for index in range(len(job.pieces.band))]
    return [SliceRecord.model_validate_json(text) for text in (job.places.folder / "slices").read_many(files)]


def read_predictions(job: Job) -> np.ndarray:
    """Each slice's guess at its held-out probe shot, as (frequency, channel x, channel y)."""
    shape = job.survey.geometry.shot_shape
    return _read_entries(job, 0, _channels(job) * ENTRY.itemsize).view(ENTRY).reshape(-1, *shape)


class Rejections:
    """The entries that each slice left out of its fit, for the live shots of one tile."""

    def __init__(self, job: Job, shots: Sequence[Shot]) -> None:
        self.job = job
        slots = [int(job.slots[shot]) for shot in shots if job.live[shot]]
        self.first, width = min(slots, default=0), _bytes_of_bits(job)
        start = _channels(job) * ENTRY.itemsize + self.first * width
        self.bits = _read_entries(job, start, len(slots) * width).reshape(len(job.pieces.band), len(slots), width)

    def __getitem__(self, shot: Shot) -> np.ndarray:
        shape = len(self.bits), *self.job.survey.geometry.shot_shape
        if not self.job.live[shot]:
            return np.zeros(shape, bool)
        bits = self.bits[:, self.job.slots[shot] - self.first]
        return np.unpackbits(bits, axis=1, count=_channels(self.job)).view(bool).reshape(shape)


def _read_entries(job: Job, start: int, size: int) -> np.ndarray:
    files = [(str(index), start, size) for index in range(len(job.pieces.band))] if size else []
    return np.frombuffer(b"".join((job.places.folder / "entries").read_many(files)), np.uint8)


def _channels(job: Job) -> int:
    return int(np.prod(job.survey.geometry.shot_shape))


def _bytes_of_bits(job: Job) -> int:
    return -(-_channels(job) // 8)


def _rejected_bits(job: Job, solution: Solution) -> np.ndarray:
    """A bit for each live entry: a 64th of the spectra, and any shot's can be found without an index."""
    sx, sy, cx, cy = solution.rejected.reshape(-1, 4).T
    channel = cx.astype(np.intp) * job.survey.geometry.y.width + cy
    bits = np.zeros((np.count_nonzero(job.live), _bytes_of_bits(job)), np.uint8)
    np.bitwise_or.at(bits, (job.slots[sx, sy], channel >> 3), (128 >> (channel & 7)).astype(np.uint8))
    return bits


def _facts(job: Job, index: int, solution: Solution, seconds: float) -> SliceRecord:
    volume, trial = job.survey.volume, solution.trial
    return SliceRecord(
        bin=job.pieces.band[index],
        frequency=job.pieces.band[index] / (len(volume.time) * volume.dt),
        settings=solution.settings.model_dump(),
        rank=solution.factors.rank,
        snr=trial.score.snr if trial else None,
        baseline_snr=trial.score.baseline_snr if trial else None,
        energies=astuple(trial.score) if trial else None,
        rejected_share=len(solution.rejected) / (np.count_nonzero(job.live) * _channels(job)),
        level=solution.level,
        converged=solution.converged,
        objective=[step.objective for step in solution.history],
        seconds=seconds,
        probe=trial.shot if trial else None,
    )


def _is_done(file: Location, team: Team) -> bool:
    # One member looks for all: if they saw different things, some would wait for the others forever.
    return bool(team.gather(int(team.member == 0 and file.exists()))[0])
