"""Where tasks run. This module has the interface, and the threads that serve when there is no Dask client."""

import copy
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any

from threadpoolctl import ThreadpoolController, threadpool_limits

from seispipe.solvers.team import Team

Probes = Mapping[str, Callable[[], object]]


@dataclass(frozen=True)
class Capacity:
    """`threads` and `memory` are each worker's. Where workers differ, they are those with the least for a thread."""

    workers: int
    threads: int
    memory: int
    shared: bool = False
    """The workers are threads of this process."""


@dataclass(frozen=True)
class Task:
    """`function(subject, *args)`, where the subject is the run's Job or Volume."""

    function: Callable[..., Any]
    args: tuple


class Runner(ABC):
    def __init__(self) -> None:
        self._pending: dict[Any, Task] = {}
        self._ended: SimpleQueue = SimpleQueue()

    def submit(self, subject: Any, tasks: Sequence[Task], team: int | None = None) -> None:
        """With `team`, each task has that many workers to itself, and takes a `team` argument."""
        for task, future in zip(tasks, self._start(subject, tasks, team), strict=True):
            self._pending[future] = task
            future.add_done_callback(self._ended.put)

    def completed(self) -> Iterator[tuple[Task, Any]]:
        """Tasks and their results as they end, those submitted meanwhile too. A task's error is raised."""
        while self._pending:
            try:
                future = self._ended.get(timeout=1)
            except Empty:
                self._check_health()
            else:
                yield self._pending.pop(future), self._result(future)

    @abstractmethod
    def _start(self, subject: Any, tasks: Sequence[Task], team: int | None) -> Iterable[Any]:
        """A future for each task."""

    def _result(self, future: Any) -> Any:
        return future.result()

    def _check_health(self) -> None:  # noqa: B027
        """Raises if the tasks can never end."""


class Machines(ABC):
    """Workers that can be counted before they are started."""

    @abstractmethod
    def capacity(self) -> Capacity: ...

    @abstractmethod
    def start(self, probes: Probes) -> AbstractContextManager[Runner]:
        """Each probe must come out true on every worker."""


class Threads(Machines):
    def capacity(self) -> Capacity:
        import psutil
        from dask.system import CPU_COUNT

        return Capacity(1, CPU_COUNT, psutil.virtual_memory().available, shared=True)

    @contextmanager
    def start(self, probes: Probes) -> Iterator[Runner]:
        runner = _ThreadRunner(self.capacity().threads)
        with threadpool_limits(1, user_api="blas"):
            try:
                yield runner
            finally:
                for pool in (runner.pool, runner.one_by_one):
                    pool.shutdown(cancel_futures=True)


class _ThreadRunner(Runner):
    def __init__(self, threads: int) -> None:
        super().__init__()
        self.pool, self.one_by_one = ThreadPoolExecutor(threads, "seispipe"), ThreadPoolExecutor(1, "seispipe")

    def _start(self, subject: Any, tasks: Sequence[Task], team: int | None) -> Iterable[Any]:
        if team is None or team == 1:
            return [(self.one_by_one if team else self.pool).submit(perform, task, subject) for task in tasks]
        return [self.one_by_one.submit(_perform_as_team, task, subject, team) for task in tasks]


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding the libraries takes longer than a small task. Those that tasks use are loaded by now."""
    return ThreadpoolController()


def perform(task: Task, subject: Any, **team: Team) -> Any:
    # MKL and OpenMP keep a limit for each thread.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return task.function(subject, *task.args, **team)


@dataclass
class _ThreadTeam(Team):
    member: int
    size: int
    meeting: threading.Barrier
    table: list[Sequence[Any]]

    def exchange(self, parcels: Sequence[Any]) -> list[Any]:
        self.table[self.member] = parcels
        self.meeting.wait()
        received = [copy.deepcopy(sent[self.member]) for sent in self.table]
        self.meeting.wait()
        return received


def _perform_as_team(task: Task, subject: Any, size: int) -> Any:
    meeting, table = threading.Barrier(size), [()] * size

    def take_part(member: int) -> Any:
        try:
            return perform(task, subject, team=_ThreadTeam(member, size, meeting, table))  # type: ignore[arg-type]
        except BaseException:
            meeting.abort()
            raise

    with ThreadPoolExecutor(size, "seispipe") as pool:
        members = [pool.submit(take_part, member) for member in range(size)]
    # The cause goes ahead of the teammates' broken barriers.
    members.sort(key=lambda member: isinstance(member.exception(), threading.BrokenBarrierError | None))
    return members[0].result()
