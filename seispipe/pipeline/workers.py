"""A run's workers, which start only when there is a task for them."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

from seispipe.execution.on_threads import Threads
from seispipe.execution.runner import Machines, Runner, Task
from seispipe.formats.location import Location
from seispipe.formats.overlap import holds
from seispipe.pipeline.state.workspace import Workspace
from seispipe.progress import Progress

SCAN = "Finding live traces"
# About how long local workers take to start and to load the compiled loops.
START_SECONDS = 5


@dataclass
class Workers:
    """A run's workers, which stop when `cleanup` closes."""

    machines: Machines
    cleanup: ExitStack
    workspace: Workspace
    input_store: Location | None
    progress: Progress

    @cached_property
    def runner(self) -> Runner:
        """Starts the workers, and checks that each of them sees the run's files."""
        workspace = self.workspace
        # A folder of the same name on a worker's own disk would not hold this file.
        token = f"token-{uuid.uuid4().hex}"
        (workspace.folder / token).write(b"")
        checks: dict[str, Callable[[], object]] = {f"the output {workspace.store}": (workspace.folder / token).exists}
        if workspace.scratch_place:
            (workspace.scratch / token).write(b"")
            checks[f"the scratch {workspace.scratch_place}"] = (workspace.scratch / token).exists
        if self.input_store and not holds(workspace.scratch, self.input_store):
            checks[f"the input {self.input_store}"] = self.input_store.exists
        checks["the pipeline's modules"] = _load_modules
        try:
            return self.cleanup.enter_context(self.machines.start(checks))
        finally:
            (workspace.folder / token).remove()
            (workspace.scratch / token).remove()

    def dismiss_unless_worth(self, work_seconds: float) -> bool:
        """Keep the work in this process, where optional workers would take longer to start than they save."""
        if not self.machines.optional or "runner" in vars(self):
            return False
        if is_dismissed := work_seconds * (1 - 1 / self.machines.capacity().workers) < START_SECONDS:
            self.machines = Threads(1)
        return is_dismissed

    def scan(self, function: Callable[[Any, Any], Any], subject: Any, batches: list) -> Iterator:
        """Call `function` on each batch, in any order. A single batch is not worth starting the workers for."""
        if len(batches) == 1:
            yield function(subject, batches[0])
            return
        if self.machines.optional and self.machines.capacity().workers == 1:  # no faster than this process
            results = ((batch, function(subject, batch)) for batch in batches)
        else:
            self.runner.submit(subject, [Task(function, (batch,)) for batch in batches])
            results = ((task.args[0], seen) for task, seen in self.runner.completed())
        done, total = 0, sum(map(len, batches))
        for batch, seen in results:
            done += len(batch)
            self.progress(SCAN, done, total)
            yield seen


def _load_modules() -> None:
    """Import the stages, which names a worker that lacks a dependency before any task fails on it."""
    import_module("seispipe.pipeline.run")
