"""The Dask cluster of a run: a local one or the user's, checked before any work."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import cloudpickle
import dask
from dask.system import CPU_COUNT
from dask.utils import format_bytes, parse_bytes, parse_timedelta
from distributed import Client
from distributed.deploy import Cluster
from distributed.system import MEMORY_LIMIT
from distributed.utils import silence_logging_cmgr

from seispipe import __version__
from seispipe.errors import InputError, SeispipeError
from seispipe.execution.cluster import preflight
from seispipe.execution.cluster.local import LOOPBACK, local_cluster
from seispipe.execution.cluster.remote import find_scheduler
from seispipe.execution.runner import Checks

cloudpickle.register_pickle_by_value(preflight)
logger = logging.getLogger(__name__)

# A worker's Python and libraries take about half of this before it does any work.
SMALLEST_WORKER = 200_000_000
_MOST_NAMED = 8


@dataclass(frozen=True)
class WorkerInfo:
    """`memory` is the worker's limit in bytes, or 0 where it has none."""

    address: str
    name: str
    host: str
    threads: int
    memory: int


def default_workers() -> int:
    return max(1, min(CPU_COUNT, MEMORY_LIMIT // (5 * SMALLEST_WORKER)))


def local_workers(workers: int | None = None, memory_limit: str | int | None = None) -> list[WorkerInfo]:
    """The workers that `open_cluster` would start on this machine."""
    count = default_workers() if workers is None else workers
    most = MEMORY_LIMIT // SMALLEST_WORKER
    if not 1 <= count <= most:
        raise InputError(
            f"workers cannot be {count}: this machine has memory for 1 to {most}, and cores for {CPU_COUNT}."
        )
    memory = MEMORY_LIMIT // count if memory_limit is None else min(_parse_memory(memory_limit), MEMORY_LIMIT)
    return [WorkerInfo("", str(number), LOOPBACK, 1, memory) for number in range(count)]


def _parse_memory(limit: str | int) -> int:
    with suppress(ValueError, OverflowError):
        if (memory := parse_bytes(limit)) >= SMALLEST_WORKER:
            return memory
    raise InputError(
        f"The memory limit cannot be {limit!r}: it takes a size for each worker, such as 4GB, "
        f"of at least {format_bytes(SMALLEST_WORKER)}."
    )


@contextmanager
def open_cluster(
    workers: int | None = None, scheduler: str | None = None, memory_limit: str | int | None = None
) -> Iterator[Client]:
    """A client of `scheduler` (an address or a scheduler file) once it has `workers`, or else of a local cluster."""
    if scheduler is not None and memory_limit is not None:
        raise InputError(
            "A memory limit is for a local cluster, and a scheduler was given. "
            "Set the limit where the workers start: dask worker --memory-limit."
        )
    with ExitStack() as cleanup:
        # Dask logs a traceback for each fault that the run either survives or reports in its own words.
        cleanup.enter_context(silence_logging_cmgr(logging.CRITICAL))
        target: Cluster | str
        if scheduler is None:
            planned = local_workers(workers, memory_limit)
            workers = len(planned)
            target = cleanup.enter_context(local_cluster(workers, planned[0].memory))
        else:
            target = find_scheduler(scheduler)
        client = Client(target, set_as_default=False, name="seispipe")
        cleanup.callback(client.close)  # entering the client would make it Dask's default
        if workers is not None:
            wait_for_workers(client, workers)
        yield client


def describe_workers(client: Client) -> list[WorkerInfo]:
    workers = client.scheduler_info(n_workers=-1)["workers"]
    return [
        WorkerInfo(address, str(facts["name"]), facts["host"], facts["nthreads"], facts["memory_limit"] or 0)
        for address, facts in sorted(workers.items())
    ]


def worker_patience() -> float:
    """How many seconds a run waits for workers."""
    return float(parse_timedelta(dask.config.get("distributed.scheduler.no-workers-timeout", None) or "60s"))


def too_few_workers(client: Client, present: int, wanted: int) -> SeispipeError:
    return SeispipeError(
        f"After {worker_patience():g} s, the scheduler at {client.scheduler.address} has {present} workers, and the "
        f"run needs {wanted}. Start them with `dask worker {client.scheduler.address}`. To wait longer, set "
        "DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=30m."
    )


def wait_for_workers(client: Client, count: int) -> None:
    if len(client.nthreads()) >= count:
        return
    # An adaptive cluster starts no worker until there is a task.
    bait = client.submit(int, pure=False)
    start, announced = time.monotonic(), False
    while (present := len(client.nthreads())) < count:
        waited = time.monotonic() - start
        if waited > worker_patience():
            raise too_few_workers(client, present, count)
        if waited > 3 and not announced:
            logger.warning("Waiting for workers at %s: %d of %d are there.", client.scheduler.address, present, count)
            announced = True
        time.sleep(0.05)
    bait.release()


@contextmanager
def prepared(client: Client, checks: Checks | None = None) -> Iterator[list[WorkerInfo]]:
    """Check the cluster, and hold its workers to one BLAS thread for each task until the block ends."""
    wait_for_workers(client, 1)
    _refuse_unfit(client, {what: cloudpickle.dumps(check) for what, check in (checks or {}).items()})
    client.register_plugin(preflight.OneBlasThread())
    try:
        wait_for_workers(client, 1)  # the only one may have died meanwhile
        yield describe_workers(client)
    finally:
        # The scheduler may be gone, or another run may have removed the plugin. Neither should hide the outcome.
        with suppress(Exception):
            if client.status == "running":
                client.sync(client.unregister_worker_plugin, preflight.OneBlasThread.name, callback_timeout=2)


def _refuse_unfit(client: Client, checks: dict[str, bytes]) -> None:
    names = {worker.address: worker.name for worker in describe_workers(client)}
    culprits = defaultdict(list)
    # The scheduler unpickles the tasks, so it needs the package too.
    for fault in client.run_on_scheduler(preflight.find_faults, __version__, {}):
        culprits[fault].append(f"the scheduler at {client.scheduler.address}")
    for address, faults in client.run(preflight.find_faults, __version__, checks, on_error="return").items():
        if isinstance(faults, OSError):
            continue  # it has just died, which a run survives
        if isinstance(faults, Exception):
            faults = [f"cannot run the check ({faults!r}). Use the same versions of Python and Dask everywhere."]
        name = names.get(address, address)
        for fault in faults:
            culprits[fault].append(f"worker {address}" if name == address else f"worker {name} at {address}")
    if culprits:
        lines = [f"  {_name_some(machines)}: {fault}" for fault, machines in culprits.items()]
        raise SeispipeError("\n".join(["The cluster cannot run this job.", *lines]))


def _name_some(machines: list[str]) -> str:
    rest = len(machines) - _MOST_NAMED
    return ", ".join(machines[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")
