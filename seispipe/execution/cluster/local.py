"""The cluster that a run starts for itself: one-thread worker processes that listen on loopback only."""

import logging
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import LocalCluster, Nanny

from seispipe.errors import SeispipeError

LOOPBACK = "127.0.0.1"
DASHBOARD_PORT = 8787

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# A worker with a lower limit cannot spare much freed memory for reuse.
_ROOMY_WORKER = 400_000_000
_CONFIG = {
    "distributed.worker.profile.enabled": False,
    # The death of a local worker is seen at once, so a late heartbeat only means a busy or suspended machine.
    "distributed.scheduler.worker-ttl": None,
    # Dask gives up for good on a killed worker that takes 15 s to start again, as one may on a busy machine.
    "distributed.deploy.lost-worker-timeout": "1h",
}


def dask_setup(worker: Any) -> None:
    """Make `fork` the start method of a worker, which starts no processes itself. Dask calls this in each. Under any
    other method Blosc's semaphore has a name, and a killed worker leaves it behind with a warning."""
    if "fork" in multiprocessing.get_all_start_methods():
        multiprocessing.set_start_method("fork", force=True)


class _Nanny(Nanny):
    """A nanny whose worker process only this process can end, and which ends it without delay."""

    async def instantiate(self) -> Any:
        # Ctrl-C goes to the whole process group. Workers inherit this thread's mask, so they print no tracebacks.
        if hasattr(signal, "pthread_sigmask"):
            resource_tracker.ensure_running()  # its start would clear the mask
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        return await super().instantiate()

    async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
        # A graceful stop would wait for the running task. Tasks are safe to kill: a piece counts only once whole.
        if self.process is not None and self.process.process is not None and self.process.is_alive():
            await self.process.process.kill()
            await self.process.stopped.wait()
        await super().kill(timeout=timeout, reason=reason)


@contextmanager
def local_cluster(workers: int, memory: int) -> Iterator[LocalCluster]:
    with dask.config.set(_CONFIG), _worker_environment(memory), ExitStack() as cleanup:
        try:
            with _interrupt_deferred(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", r"Port \d+ is already in use")
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    worker_class=_Nanny,
                    memory_limit=memory,
                    host=LOOPBACK,
                    dashboard_address=f"{LOOPBACK}:{DASHBOARD_PORT}",
                    scheduler_kwargs={"dashboard": find_spec("bokeh") is not None},
                    silence_logs=logging.CRITICAL,
                    preload=[__name__],
                )
                cleanup.enter_context(cluster)
        except (RuntimeError, OSError) as error:
            raise SeispipeError(f"The local Dask cluster did not start: {error.__cause__ or error}") from error
        yield cluster


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold back a first Ctrl-C until the block ends: Dask cannot close a cluster that is half started."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held = []

    def hold(number: int, frame: object) -> None:
        held.append(number)
        signal.signal(signal.SIGINT, usual)

    usual = signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if held:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def _worker_environment(memory: int) -> Iterator[None]:
    """Set the variables that workers inherit whatever Dask is told. Restore them after, and two that nannies add."""
    # With Dask's own threshold of 64 kB, glibc gives every NumPy temporary back to the kernel and faults it in anew.
    reused, kept = (24 << 20, 48 << 20) if memory >= _ROOMY_WORKER else (4 << 20, 16 << 20)
    ours = dict.fromkeys(_THREAD_VARIABLES, 1) | {"MALLOC_MMAP_THRESHOLD_": reused, "MALLOC_TRIM_THRESHOLD_": kept}
    before = {name: os.environ.get(name) for name in (*ours, "PYTHONHASHSEED", "__DASK_PARENT_PID")}
    os.environ.update({name: str(value) for name, value in ours.items()})
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
