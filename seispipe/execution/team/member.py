"""One member of a team, on its Dask worker.

Each pair of members keeps one Dask comm, which the later member opens to the earlier one's worker port. So the
cluster's TLS and firewall rules cover it. This is the only module that touches a `Worker`.
"""

import asyncio
import pickle
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Worker, get_worker
from distributed.comm import Comm, connect
from distributed.core import Status
from distributed.protocol import to_serialize
from threadpoolctl import threadpool_limits

from seispipe.solvers.team import Team

T = TypeVar("T")
Frames = list[Any]
"""The pickle of a message, then the memory of each of its large arrays."""

_WATCH_SECONDS = 0.2
_OWN_FRAME_BYTES = 1 << 16


class TeamBroken(Exception):
    """A teammate is gone, or the call is no longer wanted."""


@dataclass(frozen=True)
class Roster:
    """One attempt at a call. `topic` is where each member tells the client that it has started."""

    name: str
    addresses: tuple[str, ...]
    topic: str

    def key(self, member: int) -> str:
        return f"{self.name}-{member}"


def take_part(roster: Roster, member: int, work: Callable[..., Any]) -> tuple[Any, int]:
    """Run one member as a Dask task. Return the result, from member 0 only, and the bytes that it sent."""
    team = WorkerTeam(get_worker(), roster, member)
    try:
        team.assemble()
        with threadpool_limits(1, user_api="blas"):
            result = work(team=team)
        team.disband()
    finally:
        team.worker.loop.add_callback(team.hang_up)
    return result if member == 0 else None, team.bytes_sent


class WorkerTeam(Team):
    """A team member on a Dask worker. Coroutines and `hang_up` run on its event loop, the rest in the task thread."""

    def __init__(self, worker: Worker, roster: Roster, member: int) -> None:
        self.worker, self.roster = worker, roster
        self.member, self.size = member, len(roster.addresses)
        self.bytes_sent = 0
        self.comms: dict[int, Comm] = {}
        self._key = roster.key(member)
        self._complete, self._over = asyncio.Event(), asyncio.Event()

    def assemble(self) -> None:
        self._on_loop(self._connect())

    def disband(self) -> None:
        self.collect(None)  # a member that hung up sooner might cut off its last messages
        self._on_loop(self._close())

    def exchange(self, messages: Sequence[Any]) -> list[Any]:
        received = list(messages)
        if not self.comms:
            return received
        distinct = {id(messages[other]): messages[other] for other in self.comms}
        packed = {identity: _pack(message) for identity, message in distinct.items()}
        outgoing = {other: packed[id(messages[other])] for other in self.comms}
        self.bytes_sent += sum(len(frame) for frames in outgoing.values() for frame in frames)
        for other, frames in self._on_loop(self._swap(outgoing)).items():
            received[other] = pickle.loads(frames[0], buffers=frames[1:])
        return received

    def _on_loop(self, talk: Coroutine[Any, Any, T]) -> T:
        pending = asyncio.run_coroutine_threadsafe(talk, self.worker.loop.asyncio_loop)  # type: ignore[attr-defined]
        try:
            while True:
                self._check_wanted()
                if wait([pending], _WATCH_SECONDS).done:
                    return pending.result()
        except OSError as fault:
            raise TeamBroken(f"{self.worker.address} lost touch with a teammate ({fault})") from fault
        finally:
            pending.cancel()

    def _check_wanted(self) -> None:
        """Raise if the task's client cancelled it or died. Dask cannot stop a thread, and only marks the task."""
        task = self.worker.state.tasks.get(self._key)
        if task is None or task.state != "executing" or self.worker.status in (Status.closing, Status.closed):
            raise TeamBroken(f"the call was cancelled on {self.worker.address}")

    async def _connect(self) -> None:
        """Connect to the earlier members, which have all started, and wait for the later ones."""
        self.worker.handlers[self._key] = self._accept
        self.worker.log_event(self.roster.topic, {"started": self._key})
        for other, address in enumerate(self.roster.addresses[: self.member]):
            comm = self.comms[other] = await connect(address, **self.worker.connection_args)
            await comm.write({"op": self.roster.key(other), "member": self.member})
            if await comm.read() != "welcome":
                raise ConnectionError(f"{address} has left the team")
        if len(self.comms) < self.size - 1:
            await self._complete.wait()

    async def _accept(self, comm: Comm, member: int) -> Status:
        await comm.write("welcome")
        self.comms[member] = comm
        if len(self.comms) == self.size - 1:
            self._complete.set()
        # Until this handler returns, the worker leaves the comm to the team.
        await self._over.wait()
        comm.abort()
        return Status.dont_reply

    async def _swap(self, outgoing: dict[int, Frames]) -> dict[int, Frames]:
        """Send each teammate its frames and return theirs. A write only queues, so no two block each other."""
        for other, frames in outgoing.items():
            await self.comms[other].write([_as_payload(frame) for frame in frames])
        return {other: await self.comms[other].read() for other in outgoing}

    async def _close(self) -> None:
        for comm in self.comms.values():
            await comm.close()

    def hang_up(self) -> None:
        self.worker.handlers.pop(self._key, None)
        self._over.set()
        for comm in self.comms.values():
            comm.abort()


def _pack(message: Any) -> Frames:
    """Pickle a message into frames. They are copies, as the sender may overwrite its arrays while they are queued."""
    frames = []

    def keep_inside(buffer: pickle.PickleBuffer) -> bool:
        small = buffer.raw().nbytes < _OWN_FRAME_BYTES
        if not small:
            frames.append(bytes(buffer.raw()))
        return small

    return [pickle.dumps(message, protocol=5, buffer_callback=keep_inside), *frames]


def _as_payload(frame: bytes) -> Any:
    """Mark a large frame as a view, which Dask sends as it is. It copies anything else into its message."""
    return to_serialize(memoryview(frame)) if len(frame) >= _OWN_FRAME_BYTES else frame
