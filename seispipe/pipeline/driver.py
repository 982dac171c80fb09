"""A request from end to end: Zarr or SEG-Y in and out, resumed where it was left."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from seispipe import __version__
from seispipe.errors import InputError
from seispipe.execution.runner import Machines
from seispipe.formats.location import Location, digest
from seispipe.formats.segy import paths as segy_paths
from seispipe.formats.store.log import RunRecord
from seispipe.formats.store.modelled import read_record
from seispipe.formats.store.result import Result, read_result
from seispipe.formats.store.survey import find_survey
from seispipe.formats.store.writer import check_output
from seispipe.pipeline.inputs import Notes, Source, source_of
from seispipe.pipeline.plan import Plan, check_decoding, cut_up
from seispipe.pipeline.request import Request
from seispipe.pipeline.run import Run, disk_shortage, sample_traces, tidy_result, widened
from seispipe.pipeline.state.segy_output import SegyOutput
from seispipe.pipeline.state.workspace import Workspace
from seispipe.progress import Progress

MachineMaker = Callable[[ExitStack], Machines]
"""What it opens, it leaves to the stack to close."""


@dataclass(frozen=True)
class Outcome:
    record: RunRecord
    notes: Notes
    was_finished: bool = False
    resumed: bool = False


def carry_out(
    request: Request,
    machines: MachineMaker,
    progress: Progress = lambda stage, done, total: None,
    inspect: Callable[[Result, bool], None] = lambda result, is_new: None,
    resumable: bool = True,
) -> Outcome:
    """`inspect` sees the result while it is still a store, which for a SEG-Y output is not for long."""
    source = source_of(request, resumable)
    workspace, segy = _claim(request, source)
    if segy and (record := segy.finished(request.overwrite)):
        if workspace.store.exists() and not workspace.holds_another_job():  # killed while it tidied up
            with workspace.locked():
                workspace.discard()
        return Outcome(record, Notes(), was_finished=True)
    if not segy and workspace.is_idle_result(request.overwrite):
        inspect(result := read_result(workspace.store), False)
        return Outcome(result.record, Notes(), was_finished=True)
    with workspace.locked():
        # The store behind a SEG-Y output is only a step on the way, so a finished one is work to carry on from.
        state = workspace.state(request.overwrite and not (segy and workspace.holds_this_job()))
        notes = Notes()
        if state != "finished":
            with ExitStack() as stack:
                notes = Run(request, source, workspace, machines(stack), stack, progress).complete(state != "new")
        tidy_result(workspace)
        inspect(read_result(workspace.store), True)
        record = read_record(workspace.store)
        if segy:
            notes += segy.export(record, progress)
    return Outcome(record, notes, resumed=state != "new")


def plan_only(request: Request, machines: MachineMaker, progress: Progress) -> tuple[Plan, Notes]:
    """Writes nothing that lasts, and starts no workers."""
    source = source_of(request)
    workspace, segy = _claim(request, source)
    with ExitStack() as stack:
        capacity = machines(stack).capacity()
        # SEG-Y's grid is only known once it is imported.
        near = Path(request.scratch) if request.scratch and Path(request.scratch).is_dir() else None
        scratch = Location.parse(stack.enter_context(tempfile.TemporaryDirectory(prefix="seispipe-", dir=near)))
        volume, notes = source.open(scratch, False, progress)
        check_decoding(volume, capacity)
        survey = widened(find_survey(volume), request)
        sample = sample_traces(survey) or [survey.blank().traces]
        plan = Plan.of(survey, cut_up(survey, sample, request.settings, request.keep, capacity), capacity)
    obstacles = [disk_shortage(plan, workspace)]
    try:
        (segy.finished if segy else workspace.is_idle_result)(request.overwrite)
    except InputError as refusal:
        obstacles.append(str(refusal))
    return plan, notes + Notes(warnings=tuple(f"A run would be refused. {text}" for text in obstacles if text))


def _claim(request: Request, source: Source) -> tuple[Workspace, SegyOutput | None]:
    """Checks where the run will write, without touching anything."""
    output = Location.parse(request.output)
    scratch = Location.parse(request.scratch) if request.scratch else None
    identity = {
        "version": __version__,
        "input": source.stamp(),
        # A split only changes the rounding, and a run that lacked memory is resumed with another.
        "settings": request.settings.model_dump(exclude={"split"}),
        "keep": request.keep,
        "options": digest(request.options.get("import")),
    }
    check_output(output, source.places)
    is_segy = segy_paths.is_segy_output(request.output)
    store = SegyOutput.store_for(output) if is_segy else output
    if scratch and (holder := next((place for place in (*source.places, store) if place.contains(scratch)), None)):
        raise InputError(f"The scratch {scratch} lies inside {holder}. Choose another place, or leave it out.")
    workspace = Workspace(store, str(output), identity, scratch)
    if is_segy:
        segy_paths.check_output(request.output, request.inputs, overwrite=True)
        check_output(store, source.places)
        return workspace, SegyOutput(output, workspace, request.exporting)
    if "export" in request.options:
        given = ", ".join(request.options["export"])
        raise InputError(f"{output} is a Zarr store, and export options ({given}) are for SEG-Y. Leave them out.")
    return workspace, None
