"""Which workers make up each team. All of this runs on the client's event loop, but for the making of a Recruiter."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import distributed

from seispipe.execution.cluster.staffing import Demand, WorkerInfo, ask_for_workers, too_few_workers, worker_patience
from seispipe.execution.runner import TeamSize

logger = logging.getLogger(__name__)

# How long a team waits for a lost worker to be replaced, before it makes do with the rest.
REPLACEMENT_SECONDS = 20.0
POLL_SECONDS = 0.25


class Recruiter:
    """The allocator of workers to teams. A worker is in one of its teams at a time."""

    def __init__(self, client: distributed.Client) -> None:
        self.client, self._demand = client, Demand(client)
        self._busy: set[str] = set()
        self._awaited = 0
        self._queue, self._freed = asyncio.Lock(), asyncio.Event()
        self._workers: dict[str, WorkerInfo] = {}
        self._counted_at = -float("inf")
        self._short_since: dict[int, float] = {}

    @asynccontextmanager
    async def team(self, size: TeamSize) -> AsyncIterator[tuple[str, ...]]:
        """Reserve free workers, first come first served, in address order: neighbours tend to share a machine."""
        self._awaited += size.wanted
        try:
            async with self._queue:
                addresses = await self._free_workers(size)
                self._busy.update(addresses)
        finally:
            self._awaited -= size.wanted
            if not self._awaited:
                self._demand.set(0)
        try:
            yield addresses
        except BaseException:
            self._counted_at = -float("inf")
            raise
        finally:
            self._busy.difference_update(addresses)
            self._freed.set()

    async def workers(self) -> dict[str, WorkerInfo]:
        if time.monotonic() - self._counted_at > POLL_SECONDS:
            self._workers = {worker.address: worker for worker in await ask_for_workers(self.client)}
            self._counted_at = time.monotonic()
        return self._workers

    async def _free_workers(self, size: TeamSize) -> tuple[str, ...]:
        while True:
            self._freed.clear()
            workers = list((await self.workers()).values())
            free = [worker.address for worker in workers if worker.takes_tasks and worker.address not in self._busy]
            members = self._feasible(size, workers, len(free) + len(self._busy))
            if len(free) >= members:
                if members < size.wanted:
                    logger.warning("A slice is split over the %d workers that are left, not %d.", members, size.wanted)
                return tuple(free[:members])
            try:
                async with asyncio.timeout(POLL_SECONDS):
                    await self._freed.wait()
            except TimeoutError:
                # A member counts as one task to Dask, however many threads its worker has.
                threads = max((worker.threads for worker in workers), default=1)
                self._demand.set(threads * (self._awaited + len(self._busy)) - len(self._busy))

    def _feasible(self, size: TeamSize, workers: list[WorkerInfo], present: int) -> int:
        """Return the size of team to wait for."""
        if self._shortage_seconds(size.fewest, present) > worker_patience():
            raise too_few_workers(self.client, workers, size.fewest)
        if self._shortage_seconds(size.wanted, present) > REPLACEMENT_SECONDS:
            return max(present, size.fewest)
        return size.wanted

    def _shortage_seconds(self, wanted: int, present: int) -> float:
        """Return for how many seconds there have been fewer workers than `wanted`."""
        if present >= wanted:
            self._short_since.pop(wanted, None)
            return 0.0
        return time.monotonic() - self._short_since.setdefault(wanted, time.monotonic())
