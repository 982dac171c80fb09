"""From the table's rows to solved slices. Slices are numbered from the first frequency of the band.

`spectra/N` holds a block's live rows as (frequency, row). `entries/N` holds a slice's guess at the probes, then
its entry for each row of the output, then a byte for each of both that says whether its record was rejected.
"""

import time
from dataclasses import astuple

import numpy as np

from seispipe.execution.runner import Runner, Task, TeamSize
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.log import SliceLog
from seispipe.formats.table.modelled import write_model
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.solve import BandSolver, ScatterSolution
from seispipe.methods.scattered.tuning import ScatterChoice, tune_scattered
from seispipe.pipeline.stages.solve import SOLVE, TUNE
from seispipe.pipeline.state.job import finished
from seispipe.pipeline.tables.job import TableJob
from seispipe.progress import Progress
from seispipe.solvers.team import ALONE, Team


def transform_block(job: TableJob, block: int) -> None:
    rows = np.sort(job.rows.live[job.rows.live // job.partition.read_rows == block])
    spectra = job.slicing.spectra(job.table.read(rows)[0], job.table.positions[rows])
    job.check_still_wanted()
    (job.paths.scratch / f"spectra/{block}").write(np.ascontiguousarray(spectra.T, ENTRY))


def solve_groups(job: TableJob, runner: Runner, team: TeamSize | None, progress: Progress) -> None:
    """A band's slices start as soon as it is tuned."""
    groups, solved = job.partition.groups, finished(job.paths.folder / "slices")
    tuned = finished(job.paths.folder / "tuned")

    def unsolved(anchor: int) -> list[Task]:
        return [Task(solve_group, (group, anchor)) for group in groups[anchor] if not solved.issuperset(group)]

    progress(TUNE, len(tuned), len(groups))
    progress(SOLVE, len(solved), len(job.partition.band))
    tasks = [Task(tune_table_band, (anchor,)) for anchor in groups if anchor not in tuned]
    runner.submit(job, tasks + [task for anchor in sorted(tuned) for task in unsolved(anchor)], team)
    for task, _ in runner.completed():
        if task.function is tune_table_band:
            tuned.add(task.args[0])
            progress(TUNE, len(tuned), len(groups))
            runner.submit(job, unsolved(task.args[0]), team)
        else:
            solved.update(task.args[0])
            progress(SOLVE, len(solved), len(job.partition.band))


def tune_table_band(job: TableJob, anchor: int, team: Team = ALONE) -> None:
    (problem,) = _problems(job, [anchor])
    choice = tune_scattered(problem, job.partition.flattening, job.partition.solver_settings)
    job.check_still_wanted()
    (job.paths.folder / f"tuned/{anchor}").write(choice.model_dump_json().encode())


def solve_group(job: TableJob, group: list[int], anchor: int, team: Team = ALONE) -> None:
    folder, partition, started = job.paths.folder, job.partition, time.perf_counter()
    choice, place = ScatterChoice.model_validate_json((folder / f"tuned/{anchor}").read()), job.rows.place
    is_new = place < 0
    solver = BandSolver(
        job.scatter, job.targets, partition.flattening, choice, partition.solver_settings, job.trial.split
    )
    solutions = solver.solve(_problems(job, group))
    seconds = (time.perf_counter() - started) / len(group)
    for index, solution in zip(group, solutions, strict=True):
        entries = np.empty(len(place), ENTRY)
        entries[is_new], entries[~is_new] = solution.new, solution.model.at(job.scatter.traces[place[~is_new]])
        job.check_still_wanted()
        if partition.keep == "factors":
            write_model(job.paths.output, partition.band[index], solution.model)
        guesses = np.ascontiguousarray(solution.held_out[job.trial.probes], ENTRY)
        rejected = solution.rejected[job.trial.probe_rows], solution.rejected[place] & ~is_new
        (folder / f"entries/{index}").write(guesses, entries, *rejected)
        # Last, because this file is what marks the slice as done.
        (folder / f"slices/{index}").write(_slice_log(job, index, solution, seconds).model_dump_json().encode())


def _problems(job: TableJob, group: list[int]) -> list[TraceProblem]:
    live = job.rows.live
    sizes = ENTRY.itemsize * np.bincount(live // job.partition.read_rows)
    blocks = [(str(block), size) for block, size in enumerate(sizes.tolist()) if size]
    ranges = [(block, index * size, size) for index in group for block, size in blocks]
    content = b"".join((job.paths.scratch / "spectra").read_many(ranges))
    slices = np.frombuffer(content, ENTRY).reshape(len(group), -1)[:, np.argsort(np.argsort(live))]
    return [TraceProblem.of(job.scatter, each, job.rows.suspect, job.partition.solver_settings) for each in slices]


def _slice_log(job: TableJob, index: int, solution: ScatterSolution, seconds: float) -> SliceLog:
    frequency_bin, score = job.partition.band[index], solution.score
    return SliceLog(
        bin=frequency_bin,
        frequency=job.partition.flattening.frequency(frequency_bin),
        window=job.partition.flattening.window_of(frequency_bin),
        settings=solution.settings.model_dump(),
        rank=solution.model.factors.rank,
        snr=score.snr if score else None,
        baseline_snr=score.baseline_snr if score else None,
        energies=astuple(score) if score else None,
        rejected_share=float(solution.rejected.mean()),
        level=solution.level,
        converged=solution.result.converged,
        objective=[step.objective for step in solution.result.history],
        seconds=seconds,
        probe=None,
    )
