"""Which workers a cluster has, asking an adaptive one for more, and waiting for them."""

import logging
import time
import uuid
from dataclasses import dataclass
from typing import Any

import cloudpickle
import dask
from dask.utils import parse_timedelta
from distributed import Client, Future

from seispipe.errors import SeispipeError, counted
from seispipe.execution.cluster import preflight

cloudpickle.register_pickle_by_value(preflight)
logger = logging.getLogger(__name__)

# An adaptive cluster looks at its tasks once a second. One that has not stirred after this long is taken as fixed.
GROWTH_SECONDS = 5.0
_MOST_PLACEHOLDERS = 2000
_PLACEHOLDER = "seispipe_wants_a_worker"
_DURATIONS = "distributed.scheduler.default-task-durations"


@dataclass(frozen=True)
class WorkerInfo:
    """The state of one Dask worker. `memory` is its limit in bytes, or 0 where it has none.

    A worker that Dask has paused for its memory, or is retiring, finishes its task and starts no other.
    """

    address: str
    name: str
    host: str
    threads: int
    memory: int
    takes_tasks: bool = True
    is_working: bool = False


def describe_workers(client: Client) -> list[WorkerInfo]:
    return list(client.sync(ask_for_workers, client))


async def ask_for_workers(client: Client) -> list[WorkerInfo]:
    """List the workers, on the client's event loop. `scheduler_info` may answer from an old and partial list."""
    try:
        identity = await client.scheduler.identity(n_workers=-1) if client.status == "running" else None
    except (OSError, RuntimeError):
        identity = None
    if identity is None:
        raise scheduler_lost()
    return [_described(address, facts) for address, facts in sorted(identity["workers"].items())]


def _described(address: str, facts: dict[str, Any]) -> WorkerInfo:
    counts = facts["metrics"].get("task_counts", {})
    return WorkerInfo(
        address,
        str(facts["name"]),
        facts["host"],
        facts["nthreads"],
        facts["memory_limit"] or 0,
        takes_tasks=facts["status"] == "running",
        is_working=bool(counts.get("executing")),
    )


def scheduler_lost() -> SeispipeError:
    return SeispipeError(
        "The Dask scheduler is gone, or dropped the run's tasks. Finished work is kept: give the same command again."
    )


def worker_patience() -> float:
    """Return how many seconds a run waits for workers."""
    return float(parse_timedelta(dask.config.get("distributed.scheduler.no-workers-timeout", None) or "60s"))


def too_few_workers(
    client: Client, workers: list[WorkerInfo], wanted: int, waited: float | None = None
) -> SeispipeError:
    paused = sum(not worker.takes_tasks for worker in workers)
    note = f"Dask has paused {counted(paused, 'more worker')}, most likely for lack of memory. " if paused else ""
    return SeispipeError(
        f"After {waited or worker_patience():g} s, the scheduler at {client.scheduler.address} has "
        f"{len(workers) - paused} workers, and the run needs {wanted}. "
        f"{note}Start them with `dask worker {client.scheduler.address}`. To wait longer, set "
        "DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=30m for the run and the scheduler. Finished work is kept."
    )


class Demand:
    """Placeholder tasks that tell an adaptive cluster, which sizes itself by its tasks, of work that is yet to come.

    Each placeholder is a long task that no worker can take, and so stands for one more thread.
    """

    def __init__(self, client: Client) -> None:
        self.client = client
        self._placeholders: list[Future] = []
        client.run_on_scheduler(preflight.configure, {f"{_DURATIONS}.{_PLACEHOLDER}": "1d"})

    def set(self, threads: int) -> None:
        threads = min(threads, _MOST_PLACEHOLDERS)
        # A scheduler with a timeout for such tasks fails them in the end.
        self._placeholders = [future for future in self._placeholders if not future.done()]
        while len(self._placeholders) > threads:
            self._placeholders.pop().release()
        keys = [(_PLACEHOLDER, uuid.uuid4().hex) for _ in range(threads - len(self._placeholders))]
        if keys and self.client.status == "running":
            self._placeholders += self.client.map(str, range(len(keys)), key=keys, resources={_PLACEHOLDER: 1})


def wait_for_workers(client: Client, count: int, only_if_growing: bool = False) -> list[WorkerInfo]:
    """Return the active workers once there are `count`. With `only_if_growing`, a fixed cluster gives what it has."""
    demand, start, announced = Demand(client), time.monotonic(), False
    try:
        while True:
            workers, waited = describe_workers(client), time.monotonic() - start
            ready = [worker for worker in workers if worker.takes_tasks]
            if len(ready) >= count:
                return ready
            if only_if_growing and ready and waited > GROWTH_SECONDS and not _has_ordered(client, count):
                return ready
            if waited > worker_patience():
                raise too_few_workers(client, workers, count)
            if waited > 3 and not announced:
                address = client.scheduler.address
                logger.warning("Waiting for workers at %s: %d of %d are there.", address, len(ready), count)
                announced = True
            demand.set(count * max((worker.threads for worker in workers), default=1))
            time.sleep(0.1)
    finally:
        demand.set(0)


def _has_ordered(client: Client, count: int) -> bool:
    """Return whether `count` workers are on their way, which only a cluster made in this process can tell."""
    return client.cluster is not None and len(client.cluster.plan) >= count
