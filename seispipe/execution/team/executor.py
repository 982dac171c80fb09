"""Run one function on several Dask workers at once, as a `Team`.

Dask cannot schedule tasks that must run together, so the client picks the workers and pins a member to each.
Members start one after another in the order of their addresses. As with locks taken in one order, teams can then
never wait for each other in a circle, even those of different clients.
"""

import asyncio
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
from distributed.scheduler import NoValidWorkerError, NoWorkerError

from seispipe.errors import SeispipeError
from seispipe.execution.cluster.staffing import scheduler_lost
from seispipe.execution.runner import TeamSize
from seispipe.execution.team.member import Roster, TeamBroken, take_part
from seispipe.execution.team.recruiter import POLL_SECONDS, Recruiter

# Workers that expire or pause say nothing against a slice, so it starts again this often for them.
MOST_ORDERLY_BREAKS = 25
# A member's error breaks its team. This long is left for that error to arrive after its teammates' complaints.
_CAUSE_SECONDS = 5.0


class MemberUnavailable(TeamBroken):
    """A worker was picked, and then took no task."""


class Teams:
    """An executor for collective calls."""

    def __init__(self, client: distributed.Client) -> None:
        self.client = client
        self.bytes_moved = 0
        self.restarts = 0
        self._topic = f"seispipe-teams-{uuid.uuid4().hex}"
        # These belong to the client's event loop.
        self._recruiter = Recruiter(client)
        self._calls: set[asyncio.Task] = set()
        self._starts: dict[str, asyncio.Future] = {}

    def __enter__(self) -> Self:
        self.client.subscribe_topic(self._topic, self._note_start)
        return self

    def __exit__(self, *exception: object) -> None:
        self.client.sync(self._cancel_calls)
        with suppress(Exception):  # the scheduler may be gone
            self.client.unsubscribe_topic(self._topic)

    def submit(self, size: int, function: Callable[..., Any], /, *args: Any, fewest: int = 1, **kwargs: Any) -> Future:
        """Call `function(*args, team=team, **kwargs)` on `size` workers. The result is that of member 0.

        The call starts again if a worker is lost, so it must be idempotent. Where the cluster stays smaller than
        `size`, the team is all its workers, if they are `fewest` at least. The future's callbacks run on the client's
        event loop and must not block.
        """
        call = self._call(TeamSize(size, fewest), partial(function, *args, **kwargs))
        return asyncio.run_coroutine_threadsafe(call, self.client.loop.asyncio_loop)  # type: ignore[union-attr]

    async def _call(self, size: TeamSize, work: partial) -> Any:
        task = asyncio.current_task()
        assert task is not None
        self._calls.add(task)
        task.add_done_callback(self._calls.discard)
        failures = orderly_breaks = 0
        while True:
            try:
                async with self._recruiter.team(size) as addresses:
                    roster = Roster(f"{funcname(work)}-{uuid.uuid4().hex}", addresses, self._topic)
                    return await self._attempt(roster, work)
            except TeamBroken as broken:
                if isinstance(broken, MemberUnavailable) or await self._any_closed_cleanly(addresses):
                    orderly_breaks += 1
                else:
                    failures += 1
                if failures > dask.config.get("distributed.scheduler.allowed-failures"):
                    advice = (
                        "If workers run out of memory, raise `split` or their memory limit. Workers must also be able "
                        "to reach each other's ports."
                    )
                    raise _given_up(addresses, failures, broken, advice) from None
                if orderly_breaks > MOST_ORDERLY_BREAKS:
                    advice = "Its workers expire or pause before it ends. Give them more time, or more memory."
                    raise _given_up(addresses, orderly_breaks, broken, advice) from None
                self.restarts += 1

    async def _any_closed_cleanly(self, addresses: tuple[str, ...]) -> bool:
        """Return whether a worker shut down cleanly: its lifetime or batch job ended, or its cluster retired it."""
        try:
            events = [event for address in addresses for _, event in await self.client.get_events(address)]
        except OSError:
            raise scheduler_lost() from None
        return any(event.get("action") == "closing-worker" or event.get("expected") for event in events)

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
                await self._watch(roster, outcomes, until=[started], starting=address)
            await self._watch(roster, outcomes, until=outcomes)
            self.bytes_moved += sum(outcome.result()[1] for outcome in outcomes)
            return outcomes[0].result()[0]
        finally:
            for outcome, task in zip(outcomes, tasks, strict=True):
                outcome.cancel()
                self._starts.pop(str(task.key))
                task.release()  # a member that still runs sees this at its next exchange, and stops

    async def _watch(
        self, roster: Roster, outcomes: list[asyncio.Future], until: list[asyncio.Future], starting: str | None = None
    ) -> None:
        """Wait for `until`, or raise what has gone wrong with the team. The worker `starting` has yet to begin."""
        broken_at = None
        while True:
            faults = [each.result() for each in outcomes if each.done() and isinstance(each.result(), Exception)]
            for fault in faults:
                if not isinstance(fault, TeamBroken):
                    raise fault
            if not faults and all(each.done() for each in until):
                return
            # A task that is pinned to a lost or paused worker never fails: it waits for that worker to come back.
            workers = await self._recruiter.workers()
            if lost := set(roster.addresses) - set(workers):
                raise TeamBroken(f"worker {min(lost)} was lost")
            if starting and not (workers[starting].takes_tasks or until[0].done()):
                raise MemberUnavailable(f"worker {starting} was paused")
            if faults:
                broken_at = broken_at or time.monotonic()
                if time.monotonic() - broken_at > _CAUSE_SECONDS:
                    raise faults[0]
            if pending := {each for each in (*outcomes, *until) if not each.done()}:
                await asyncio.wait(pending, timeout=POLL_SECONDS, return_when=asyncio.FIRST_COMPLETED)
            elif faults:
                raise faults[0]

    def _note_start(self, event: tuple[float, dict]) -> None:
        started = self._starts.get(event[1]["started"])
        if started is not None and not started.done():
            started.set_result(None)

    async def _cancel_calls(self) -> None:
        await asyncio.sleep(0)  # a call that was only just submitted has yet to enter its name
        while self._calls:  # again and again, since Dask's connections can swallow a cancellation
            for call in self._calls:
                call.cancel()
            await asyncio.wait(self._calls, timeout=POLL_SECONDS)


async def _outcome(task: distributed.Future) -> tuple[Any, int] | Exception:
    try:
        return await task
    except distributed.KilledWorker as killed:
        return TeamBroken(f"worker {killed.last_worker.address} died")
    except (NoWorkerError, NoValidWorkerError):
        return MemberUnavailable("a worker took no task")
    except CancelledError:
        return scheduler_lost()
    except Exception as error:
        return error


def _given_up(addresses: tuple[str, ...], times: int, cause: TeamBroken, advice: str) -> SeispipeError:
    return SeispipeError(
        f"A slice split over {len(addresses)} workers broke off {times} times. The last time: {cause}. {advice}"
    )
