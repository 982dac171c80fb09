"""Tasks on the threads of this process, which serve when there is no Dask client."""

import copy
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from seispipe.execution.memory import free_memory
from seispipe.execution.runner import Capacity, Checks, Machines, Runner, Task, TeamSize, perform
from seispipe.solvers.team import Team


@dataclass
class Threads(Machines):
    """The threads of this process as workers: one for each core, unless a `count` is given."""

    count: int | None = None

    def capacity(self, wanted: int = 1) -> Capacity:
        from dask.system import CPU_COUNT

        return Capacity(1, self.count or CPU_COUNT, free_memory(), shared=True)

    @contextmanager
    def start(self, checks: Checks) -> Iterator[Runner]:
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

    def _start(self, subject: Any, tasks: Sequence[Task], team: TeamSize | None) -> Iterable[Any]:
        if team is None or team.wanted == 1:
            return [(self.one_by_one if team else self.pool).submit(perform, task, subject) for task in tasks]
        return [self.one_by_one.submit(_perform_as_team, task, subject, team.wanted) for task in tasks]


@dataclass
class _ThreadTeam(Team):
    member: int
    size: int
    meeting: threading.Barrier
    table: list[Sequence[Any]]

    def exchange(self, messages: Sequence[Any]) -> list[Any]:
        self.table[self.member] = messages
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
