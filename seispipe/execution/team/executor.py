"""Run one function on several Dask workers at once, as a `Team`.

Dask cannot schedule tasks that must run together, so the client picks the workers and pins a member to each.
Members start one after another in the order of their addresses. As with locks taken in one order, teams can then
never wait for each other in a circle, even those of different clients.
"""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from typing import Any, Self

import dask
import distributed
from dask.utils import funcname

from seispipe.errors import SeispipeError
from seispipe.execution.cluster.client import too_few_workers, worker_patience
from seispipe.execution.team.member import Roster, TeamBroken, take_part

logger = logging.getLogger(__name__)

# How long a team waits for a lost worker to be replaced, before it makes do with the rest.
REPLACEMENT_SECONDS = 20.0
_POLL_SECONDS = 0.25
# A member's error breaks its team. This long is left for that error to arrive after its teammates' complaints.
_CAUSE_SECONDS = 5.0


class Teams:
    """An executor for collective calls. A worker is in one of its teams at a time."""

    def __init__(self, client: distributed.Client) -> None:
        self.client = client
        self.bytes_moved = 0
        self.restarts = 0
        self._topic = f"seispipe-teams-{uuid.uuid4().hex}"
        # These belong to the client's event loop.
        self._calls: set[asyncio.Task] = set()
        self._starts: dict[str, asyncio.Future] = {}
        self._busy: set[str] = set()
        self._queue, self._freed = asyncio.Lock(), asyncio.Event()
        self._workers: set[str] = set()
        self._counted_at = -float("inf")
        self._short_since: dict[int, float] = {}

    def __enter__(self) -> Self:
        self.client.subscribe_topic(self._topic, self._note_start)
        return self

    def __exit__(self, *exception: object) -> None:
        self.client.sync(self._cancel_calls)
        with suppress(Exception):  # the scheduler may be gone
            self.client.unsubscribe_topic(self._topic)

    def submit(self, size: int, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        """Call `function(*args, team=team, **kwargs)` on `size` workers. The result is that of member 0.

        The call starts again if a worker is lost, so it must be idempotent. Where the cluster stays smaller than
        `size`, the team is all its workers. The future's callbacks run on the client's event loop and must not block.
        """
        call = self._call(size, partial(function, *args, **kwargs))
        return asyncio.run_coroutine_threadsafe(call, self.client.loop.asyncio_loop)  # type: ignore[union-attr]

    async def _call(self, size: int, work: partial) -> Any:
        task = asyncio.current_task()
        assert task is not None
        self._calls.add(task)
        task.add_done_callback(self._calls.discard)
        attempts = dask.config.get("distributed.scheduler.allowed-failures") + 1
        for attempt in range(attempts):
            self.restarts += attempt > 0
            addresses = await self._recruit(size)
            try:
                return await self._attempt(Roster(f"{funcname(work)}-{uuid.uuid4().hex}", addresses, self._topic), work)
            except TeamBroken as broken:
                cause = broken
                self._counted_at = -float("inf")
            finally:
                self._busy.difference_update(addresses)
                self._freed.set()
        raise SeispipeError(
            f"A slice split over {len(addresses)} workers broke off {attempts} times. The last time: {cause}. "
            "If workers run out of memory, raise `split` or their memory limit. Workers must also be able to reach "
            "each other's ports."
        )

    async def _recruit(self, size: int) -> tuple[str, ...]:
        """Free workers, first come first served. Neighbours in address order tend to share a machine."""
        async with self._queue:
            while True:
                self._freed.clear()
                workers = await self._count_workers()
                free, members = sorted(workers - self._busy), self._feasible(size, len(workers))
                if len(free) >= members:
                    if members < size:
                        logger.warning("A slice is split over the %d workers that are left, not %d.", members, size)
                    self._busy.update(free[:members])
                    return tuple(free[:members])
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await self._freed.wait()

    def _feasible(self, size: int, present: int) -> int:
        """The size of team to wait for."""
        if present and self._lacking_for(size, present) > REPLACEMENT_SECONDS:
            size = present
        if self._lacking_for(1, present) > worker_patience():
            raise too_few_workers(self.client, present, size)
        return size

    def _lacking_for(self, wanted: int, present: int) -> float:
        """For how many seconds there have been fewer workers than `wanted`."""
        if present >= wanted:
            self._short_since.pop(wanted, None)
            return 0.0
        return time.monotonic() - self._short_since.setdefault(wanted, time.monotonic())

    async def _count_workers(self) -> set[str]:
        if time.monotonic() - self._counted_at > _POLL_SECONDS:
            if self.client.status != "running":
                raise _scheduler_lost()
            try:
                self._workers = set(await self.client.nthreads())
            except OSError as error:
                raise _scheduler_lost() from error
            self._counted_at = time.monotonic()
        return self._workers

    async def _attempt(self, roster: Roster, work: partial) -> Any:
        tasks: list[distributed.Future] = []
        outcomes: list[asyncio.Future] = []
        try:
            for member, address in enumerate(roster.addresses):
                key = roster.key(member)
                started = self._starts[key] = asyncio.get_running_loop().create_future()
                part = partial(take_part, roster, member, work)
                # Ahead of ordinary tasks, because the earlier members stand idle until this one starts.
                tasks.append(self.client.submit(part, key=key, workers=[address], priority=100, retries=0))
                outcomes.append(asyncio.ensure_future(_outcome(tasks[-1])))
                await self._watch(roster, outcomes, until=[started])
            await self._watch(roster, outcomes, until=outcomes)
            self.bytes_moved += sum(outcome.result()[1] for outcome in outcomes)
            return outcomes[0].result()[0]
        finally:
            for outcome, task in zip(outcomes, tasks, strict=True):
                outcome.cancel()
                self._starts.pop(str(task.key))
                task.release()  # a member that still runs sees this at its next exchange, and stops

    async def _watch(self, roster: Roster, outcomes: list[asyncio.Future], until: list[asyncio.Future]) -> None:
        """Wait for `until`, or raise what has gone wrong with the team."""
        broken_at = None
        while True:
            faults = [each.result() for each in outcomes if each.done() and isinstance(each.result(), Exception)]
            for fault in faults:
                if not isinstance(fault, TeamBroken):
                    raise fault
            if not faults and all(each.done() for each in until):
                return
            # A task that is pinned to a lost worker never fails: it waits for that worker to come back.
            if lost := set(roster.addresses) - await self._count_workers():
                raise TeamBroken(f"worker {min(lost)} was lost")
            if faults:
                broken_at = broken_at or time.monotonic()
                if time.monotonic() - broken_at > _CAUSE_SECONDS:
                    raise faults[0]
            if pending := {each for each in (*outcomes, *until) if not each.done()}:
                await asyncio.wait(pending, timeout=_POLL_SECONDS, return_when=asyncio.FIRST_COMPLETED)
            elif faults:
                raise faults[0]

    def _note_start(self, event: tuple[float, dict]) -> None:
        started = self._starts.get(event[1]["started"])
        if started is not None and not started.done():
            started.set_result(None)

    async def _cancel_calls(self) -> None:
        await asyncio.sleep(0)  # a call that was only just submitted has yet to enter its name
        for call in self._calls:
            call.cancel()
        await asyncio.gather(*self._calls, return_exceptions=True)


async def _outcome(task: distributed.Future) -> tuple[Any, int] | Exception:
    try:
        return await task
    except distributed.KilledWorker as killed:
        return TeamBroken(f"worker {killed.last_worker.address} died")
    except CancelledError:
        return _scheduler_lost()
    except Exception as error:
        return error


def _scheduler_lost() -> SeispipeError:
    return SeispipeError("The Dask scheduler is gone, or has dropped the run's tasks. Run the same command again.")
