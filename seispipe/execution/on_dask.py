"""Tasks on a Dask cluster. They say where their data is, and carry none."""

import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count
from typing import Any

import distributed
from distributed.system import MEMORY_LIMIT

from seispipe.errors import SeispipeError
from seispipe.execution.cluster import client as cluster
from seispipe.execution.options import ClusterOptions
from seispipe.execution.runner import Capacity, Checks, Machines, Runner, Stored, Task, perform
from seispipe.execution.team.executor import Teams
from seispipe.solvers.team import Team


class DaskMachines(Machines):
    """A local cluster starts only when there is work for it. `cleanup` closes whatever was opened."""

    def __init__(
        self, cleanup: ExitStack, options: ClusterOptions, client: distributed.Client | None = None, fewest: int = 1
    ) -> None:
        self.cleanup, self.options, self.client = cleanup, options, client
        self.workers = options.workers
        if options.scheduler is None and options.workers is None:
            self.workers = max(cluster.default_workers(), fewest)

    def capacity(self) -> Capacity:
        if self.client is None and self.options.scheduler is None:
            workers = cluster.local_workers(self.workers, self.options.memory_limit)
        else:
            client = self._connect(self.cleanup)
            self.client = client
            while not (workers := cluster.describe_workers(client)):
                cluster.wait_for_workers(client, 1)
        tightest = min(workers, key=lambda worker: (worker.memory or MEMORY_LIMIT) / worker.threads)
        return Capacity(len(workers), tightest.threads, tightest.memory or MEMORY_LIMIT)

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
        self._deserted_since: float | None = None

    def _start(self, subject: Any, tasks: Sequence[Task], team: int | None) -> Iterable[Any]:
        opener = subject.opener() if isinstance(subject, Stored) else partial(_itself, subject)
        calls = [partial(_on_worker, task, opener) for task in tasks]
        if team is not None:
            return [self.teams.submit(team, call) for call in calls]
        keys = [(f"{task.function.__name__}-{self._name}", next(self._numbers)) for task in tasks]
        try:
            return self.client.map(_run, calls, key=keys) if tasks else []
        except (OSError, RuntimeError):
            raise _dropped() from None

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except distributed.KilledWorker as killed:
            raise SeispipeError(
                f"Workers died {killed.allowed_failures + 1} times on one task, the last at "
                f"{killed.last_worker.address}. If they ran out of memory, raise their limit or set `split`. "
                "Finished work is kept: give the same command again."
            ) from None
        except CancelledError:
            raise _dropped() from None
        finally:
            # What a task made is in the store, so Dask need not remake its result when a worker is lost.
            if isinstance(future, distributed.Future):
                future.release()

    def _check_health(self) -> None:
        try:
            workers = len(self.client.nthreads()) if self.client.status == "running" else None
        except OSError:
            workers = None
        if workers is None:
            raise _dropped()
        self._deserted_since = None if workers else self._deserted_since or time.monotonic()
        if self._deserted_since and time.monotonic() - self._deserted_since > cluster.worker_patience():
            raise cluster.too_few_workers(self.client, 0, 1)

    def release(self) -> None:
        with suppress(Exception):  # the scheduler may be gone, and that must not hide the first error
            for future in self._pending:
                if isinstance(future, distributed.Future):
                    future.release()


def _itself(subject: Any) -> Any:
    return subject


def _run(call: partial) -> Any:
    return call()


def _on_worker(task: Task, opener: Callable[[], Any], **team: Team) -> Any:
    return perform(task, opener(), **team)


def _dropped() -> SeispipeError:
    return SeispipeError(
        "The Dask scheduler is gone, or dropped the run's tasks. Finished work is kept: give the same command again."
    )
