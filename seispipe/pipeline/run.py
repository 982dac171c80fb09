"""A request from end to end: claim the output, open the input, plan, run the stages, and finish."""

import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from seispipe.errors import InputError, SeispipeError
from seispipe.execution.runner import Capacity, Machines
from seispipe.formats.location import Location
from seispipe.formats.opening import AnyRecords, AnyResult, open_records, read_result
from seispipe.formats.overlap import prove_apart
from seispipe.formats.store.log import RunLog
from seispipe.formats.store.volume import Volume
from seispipe.formats.table.from_grid import write_as_table
from seispipe.formats.table.traces import TraceTable
from seispipe.pipeline.claim import claim_output
from seispipe.pipeline.course import Course
from seispipe.pipeline.inputs import Input, Notes, input_of
from seispipe.pipeline.partition import batch_bytes, check_decoding
from seispipe.pipeline.plan import Plan, make_plan
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.finish import tidy_result
from seispipe.pipeline.stages.run import run_on_grid
from seispipe.pipeline.state.job import PARTITION_FILE
from seispipe.pipeline.state.workspace import Workspace
from seispipe.pipeline.tables.plan import TablePlan, plan_table
from seispipe.pipeline.tables.run import run_on_table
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
            notes = _reconstruct(request, given, workspace, make_machines, progress, resuming, announce)
        tidy_result(workspace)
        inspect(result := read_result(workspace.store), True)
        if segy:
            notes += segy.export(result.log, progress)
    return Outcome(result.log, notes, resumed=state != "new")


def plan_only(request: Request, make_machines: MachineMaker, progress: Progress) -> tuple[Plan | TablePlan, Notes]:
    """The plan that `carry_out` would make. It writes nothing that lasts, and starts no workers."""
    given = input_of(request)
    workspace, segy = claim_output(request, given)
    with ExitStack() as cleanup:
        capacity = make_machines(cleanup).capacity()
        # SEG-Y's grid is only known once it is imported.
        near = Path(request.scratch) if request.scratch and Path(request.scratch).is_dir() else None
        scratch = Location.parse(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="seispipe-", dir=near)))
        records, notes = _open(given, request, scratch, capacity, progress)
        plan: Plan | TablePlan
        if isinstance(records, TraceTable):
            plan = plan_table(records, request, capacity)
        else:
            plan = make_plan(records, request, capacity)
    obstacles = [workspace.disk_shortage(*plan.disk_bytes)]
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
    announce: Callable[[str], None],
) -> Notes:
    """From the input to a finished store. The caller holds the workspace's lock."""
    with ExitStack() as cleanup:
        machines = make_machines(cleanup)
        capacity = machines.capacity()
        workspace.open_scratch()
        records, notes = _open(given, request, workspace.scratch, capacity, progress)
        workers = Workers(machines, cleanup, workspace, records.location, progress)
        course = Course(request, workspace, workers, capacity, resuming, announce)
        finish = run_on_table(records, course) if isinstance(records, TraceTable) else run_on_grid(records, course)

        _check_unchanged(given, workspace)
        workspace.check_held()
        finish(
            input=list(map(_as_text, given.names)),
            output=_as_text(workspace.name),
            options=request.options,
            workers=course.capacity.threads if course.capacity.shared else course.capacity.workers,
            seconds=course.seconds,
        )
    return notes


def _while_held(workspace: Workspace, progress: Progress) -> Progress:
    """Every stage reports often, so that is where a run notices that it has lost its output."""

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
        if request.has_targets:
            if not ((store := scratch / "table.zarr") / "zarr.json").exists():
                write_as_table(records, store, progress)
            records = replace(open_records(store), name=records.name)
        elif not isinstance(request.settings.tile, str):
            raise InputError(
                f"{records.name} lies on a grid, which is one tile. Leave tile out, or import the SEG-Y with "
                "--layout table."
            )
    elif request.needs_grid:
        raise InputError(
            f"{records.name} is a trace table, and {request.needs_grid} needs a grid. Leave that setting out, or "
            "import the SEG-Y with --layout grid."
        )
    return replace(records, read_bytes=batch_bytes(capacity)), notes


def _check_unchanged(given: Input, workspace: Workspace) -> None:
    if given.stamp() != workspace.identity["input"]:
        workspace.discard()
        raise SeispipeError(
            f"{given.names[0]} changed during the run, so its work is void. Give the same command again."
        )


def _as_text(path: str) -> str:
    """A file's name need not be valid Unicode, and JSON must be."""
    return os.fsencode(path).decode(errors="backslashreplace")
