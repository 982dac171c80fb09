"""From the table's rows to solved slices. Slices are numbered from the first frequency of the band.

`spectra/N` holds a block's live rows, tile by tile, each as (slice, row). A tile's slice leaves `entries/N`, which
has a `SOLVED` for each of its probes and rows of the output, and then its log, `slices/N`.
"""

import time
from dataclasses import astuple

import numpy as np

from seispipe.execution.runner import Runner, Task, TeamSize
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.log import SliceLog
from seispipe.formats.table.modelled import write_model
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions
from seispipe.methods.effort import LIGHT, THOROUGH
from seispipe.methods.neighbours.scatter import Scatter, Split
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.solve import BandSolver, ScatterSolution, WideGaps
from seispipe.methods.scattered.tuning import ScatterChoice, tune_scattered
from seispipe.methods.scores import Score
from seispipe.pipeline.stages.solve import SOLVE, TUNE
from seispipe.pipeline.state.job import finished
from seispipe.pipeline.state.slices import read_slice_logs
from seispipe.pipeline.tables.handouts import SOLVED, Reading, Tile
from seispipe.pipeline.tables.job import TableJob
from seispipe.progress import Progress
from seispipe.solvers.team import ALONE, Team

# A band is tuned on this many of its slices besides its anchor.
TUNED_SLICES = 15


def transform_block(job: TableJob, block: int) -> None:
    reading = Reading.read(job.paths.folder, block)
    spectra = job.slicing.spectra(job.table.read(reading.rows)[0], Positions.of(reading.positions))
    tiles = np.split(reading.members, np.cumsum(reading.counts)[:-1])
    job.check_still_wanted()
    (job.paths.scratch / f"spectra/{block}").write(*(np.ascontiguousarray(spectra[rows].T, ENTRY) for rows in tiles))


def solve_groups(job: TableJob, runner: Runner, team: TeamSize | None, progress: Progress) -> None:
    """A band's slices start as soon as it is tuned."""
    partition, solved, tuned = (
        job.partition,
        finished(job.paths.folder / "slices"),
        finished(job.paths.folder / "tuned"),
    )

    def numbers(tile: int, group: list[int]) -> list[int]:
        return [partition.solve_number(tile, index) for index in group]

    def unsolved(anchor: int) -> list[Task]:
        parts = [(tile, group) for group in partition.groups(anchor) for tile in range(len(partition.tiles))]
        return [Task(solve_group, (*part, anchor)) for part in parts if not solved.issuperset(numbers(*part))]

    progress(TUNE, len(tuned), partition.tunings)
    progress(SOLVE, len(solved), partition.solves)
    tasks = [Task(tune_table_band, (anchor,)) for anchor in partition.tuned_bands if anchor not in tuned]
    runner.submit(job, tasks + [task for anchor in sorted(tuned) for task in unsolved(anchor)], team)
    for task, _ in runner.completed():
        if task.function is tune_table_band:
            tuned.add(task.args[0])
            progress(TUNE, len(tuned), partition.tunings)
            runner.submit(job, unsolved(task.args[0]), team)
        else:
            solved.update(numbers(*task.args[:2]))
            progress(SOLVE, len(solved), partition.solves)


def tune_table_band(job: TableJob, anchor: int, team: Team = ALONE) -> None:
    tile = Tile.read(job.paths.folder, job.partition.middle_tile)
    others = [index for index in job.partition.tuned_bands[anchor] if index != anchor]
    others = thinned(np.array(others, int), TUNED_SLICES).tolist()
    band = _problems(job, tile, job.scatter(tile.traces), [anchor, *others])
    choice = tune_scattered(band, job.partition.flattening, job.partition.solver_settings)
    job.check_still_wanted()
    (job.paths.folder / f"tuned/{anchor}").write(choice.model_dump_json().encode())


def solve_group(job: TableJob, number: int, group: list[int], anchor: int, team: Team = ALONE) -> None:
    """`number` is the tile's."""
    folder, partition, started = job.paths.folder, job.partition, time.perf_counter()
    choice, tile = ScatterChoice.model_validate_json((folder / f"tuned/{anchor}").read()), Tile.read(folder, number)
    scatter, split = job.scatter(tile.traces), Split(tile.train, tile.held) if len(tile.held) else None
    targets, settings = Positions.of(tile.targets), partition.solver_settings
    efforts = [THOROUGH if partition.is_thorough(index) else LIGHT for index in group]
    solver = BandSolver(
        scatter, targets, partition.flattening, choice, settings, split, WideGaps(tile.deep_held, tile.deep_targets)
    )
    for index, solution in zip(group, solver.solve(_problems(job, tile, scatter, group), efforts), strict=True):
        name, seconds = partition.solve_number(number, index), (time.perf_counter() - started) / len(group)
        job.check_still_wanted()
        if partition.keep == "factors":
            write_model(job.paths.output, partition.band[index], solution.model.unfolded())
        (folder / f"entries/{name}").write(*_solved(tile, solution))
        # Last, because this file is what marks the slice as done.
        (folder / f"slices/{name}").write(_slice_log(job, index, solution, seconds).model_dump_json().encode())


def whole_slice_logs(job: TableJob) -> list[SliceLog]:
    """Each slice's over all the tiles. Its settings and its objective are those of the middle one."""
    partition, logs = job.partition, read_slice_logs(job, range(job.partition.solves))
    if len(partition.tiles) == 1:
        return logs
    count = len(partition.band)
    return [_joined(logs[index::count], partition.middle_tile) for index in range(count)]


def _joined(logs: list[SliceLog], middle: int) -> SliceLog:
    facts = {key: float(np.mean([getattr(log, key) for log in logs])) for key in ("rejected_share", "level")}
    facts["seconds"] = sum(log.seconds for log in logs)
    scores = [Score(*log.energies) for log in logs if log.energies]
    return logs[middle].model_copy(update=facts | _scored(sum(scores[1:], scores[0]) if scores else None))


def _problems(job: TableJob, tile: Tile, scatter: Scatter, group: list[int]) -> list[TraceProblem]:
    slices, problems = len(job.partition.band), []
    for index in group:
        ranges = [
            (str(block), (before * slices + index * count) * ENTRY.itemsize, count * ENTRY.itemsize)
            for block, before, count in tile.sources.tolist()
        ]
        values = np.frombuffer(b"".join((job.paths.scratch / "spectra").read_many(ranges)), ENTRY)[tile.order]
        problems.append(TraceProblem.of(scatter, values, tile.suspect, job.partition.solver_settings))
    return problems


def _solved(tile: Tile, solution: ScatterSolution) -> tuple[np.ndarray, np.ndarray]:
    """At the probes, and at the rows of the output."""
    probes, outputs, is_new = np.zeros(len(tile.probes), SOLVED), np.zeros(len(tile.outputs), SOLVED), tile.outputs < 0
    probes["entry"], probes["rejected"] = solution.held_out[tile.probes], solution.rejected[tile.held[tile.probes]]
    outputs["entry"][is_new], recorded = solution.new, tile.outputs[~is_new]
    outputs["entry"][~is_new], outputs["rejected"][~is_new] = solution.fitted[recorded], solution.rejected[recorded]
    return probes, outputs


def _slice_log(job: TableJob, index: int, solution: ScatterSolution, seconds: float) -> SliceLog:
    frequency_bin = job.partition.band[index]
    return SliceLog(
        bin=frequency_bin,
        frequency=job.partition.flattening.frequency(frequency_bin),
        window=job.partition.flattening.window_of(frequency_bin),
        settings=solution.settings.model_dump(),
        rank=solution.model.factors.rank,
        rejected_share=float(solution.rejected.mean()),
        level=solution.level,
        converged=solution.result.converged,
        objective=[step.objective for step in solution.result.history],
        seconds=seconds,
        probe=None,
        **_scored(solution.score),
    )


def _scored(score: Score | None) -> dict:
    if not score:
        return dict.fromkeys(("snr", "baseline_snr", "energies"))
    return {"snr": score.snr, "baseline_snr": score.baseline_snr, "energies": astuple(score)}
