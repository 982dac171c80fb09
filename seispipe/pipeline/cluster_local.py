"""The cluster that a run starts for itself: one-thread worker processes that listen on loopback only."""

import logging
import os
import signal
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

_ENVIRONMENT = {
    "OMP_NUM_THREADS": 1,
    "MKL_NUM_THREADS": 1,
    "OPENBLAS_NUM_THREADS": 1,
    "VECLIB_MAXIMUM_THREADS": 1,
    # With Dask's own threshold of 64 kB, glibc gives every NumPy temporary back to the kernel and faults it in anew.
    "MALLOC_TRIM_THRESHOLD_": 16 << 20,
    "MALLOC_MMAP_THRESHOLD_": 4 << 20,
}
_CONFIG = {
    "distributed.nanny.pre-spawn-environ": _ENVIRONMENT,
    "distributed.worker.profile.enabled": False,
    # The death of a local worker is seen at once, so a late heartbeat only means a busy or suspended machine.
    "distributed.scheduler.worker-ttl": None,
}


class _Nanny(Nanny):
    """Keeps a worker process that only this process can end, and ends it without delay."""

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
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG))
        stack.enter_context(_environment_kept())
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", r"Port \d+ is already in use")
                cluster = stack.enter_context(
                    LocalCluster(
                        n_workers=0,
                        threads_per_worker=1,
                        worker_class=_Nanny,
                        memory_limit=memory,
                        host=LOOPBACK,
                        dashboard_address=f"{LOOPBACK}:{DASHBOARD_PORT}",
                        scheduler_kwargs={"dashboard": find_spec("bokeh") is not None},
                        silence_logs=logging.CRITICAL,
                    )
                )
            # Workers start only now, so that an interrupt during their start closes them too.
            cluster.sync(_start_workers, cluster, workers)
        except (RuntimeError, OSError) as error:
            raise SeispipeError(f"The local Dask cluster did not start: {error.__cause__ or error}") from error
        yield cluster


async def _start_workers(cluster: LocalCluster, count: int) -> None:
    cluster.scale(count)
    await cluster


@contextmanager
def _environment_kept() -> Iterator[None]:
    """A nanny sets its worker's variables in this process, where they would reach every later child."""
    before = {name: os.environ.get(name) for name in (*_ENVIRONMENT, "PYTHONHASHSEED")}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
