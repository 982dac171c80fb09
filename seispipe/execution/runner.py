"""Where tasks run: the interface that threads and Dask both provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any

from threadpoolctl import ThreadpoolController

from seispipe.solvers.team import Team

Checks = Mapping[str, Callable[[], object]]
"""Each is called on every worker, and fails by raising or by returning False. Its key says what it looks for."""


@dataclass(frozen=True)
class Capacity:
    """The size of a pool. `threads` and `memory` are those of the worker with the least memory for a thread."""

    workers: int
    threads: int
    memory: int
    shared: bool = False
    """The workers are threads of this process."""


@dataclass(frozen=True)
class Task:
    """A call `function(subject, *args)`, where the subject is what all the tasks of a stage work on."""

    function: Callable[..., Any]
    args: tuple


@dataclass(frozen=True)
class TeamSize:
    """The number of workers that a task takes for itself, and the fewest that could hold its data."""

    wanted: int
    fewest: int = 1


class Stored(ABC):
    """A subject that does not travel with its tasks: each worker opens it from the store."""

    @abstractmethod
    def opener(self) -> Callable[[], Any]:
        """Return a small function that can be pickled, and that opens the subject."""


class Runner(ABC):
    def __init__(self) -> None:
        self._pending: dict[Any, Task] = {}
        self._ended: SimpleQueue = SimpleQueue()

    def submit(self, subject: Any, tasks: Sequence[Task], team: TeamSize | None = None) -> None:
        """Start the tasks. With `team`, each has that many workers to itself, and takes a `team` argument."""
        for task, future in zip(tasks, self._start(subject, tasks, team), strict=True):
            self._await(task, future)

    def _await(self, task: Task, future: Any) -> None:
        self._pending[future] = task
        future.add_done_callback(self._ended.put)

    def completed(self) -> Iterator[tuple[Task, Any]]:
        """Yield each task and its result as it ends, those submitted meanwhile too. A task's error is raised."""
        while self._pending:
            try:
                future = self._ended.get(timeout=1)
            except Empty:
                self._check_health()
                continue
            if future in self._pending:  # or else it was replaced by another
                yield self._pending.pop(future), self._result(future)

    @abstractmethod
    def _start(self, subject: Any, tasks: Sequence[Task], team: TeamSize | None) -> Iterable[Any]:
        """Start the tasks, and return a future for each."""

    def _result(self, future: Any) -> Any:
        return future.result()

    def _check_health(self) -> None:  # noqa: B027
        """Raise if the tasks can never end."""


class Machines(ABC):
    """Workers that can be counted before they are started. They are `optional` if the user did not ask for them."""

    optional = False

    @abstractmethod
    def capacity(self, wanted: int = 1) -> Capacity:
        """Count the workers. A cluster that can grow gets the chance to reach `wanted` first."""

    @abstractmethod
    def start(self, checks: Checks) -> AbstractContextManager[Runner]:
        """Start the workers and give their runner. Each check must come out true on every worker."""


@cache
def _thread_pools() -> ThreadpoolController:
    """Find the threaded libraries once, as that takes longer than a small task. Those of tasks are loaded by now."""
    return ThreadpoolController()


def perform(task: Task, subject: Any, **team: Team) -> Any:
    # MKL and OpenMP keep a limit for each thread.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return task.function(subject, *task.args, **team)
