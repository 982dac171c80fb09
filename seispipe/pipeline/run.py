"""One run, from the input to a finished result store."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dask.utils import format_bytes

from seispipe.errors import InputError, SeispipeError
from seispipe.execution.runner import Capacity, Machines, Runner, Task
from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_layout, write_layout
from seispipe.formats.store.modelled import factor_files, read_record
from seispipe.formats.store.survey import Survey, find_survey
from seispipe.formats.store.volume import Volume
from seispipe.pipeline.inputs import Notes, Source
from seispipe.pipeline.plan import Plan, batch_bytes, check_decoding, cut_up
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.finish import bins_to_keep, finish
from seispipe.pipeline.stages.order import Stages
from seispipe.pipeline.stages.sort import needs_restaging, restage
from seispipe.pipeline.stages.write import MASKS
from seispipe.pipeline.state.job import PIECES_FILE, Job, Pieces, Places
from seispipe.pipeline.state.workspace import Workspace
from seispipe.progress import Progress

SCAN = "Finding live traces"


@dataclass
class Run:
    """The caller holds the workspace's lock. Workers start when first needed, and stop when `stack` closes."""

    request: Request
    source: Source
    workspace: Workspace
    machines: Machines
    stack: ExitStack
    progress: Progress

    def complete(self, resuming: bool) -> Notes:
        workspace, capacity = self.workspace, self.machines.capacity()
        workspace.open_scratch()
        volume, notes = self.source.open(workspace.scratch, not capacity.shared, self.progress)
        self._volume = volume = replace(volume, read_bytes=batch_bytes(capacity))
        by_shot = None
        check_decoding(volume, capacity)
        if needs_restaging(volume):
            by_shot = restage(volume, workspace.scratch, self._runner, self.progress)
            volume = volume.with_samples_from(by_shot)
        resuming = resuming and (workspace.folder / PIECES_FILE).exists()
        survey, plan = (self._recall if resuming else self._make_plan)(volume, capacity)
        plan.check()
        where = volume.location, by_shot, workspace.store, workspace.folder, workspace.scratch
        job = Job(Places(volume.name, *where, volume.read_bytes, uuid.uuid4().hex), plan.pieces, survey)
        # The workers are checked before anything is overwritten.
        stages = Stages(job, self._runner, plan.team, self.progress)
        if not resuming:
            self._begin(job)
        slices = stages.run()
        self._check_input_is_unchanged()
        finish(
            job,
            slices,
            input=list(map(_as_text, self.source.names)),
            output=_as_text(self.workspace.name),
            options=self.request.options,
            workers=capacity.threads if capacity.shared else capacity.workers,
            split=plan.split,
            seconds=stages.seconds,
        )
        return notes

    def _make_plan(self, volume: Volume, capacity: Capacity) -> tuple[Survey, Plan]:
        survey = widened(find_survey(volume, self._scan), self.request)
        if not (sample := sample_traces(survey)):
            survey = widened(find_survey(volume, self._scan, trust_marks=False), self.request)
            sample = sample_traces(survey)
        plan = Plan.of(survey, cut_up(survey, sample, self.request.settings, self.request.keep, capacity), capacity)
        if shortage := disk_shortage(plan, self.workspace):
            raise InputError(shortage)
        return survey, plan

    def _recall(self, volume: Volume, capacity: Capacity) -> tuple[Survey, Plan]:
        survey = Survey(volume, *read_layout(self.workspace.folder / "layout.npz"))
        pieces = Pieces.model_validate_json((self.workspace.folder / PIECES_FILE).read())
        # The split is the one setting that may have changed.
        return survey, Plan.of(survey, pieces.model_copy(update={"settings": self.request.settings}), capacity)

    @cached_property
    def _runner(self) -> Runner:
        source, workspace = self._volume.location, self.workspace
        # A folder of the same name on a worker's own disk would not hold this file.
        token = f"visit-{uuid.uuid4().hex}"
        (workspace.folder / token).write(b"")
        probes = {f"the output {workspace.store}": (workspace.folder / token).exists}
        if workspace.scratch_place:
            (workspace.scratch / token).write(b"")
            probes[f"the scratch {workspace.scratch_place}"] = (workspace.scratch / token).exists
        if source and not workspace.scratch.contains(source):
            probes[f"the input {source}"] = source.exists
        try:
            return self.stack.enter_context(self.machines.start(probes))
        finally:
            (workspace.folder / token).remove()
            (workspace.scratch / token).remove()

    def _scan(self, function: Callable[[Volume, Any], Any], volume: Volume, batches: list) -> Iterator:
        if len(batches) == 1:
            yield function(volume, batches[0])
            return
        self._runner.submit(volume, [Task(function, (batch,)) for batch in batches])
        done, total = 0, sum(map(len, batches))
        for task, seen in self._runner.completed():
            done += len(task.args[0])
            self.progress(SCAN, done, total)
            yield seen

    def _begin(self, job: Job) -> None:
        self.workspace.begin()
        job.writer.create_arrays(MASKS, amplitude=job.pieces.keep == "volume")
        write_layout(job.places.folder / "layout.npz", job.survey.geometry, job.survey.live)
        (job.places.folder / PIECES_FILE).write(job.pieces.model_dump_json().encode())

    def _check_input_is_unchanged(self) -> None:
        if self.source.stamp() != self.workspace.identity["input"]:
            self.workspace.discard()
            raise SeispipeError(
                f"{self.source.names[0]} changed during the run, so its work is void. Give the same command again."
            )


def _as_text(path: str) -> str:
    """A file's name need not be valid Unicode, and JSON must be."""
    return os.fsencode(path).decode(errors="backslashreplace")


def tidy_result(workspace: Workspace) -> None:
    """Removes what only the run needed. A run that was killed at its very end leaves this to the next."""
    record = read_record(workspace.store)
    factor_files(workspace.store, record).keep_only(bins_to_keep(record))
    workspace.store.remove_partial_files()
    workspace.tidy()


def widened(survey: Survey, request: Request) -> Survey:
    if request.settings.offsets == "all":
        return replace(survey, geometry=survey.volume.labels.fixed_spread())
    return survey


def sample_traces(survey: Survey) -> list[np.ndarray]:
    # Sorted, so that the band does not depend on how the input is stored.
    return [gather.traces for _, gather in sorted(survey.gathers(survey.sample()), key=lambda pair: pair[0])]


def disk_shortage(plan: Plan, workspace: Workspace) -> str | None:
    """The spectra are removed before the shots are written, so the two can take the same room."""
    store, scratch = workspace.store, workspace.scratch_place
    copies = 1 if workspace.name == store.url else 2  # SEG-Y is written from a whole store
    needs: list[tuple[Location, int, str]] = [
        (store, max(copies * plan.output_bytes, 0 if scratch else plan.scratch_bytes) + plan.factor_bytes, "output"),
        (scratch or store, plan.scratch_bytes, "scratch"),
    ]
    for place, needed, role in needs:
        free = place.free_bytes()
        if free is not None and needed > free and needed > free + sum(size for size, _ in store.versions().values()):
            return (
                f"The {role} needs about {format_bytes(needed)}, and the disk of {place} has {format_bytes(free)} "
                "free. Make room, choose another output or --scratch, narrow the band, or pass --keep factors."
            )
    return None
