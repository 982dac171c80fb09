"""A request from end to end: claim the output, open the input, plan, run the stages, and finish."""

import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from seispipe.errors import InputError, SeispipeError
from seispipe.execution.runner import Capacity, Machines, Runner, TeamSize
from seispipe.formats.location import Location
from seispipe.formats.opening import read_result
from seispipe.formats.overlap import prove_apart
from seispipe.formats.store.log import RunLog, SliceLog
from seispipe.formats.store.result import Result
from seispipe.formats.store.volume import Volume
from seispipe.pipeline.claim import claim_output
from seispipe.pipeline.inputs import Input, Notes, input_of
from seispipe.pipeline.partition import batch_bytes, check_decoding
from seispipe.pipeline.plan import Plan, disk_shortage, make_plan, recall_plan
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.finish import finish, tidy_result
from seispipe.pipeline.stages.solve import solve_slices
from seispipe.pipeline.stages.sort import needs_sorting, sort_by_shot
from seispipe.pipeline.stages.transform import transform_shots
from seispipe.pipeline.stages.write import MASKS, write_shots
from seispipe.pipeline.state.job import PARTITION_FILE, Job, JobPaths, finished
from seispipe.pipeline.state.slices import read_slice_logs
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
    inspect: Callable[[Result, bool], None] = lambda result, is_new: None,
    resumable: bool = True,
) -> Outcome:
    """`inspect` sees the result while it is still a store, which for a SEG-Y output is not for long."""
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
    if request.overwrite:
        prove_apart(workspace.store, given.locations)
    with workspace.locked():
        progress = _while_held(workspace, progress)
        # The store behind a SEG-Y output is only a step on the way, so a finished one is work to carry on from.
        state = workspace.state(request.overwrite and not (segy and workspace.holds_this_job()))
        notes = Notes()
        if state != "finished":
            resuming = state == "unfinished" and (workspace.folder / PARTITION_FILE).exists()
            notes = _reconstruct(request, given, workspace, make_machines, progress, resuming)
        tidy_result(workspace)
        inspect(result := read_result(workspace.store), True)
        if segy:
            notes += segy.export(result.log, progress)
    return Outcome(result.log, notes, resumed=state != "new")


def plan_only(request: Request, make_machines: MachineMaker, progress: Progress) -> tuple[Plan, Notes]:
    """The plan that `carry_out` would make. It writes nothing that lasts, and starts no workers."""
    given = input_of(request)
    workspace, segy = claim_output(request, given)
    with ExitStack() as cleanup:
        capacity = make_machines(cleanup).capacity()
        # SEG-Y's grid is only known once it is imported.
        near = Path(request.scratch) if request.scratch and Path(request.scratch).is_dir() else None
        scratch = Location.parse(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="seispipe-", dir=near)))
        volume, notes = _open(given, scratch, capacity, progress)
        plan = make_plan(volume, request, capacity)
    obstacles = [disk_shortage(plan, workspace)]
    try:
        (segy.finished if segy else workspace.is_idle_result)(request.overwrite)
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
) -> Notes:
    """From the input to a finished store. The caller holds the workspace's lock."""
    with ExitStack() as cleanup:
        machines = make_machines(cleanup)
        capacity = machines.capacity()
        workspace.open_scratch()
        volume, notes = _open(given, workspace.scratch, capacity, progress)
        workers = Workers(machines, cleanup, workspace, volume.location, progress)
        by_shot = sort_by_shot(volume, workspace.scratch, workers.runner, progress) if needs_sorting(volume) else None
        volume = volume.with_samples_from(by_shot) if by_shot else volume

        if resuming:
            plan = recall_plan(volume, request, capacity, workspace.folder)
        else:
            plan = make_plan(volume, request, capacity, workers.scan)
            if shortage := disk_shortage(plan, workspace):
                raise InputError(shortage)
        if plan.split > capacity.workers:
            capacity = machines.capacity(plan.split)
            plan = replace(plan, capacity=capacity)
        plan.check()
        runner = workers.runner  # the workers are checked before anything is overwritten

        job = Job(_job_paths(volume, by_shot, workspace), plan.partition, plan.survey)
        if not resuming:
            workspace.begin()
            job.writer.create_arrays(MASKS, amplitude=request.keep == "volume")
            job.save()
        workspace.check_held()
        job.start_attempt()
        slices, seconds = _run_stages(job, runner, plan.team, progress)

        _check_unchanged(given, workspace)
        workspace.check_held()
        finish(
            job,
            slices,
            input=list(map(_as_text, given.names)),
            output=_as_text(workspace.name),
            options=request.options,
            workers=capacity.threads if capacity.shared else capacity.workers,
            split=plan.split,
            seconds=seconds,
        )
    return notes


def _run_stages(
    job: Job, runner: Runner, team: TeamSize | None, progress: Progress
) -> tuple[list[SliceLog], dict[str, float]]:
    """Gives each slice's log, and the seconds of each stage. A method with no slices has only the last one."""
    seconds: dict[str, float] = {}

    @contextmanager
    def timing(stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        seconds[stage] = time.perf_counter() - started

    if len(finished(job.paths.folder / "slices")) < len(job.partition.band):
        with timing("transform"):
            transform_shots(job, runner, progress)
        with timing("solve"):
            solve_slices(job, runner, team, progress)
    (job.paths.scratch / "spectra").remove()  # now, to make room for the output
    slices = read_slice_logs(job)
    with timing("write"):
        write_shots(job, slices, runner, progress)
    return slices, seconds


def _while_held(workspace: Workspace, progress: Progress) -> Progress:
    """Every stage reports often, so that is where a run notices that it has lost its output."""

    def checked(stage: str, done: int, total: int) -> None:
        workspace.check_held(look=False)
        progress(stage, done, total)

    return checked


def _open(given: Input, scratch: Location, capacity: Capacity, progress: Progress) -> tuple[Volume, Notes]:
    volume, notes = given.open(scratch, not capacity.shared, progress)
    check_decoding(volume, capacity)
    return replace(volume, read_bytes=batch_bytes(capacity)), notes


def _job_paths(volume: Volume, by_shot: Location | None, workspace: Workspace) -> JobPaths:
    return JobPaths(
        name=volume.name,
        input_store=volume.location,
        by_shot=by_shot,
        output=workspace.store,
        folder=workspace.folder,
        scratch=workspace.scratch,
        room=volume.read_bytes,
        attempt=uuid.uuid4().hex,
    )


def _check_unchanged(given: Input, workspace: Workspace) -> None:
    if given.stamp() != workspace.identity["input"]:
        workspace.discard()
        raise SeispipeError(
            f"{given.names[0]} changed during the run, so its work is void. Give the same command again."
        )


def _as_text(path: str) -> str:
    """A file's name need not be valid Unicode, and JSON must be."""
    return os.fsencode(path).decode(errors="backslashreplace")
