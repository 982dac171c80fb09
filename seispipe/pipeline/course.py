"""What the stages of a run share, whether they work on a grid or on a trace table."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from seispipe.errors import InputError
from seispipe.execution.runner import Capacity, Runner
from seispipe.pipeline.request import Request
from seispipe.pipeline.state.workspace import Workspace
from seispipe.pipeline.workers import Workers


class Planned(Protocol):
    @property
    def disk_bytes(self) -> tuple[int, int, int]: ...

    @property
    def output_size(self) -> str: ...

    @property
    def work_seconds(self) -> float: ...

    def check(self) -> None: ...


@dataclass
class Course:
    """`announce` is told the output's size before any work. `seconds` gets an entry for each stage."""

    request: Request
    workspace: Workspace
    workers: Workers
    capacity: Capacity
    resuming: bool
    announce: Callable[[str], None]
    seconds: dict[str, float] = field(default_factory=dict)

    def begin(self, plan: Planned) -> Runner:
        """Refuses a plan that cannot be carried out. Otherwise it clears the output, unless the run is resuming."""
        if not self.resuming and (shortage := self.workspace.disk_shortage(*plan.disk_bytes)):
            raise InputError(shortage)
        plan.check()
        self.announce(f"The output will hold {plan.output_size}.")
        if self.workers.dismiss_unless_worth(plan.work_seconds):
            self.capacity = self.workers.machines.capacity()
        runner = self.workers.runner  # the workers are checked before anything is overwritten
        if not self.resuming:
            self.workspace.begin()
        return runner

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[stage] = time.perf_counter() - started
