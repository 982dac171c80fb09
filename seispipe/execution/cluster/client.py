"""The Dask cluster of a run: a local one or the user's, checked before any work."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import cloudpickle
from dask.system import CPU_COUNT
from dask.utils import format_bytes, parse_bytes
from distributed import Client
from distributed.deploy import Cluster
from distributed.utils import silence_logging_cmgr

from seispipe import __version__
from seispipe.errors import InputError, SeispipeError
from seispipe.execution.cluster import preflight
from seispipe.execution.cluster.local import LOOPBACK, local_cluster
from seispipe.execution.cluster.remote import find_scheduler
from seispipe.execution.cluster.staffing import WorkerInfo, describe_workers, wait_for_workers
from seispipe.execution.memory import memory_limit as machine_memory
from seispipe.execution.runner import Checks
from seispipe.execution.sizing import SMALLEST_WORKER, default_workers

_MOST_NAMED = 8


def local_workers(workers: int | None = None, memory_limit: str | int | None = None) -> list[WorkerInfo]:
    """Return the workers that `open_cluster` would start on this machine."""
    count = default_workers() if workers is None else workers
    most = machine_memory() // SMALLEST_WORKER
    if not 1 <= count <= most:
        raise InputError(
            f"workers cannot be {count}: this machine has memory for 1 to {most}, and cores for {CPU_COUNT}."
        )
    memory = machine_memory() // count if memory_limit is None else min(_parse_memory(memory_limit), machine_memory())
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
    """Yield a client of `scheduler` (an address or a file) once it has `workers`, or else of a local cluster."""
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
