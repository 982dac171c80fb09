"""The second stage: tuning each band, and solving each slice. Every member of a team runs a task; the first writes."""

import time
from dataclasses import astuple

import numpy as np

from seispipe.execution.runner import Runner, Task, TeamSize
from seispipe.formats.location import Location
from seispipe.formats.store.factors import write_factors
from seispipe.formats.store.log import SliceLog
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.solution import Solution
from seispipe.methods.slices.solve import solve, tune
from seispipe.methods.slices.tuning.guess import first_choice
from seispipe.pipeline.stages.transform import frequency_slice
from seispipe.pipeline.state.job import Job, finished
from seispipe.pipeline.state.slices import packed, read_previous, write_entries, write_previous
from seispipe.progress import Progress
from seispipe.solvers.team import ALONE, Team

TUNE, SOLVE = "Tuning bands", "Solving slices"


def solve_slices(job: Job, runner: Runner, team: TeamSize | None, progress: Progress) -> None:
    """A band's slices start as soon as it is tuned: all at once, or one by one if each needs the one before.

    `team` is how many workers a task takes for itself, or None where it is an ordinary one.
    """
    count, tunes = len(job.partition.band), bool(job.partition.tunings)
    bands = job.partition.bands
    solved = finished(job.paths.folder / "slices")
    untuned = set(bands) - finished(job.paths.folder / "tuned") if tunes else set()

    def first_slices(anchor: int) -> list[Task]:
        choice = _band_choice(job, anchor)
        unsolved = [[(index, choice, run) for index in run if index not in solved] for run in bands[anchor]]
        return [Task(solve_slice, args) for run in unsolved for args in (run[:1] if choice.needs_previous else run)]

    if tunes:
        progress(TUNE, len(bands) - len(untuned), len(bands))
    progress(SOLVE, len(solved), count)
    tasks = [Task(tune_band, (anchor,)) for anchor in sorted(untuned)]
    tasks += [task for anchor in bands if anchor not in untuned for task in first_slices(anchor)]
    runner.submit(job, tasks, team)
    for task, _ in runner.completed():
        if task.function is tune_band:
            untuned.remove(task.args[0])
            progress(TUNE, len(bands) - len(untuned), len(bands))
            runner.submit(job, first_slices(task.args[0]), team)
            continue
        index, choice, band = task.args
        solved.add(index)
        progress(SOLVE, len(solved), count)
        if choice.needs_previous and index + 1 in band:
            runner.submit(job, [Task(solve_slice, (index + 1, choice, band))], team)


def tune_band(job: Job, anchor: int, team: Team = ALONE) -> None:
    """`anchor` is the slice on which the band's settings are chosen."""
    file, started = job.paths.folder / f"tuned/{anchor}", time.perf_counter()
    if _is_done(file, team):
        return
    # Weighting is only tried on the whole record, where it is worth making the slices wait for each other.
    neighbour = frequency_slice(job, anchor - 1) if anchor and not job.partition.flattening.hop else None
    choice = tune(frequency_slice(job, anchor), job.partition.settings, neighbour=neighbour, team=team)
    if team.member == 0:
        job.check_still_wanted()
        (job.paths.folder / f"tuning-seconds/{anchor}").write(str(time.perf_counter() - started).encode())
        file.write(choice.to_json())


def solve_slice(job: Job, index: int, choice: Choice, band: range, team: Team = ALONE) -> None:
    folder, started = job.paths.folder, time.perf_counter()
    if _is_done(folder / f"slices/{index}", team):
        return
    previous = read_previous(job, index - 1) if choice.needs_previous and index > band.start else None
    slice_, settings = frequency_slice(job, index), job.partition.settings
    solution = solve(slice_, settings, choice, previous=previous, hidden=job.hidden, team=team)
    rejected_bits = team.join(packed(solution.rejected))
    if team.member:
        return
    job.check_still_wanted()
    write_factors(job.paths.output / "qc/factors", job.partition.band[index], solution.factors)
    write_entries(job, index, solution.trial, rejected_bits)
    if choice.needs_previous and index + 1 in band:
        write_previous(job, index, solution.as_previous())
    seconds = time.perf_counter() - started + _tuning_seconds(job, index)
    log = _slice_log(job, index, solution, int(np.bitwise_count(rejected_bits).sum()), seconds)
    # Last, because this file is what marks the slice as done.
    (folder / f"slices/{index}").write(log.model_dump_json().encode())
    if previous:
        (folder / f"chain/{index - 1}").remove()


def _band_choice(job: Job, anchor: int) -> Choice:
    if job.partition.tunings:
        return Choice.from_json((job.paths.folder / f"tuned/{anchor}").read())
    return first_choice(job.survey.geometry, job.partition.settings)


def _tuning_seconds(job: Job, index: int) -> float:
    """A band's tuning counts towards the time of the slice that it was done on."""
    file = job.paths.folder / f"tuning-seconds/{index}"
    return float(file.read()) if file.exists() else 0.0


def _slice_log(job: Job, index: int, solution: Solution, rejected: int, seconds: float) -> SliceLog:
    flattening, trial = job.partition.flattening, solution.trial
    return SliceLog(
        bin=job.partition.band[index],
        frequency=flattening.frequency(job.partition.band[index]),
        window=flattening.window_of(job.partition.band[index]),
        settings=solution.settings.model_dump(),
        rank=solution.factors.rank,
        snr=trial.score.snr if trial else None,
        baseline_snr=trial.score.baseline_snr if trial else None,
        energies=astuple(trial.score) if trial else None,
        rejected_share=rejected / (np.count_nonzero(job.live) * int(np.prod(job.survey.geometry.shot_shape))),
        level=solution.level,
        converged=solution.converged,
        objective=[step.objective for step in solution.history],
        seconds=seconds,
        probe=job.hidden.probe_shot,
    )


def _is_done(file: Location, team: Team) -> bool:
    # One member looks for all: if they saw different things, some would wait for the others forever.
    return bool(team.collect(int(team.member == 0 and file.exists()))[0])
