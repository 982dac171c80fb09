"""The local cluster of a command that was given no option for one. Dask's scheduler is loaded only if it starts."""

from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass

from seispipe.execution.memory import memory_limit
from seispipe.execution.options import ClusterOptions
from seispipe.execution.runner import Capacity, Checks, Machines, Runner
from seispipe.execution.sizing import default_workers


@dataclass
class OnDemand(Machines):
    cleanup: ExitStack
    optional = True

    def capacity(self, wanted: int = 1) -> Capacity:
        return Capacity(default_workers(), 1, memory_limit() // default_workers())

    def start(self, checks: Checks) -> AbstractContextManager[Runner]:
        from seispipe.execution.on_dask import DaskMachines

        return DaskMachines(self.cleanup, ClusterOptions()).start(checks)
