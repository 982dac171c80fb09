"""Tasks on a Dask cluster. They say where their data is, and carry none."""

import operator
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count
from typing import Any

import distributed
from distributed.client import ClosedClientError
from distributed.scheduler import NoValidWorkerError, NoWorkerError

from seispipe.errors import SeispipeError
from seispipe.execution.cluster import client as cluster
from seispipe.execution.cluster.staffing import (
    describe_workers,
    scheduler_lost,
    too_few_workers,
    wait_for_workers,
    worker_patience,
)
from seispipe.execution.memory import memory_limit
from seispipe.execution.options import ClusterOptions
from seispipe.execution.runner import Capacity, Checks, Machines, Runner, Stored, Task, TeamSize, perform
from seispipe.execution.sizing import default_workers
from seispipe.execution.team.executor import Teams
from seispipe.solvers.team import Team

# How long a paused worker may sit on a task before the task goes to another.
PAUSE_SECONDS = 3.0


class DaskMachines(Machines):
    """The workers of a Dask cluster. A local one starts only when it has work. `cleanup` closes what was opened."""

    def __init__(
        self, cleanup: ExitStack, options: ClusterOptions, client: distributed.Client | None = None, fewest: int = 1
    ) -> None:
        self.cleanup, self.options, self.client = cleanup, options, client
        self.workers = options.workers
        if options.scheduler is None and options.workers is None:
            self.workers = max(default_workers(), fewest)

    def capacity(self, wanted: int = 1) -> Capacity:
        if self.client is None and self.options.scheduler is None:
            workers = cluster.local_workers(self.workers, self.options.memory_limit)
        else:
            self.client = self._connect(self.cleanup)
            workers = wait_for_workers(self.client, wanted, only_if_growing=True)
        unlimited = memory_limit()
        tightest = min(workers, key=lambda worker: (worker.memory or unlimited) / worker.threads)
        return Capacity(len(workers), tightest.threads, tightest.memory or unlimited)

    @contextmanager
    def start(self, checks: Checks) -> Iterator[Runner]:
        with ExitStack() as cleanup:
            client = self._connect(cleanup)
            cleanup.enter_context(cluster.prepared(client, checks))
            runner = DaskRunner(client, cleanup.enter_context(Teams(client)))
            cleanup.callback(runner.release)
            yield runner

    def _connect(self, cleanup: ExitStack) -> distributed.Client:
        options = self.options
        return self.client or cleanup.enter_context(
            cluster.open_cluster(self.workers, options.scheduler, options.memory_limit)
        )


class DaskRunner(Runner):
    def __init__(self, client: distributed.Client, teams: Teams) -> None:
        super().__init__()
        self.client, self.teams = client, teams
        self._name, self._numbers = uuid.uuid4().hex, count()
        self._calls: dict[distributed.Future, partial] = {}
        self._no_workers_since: float | None = None
        self._idling_since: dict[str, float] = {}

    def _start(self, subject: Any, tasks: Sequence[Task], team: TeamSize | None) -> Iterable[Any]:
        opener = subject.opener() if isinstance(subject, Stored) else partial(_itself, subject)
        calls = [partial(_on_worker, task, opener) for task in tasks]
        if team is not None:
            return [self.teams.submit(team.wanted, call, fewest=team.fewest) for call in calls]
        return self._map(tasks, calls) if tasks else []

    def _map(self, tasks: Sequence[Task], calls: list[partial]) -> list[distributed.Future]:
        keys = [(f"{task.function.__name__}-{self._name}", next(self._numbers)) for task in tasks]
        try:
            futures = self.client.map(operator.call, calls, key=keys)
        except (OSError, RuntimeError, ClosedClientError):
            raise scheduler_lost() from None
        self._calls |= zip(futures, calls, strict=True)
        return list(futures)

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except distributed.KilledWorker as killed:
            raise SeispipeError(
                f"Workers died {killed.allowed_failures + 1} times on one task, the last at "
                f"{killed.last_worker.address}. If they ran out of memory, raise their limit or set `split`. "
                "Finished work is kept: give the same command again."
            ) from None
        except (NoWorkerError, NoValidWorkerError) as timed_out:
            raise too_few_workers(self.client, describe_workers(self.client), 1, timed_out.timeout) from None
        except CancelledError:
            raise scheduler_lost() from None
        finally:
            # What a task made is in the store, so Dask need not remake its result when a worker is lost.
            if self._calls.pop(future, None):
                future.release()

    def _check_health(self) -> None:
        workers, now = describe_workers(self.client), time.monotonic()
        idling = [worker.address for worker in workers if not (worker.takes_tasks or worker.is_working)]
        self._no_workers_since = None if len(idling) < len(workers) else self._no_workers_since or now
        if self._no_workers_since and now - self._no_workers_since > worker_patience():
            raise too_few_workers(self.client, workers, 1)
        self._idling_since = {address: self._idling_since.get(address, now) for address in idling}
        if stuck := [address for address, since in self._idling_since.items() if now - since > PAUSE_SECONDS]:
            self._take_tasks_from(stuck)

    def _take_tasks_from(self, addresses: list[str]) -> None:
        """Resubmit the tasks of paused workers, since Dask leaves them there for as long as the pause lasts."""
        try:
            assigned = self.client.processing()
        except OSError:
            raise scheduler_lost() from None
        keys = {key for address in addresses for key in assigned.get(address, ())}
        for future in [future for future in self._calls if future.key in keys]:
            task, call = self._pending.pop(future), self._calls.pop(future)
            future.release()
            self._await(task, *self._map([task], [call]))

    def release(self) -> None:
        with suppress(Exception):  # the scheduler may be gone, and that must not hide the first error
            for future in self._calls:
                future.release()


def _itself(subject: Any) -> Any:
    return subject


def _on_worker(task: Task, opener: Callable[[], Any], **team: Team) -> Any:
    return perform(task, opener(), **team)
