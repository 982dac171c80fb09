"""A request from end to end: claim the output, open the input, plan, run the stages, and finish."""

import os
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from seispipe.errors import InputError, SeispipeError
from seispipe.execution.runner import Capacity, Machines
from seispipe.formats.location import Location
from seispipe.formats.opening import AnyRecords, AnyResult, open_records, read_result
from seispipe.formats.overlap import prove_apart
from seispipe.formats.segy.paths import is_segy_output
from seispipe.formats.store.log import RunLog
from seispipe.formats.store.volume import Volume
from seispipe.formats.table.from_grid import write_as_table
from seispipe.methods.recipe.steps import Recipe
from seispipe.pipeline.claim import claim_noise, claim_output
from seispipe.pipeline.grid.sort import needs_sorting, sort_by_shot
from seispipe.pipeline.inputs import Input, Notes, input_of
from seispipe.pipeline.job import Job
from seispipe.pipeline.plan import Plan, make_plan, recall_plan
from seispipe.pipeline.request import Request
from seispipe.pipeline.room import batch_bytes, check_decoding
from seispipe.pipeline.stages.base import Launch
from seispipe.pipeline.stages.finish import finish, tidy_result
from seispipe.pipeline.stages.order import STAGES, are_spectra_used
from seispipe.pipeline.state.attempt import PARTITION_FILE
from seispipe.pipeline.state.workspace import Workspace
from seispipe.pipeline.workers import Workers
from seispipe.progress import Progress, unreported

MachineMaker = Callable[[ExitStack], Machines]
"""What it opens, it leaves to the `ExitStack` to close."""


@dataclass(frozen=True)
class Outcome:
    log: RunLog
    notes: Notes
    was_finished: bool = False
    resumed: bool = False


def carry_out(
    request: Request,
    make_machines: MachineMaker,
    progress: Progress = unreported,
    inspect: Callable[[AnyResult, bool], None] = lambda result, is_new: None,
    resumable: bool = True,
    announce: Callable[[str], None] = lambda text: None,
) -> Outcome:
    """Take a request to its finished output.

    `inspect` sees the result while it is still a store, which for a SEG-Y output is not for long.
    """
    given = input_of(request, resumable)
    workspace, segy = claim_output(request, given)
    if segy and (log := segy.finished(request.overwrite)):
        if workspace.store.exists() and not workspace.holds_another_job():  # killed while it tidied up
            with workspace.locked():
                workspace.discard()
        return Outcome(log, Notes(), was_finished=True)
    if not segy and workspace.is_idle_result(request.overwrite):
        inspect(result := read_result(workspace.store), False)
        return Outcome(result.log, Notes(), was_finished=True)
    if noise := claim_noise(request, given, workspace):
        noise.check_free(request.overwrite, given.locations)
    if request.overwrite:
        prove_apart(workspace.store, given.locations)
    with workspace.locked():
        progress = _while_held(workspace, progress)
        # The store behind a SEG-Y output is only a step on the way, so a finished one is work to carry on from.
        state = workspace.state(request.overwrite and not (segy and workspace.holds_this_job()))
        notes = Notes()
        if state != "finished":
            resuming = state == "unfinished" and (workspace.folder / PARTITION_FILE).exists()
            notes = _reconstruct(request, given, workspace, make_machines, progress, resuming, announce)
        if noise:
            notes += noise.deliver(progress)
        tidy_result(workspace)
        inspect(result := read_result(workspace.store), True)
        if segy:
            notes += segy.export(result.log, progress)
    return Outcome(result.log, notes, resumed=state != "new")


def plan_only(request: Request, make_machines: MachineMaker, progress: Progress) -> tuple[Plan, Notes]:
    """Return the plan that `carry_out` would make. This writes nothing that lasts, and starts no workers."""
    given = input_of(request)
    workspace, segy = claim_output(request, given)
    noise = claim_noise(request, given, workspace)
    with ExitStack() as cleanup:
        capacity = make_machines(cleanup).capacity()
        # SEG-Y's grid is only known once it is imported.
        near = Path(request.scratch) if request.scratch and Path(request.scratch).is_dir() else None
        temporary = tempfile.TemporaryDirectory(prefix="seispipe-", dir=near, ignore_cleanup_errors=True)
        scratch = Location.parse(cleanup.enter_context(temporary))
        records, notes = _open(given, request, scratch, capacity, progress)
        plan = make_plan(records, request, capacity)
    obstacles = [workspace.disk_shortage(*plan.disk_bytes)]
    try:
        (segy.finished if segy else workspace.is_idle_result)(request.overwrite)
        if noise and not (segy and segy.finished(request.overwrite)):
            noise.check_free(request.overwrite, given.locations)
    except InputError as refusal:
        obstacles.append(str(refusal))
    return plan, notes + Notes(warnings=tuple(f"A run would be refused. {text}" for text in obstacles if text))


def _reconstruct(
    request: Request,
    given: Input,
    workspace: Workspace,
    make_machines: MachineMaker,
    progress: Progress,
    resuming: bool,
    announce: Callable[[str], None],
) -> Notes:
    """Take the input to a finished store. The caller holds the workspace's lock."""
    with ExitStack() as cleanup:
        machines = make_machines(cleanup)
        capacity = machines.capacity()
        workspace.open_scratch()
        records, notes = _open(given, request, workspace.scratch, capacity, progress)
        workers = Workers(machines, cleanup, workspace, records.location, progress)
        by_shot = None
        if isinstance(records, Volume) and needs_sorting(records):
            by_shot = sort_by_shot(records, workspace.scratch, workers.runner, progress)
            records = records.with_samples_from(by_shot)
        if resuming:
            plan = recall_plan(records, request, capacity, workspace.folder)
        else:
            plan = make_plan(records, request, capacity, workers.scan)
        plan = _admitted(plan, workers, announce)
        job, seconds = Job(workspace.job_paths(records, by_shot), plan.partition, records), dict[str, float]()
        if plan.slicing:
            workspace.begin()
            plan.inventory.begin(job)
            job.save_slicing(plan.slicing)
        while recipe := _run_stages(plan, job, workers, seconds):
            plan = plan.with_recipe(recipe)
            plan.check()
            job = Job(workspace.job_paths(records, by_shot), plan.partition, records)

        _check_unchanged(given, workspace)
        workspace.check_held()
        finish(
            job,
            plan.inventory,
            input=list(map(_as_text, given.names)),
            output=_as_text(workspace.name),
            options=request.options,
            workers=plan.capacity.threads if plan.capacity.shared else plan.capacity.workers,
            split=plan.split,
            seconds=seconds,
        )
    return notes


def _admitted(plan: Plan, workers: Workers, announce: Callable[[str], None]) -> Plan:
    """Refuse a plan that cannot be carried out. Otherwise start its workers, and return the plan on those."""
    if plan.split > plan.capacity.workers:
        plan = replace(plan, capacity=workers.machines.capacity(plan.split))
    if plan.slicing and (shortage := workers.workspace.disk_shortage(*plan.disk_bytes)):
        raise InputError(shortage)
    plan.check()
    announce(f"The output will hold {plan.output_size}.")
    if workers.dismiss_unless_worth(plan.work_seconds):
        plan = replace(plan, capacity=workers.machines.capacity())
    _ = workers.runner  # the workers are checked before anything is overwritten
    return plan


def _run_stages(plan: Plan, job: Job, workers: Workers, seconds: dict[str, float]) -> Recipe | None:
    """Run what is left of each stage, and add up their `seconds`. Stop where one calls for another recipe."""
    workers.workspace.check_held()
    job.save_partition(plan.tasks)
    job.start([stage.name for stage in STAGES])
    has_used_spectra = are_spectra_used(plan.tasks, job.paths.folder)
    for stage in plan.costs:
        if not stage.runs_itself or (has_used_spectra and stage is STAGES[0]):
            continue
        started = time.perf_counter()
        recipe = stage.run(job, Launch(workers.runner, plan.tasks[stage.name], plan.team(stage), workers.progress))
        seconds[stage.name] = time.perf_counter() - started + seconds.get(stage.name, 0)
        if recipe:
            return recipe
    return None


def _while_held(workspace: Workspace, progress: Progress) -> Progress:
    """Make each report of progress check that the run still holds its output. Every stage reports often."""

    def checked(stage: str, done: int, total: int) -> None:
        workspace.check_held(look=False)
        progress(stage, done, total)

    return checked


def _open(
    given: Input, request: Request, scratch: Location, capacity: Capacity, progress: Progress
) -> tuple[AnyRecords, Notes]:
    records, notes = given.open(scratch, not capacity.shared, progress)
    if isinstance(records, Volume):
        check_decoding(records, capacity)
        # The grid's methods need other shots. SEG-Y does not show which layout it was made in.
        is_gather = records.labels.size("src_x") * records.labels.size("src_y") == 1 and is_segy_output(request.output)
        if request.has_targets or (is_gather and not request.needs_grid and request.keep == "volume"):
            if not ((store := scratch / "table.zarr") / "zarr.json").exists():
                write_as_table(records, store, progress)
            records = replace(open_records(store), name=records.name)
        elif not isinstance(request.settings.tile, str):
            raise InputError(
                f"{records.name} lies on a grid, whose tiles are counted in shots and not in metres. Leave tile at "
                "auto or off, or import the SEG-Y with --layout table."
            )
    elif records.stack:
        request.check_suits_stack(records.name)
    elif request.needs_grid:
        raise InputError(
            f"{records.name} is a trace table, and {request.needs_grid} needs a grid. Leave that setting out, or "
            "import the SEG-Y with --layout grid."
        )
    return replace(records, read_bytes=batch_bytes(capacity)), notes


def _check_unchanged(given: Input, workspace: Workspace) -> None:
    if changed := given.changed_part(workspace.identity["input"]):
        workspace.discard()
        raise SeispipeError(f"{changed} changed during the run, so its work is void. Give the same command again.")


def _as_text(path: str) -> str:
    """Return a path as valid Unicode, which JSON needs and a file's name need not be."""
    return os.fsencode(path).decode(errors="backslashreplace")
