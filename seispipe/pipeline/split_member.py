"""One member of a team, on its Dask worker.

Members talk over Dask comms to each other's worker port, so a cluster's TLS and firewall rules cover them. Each
pair keeps one connection, which the later member opens.
"""

import asyncio
import pickle
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from distributed import Worker, get_worker
from distributed.comm import Comm, connect
from distributed.core import Status
from distributed.protocol import to_serialize
from threadpoolctl import threadpool_limits

from seispipe.solvers.team import Team

T = TypeVar("T")

# Smaller arrays travel inside the message, which is quicker than a frame of their own.
_OWN_FRAME_BYTES = 1 << 16
_WATCH_SECONDS = 0.2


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
    """The Dask task of a member. Returns the result, from member 0 only, and the bytes that it sent."""
    team = WorkerTeam(get_worker(), roster, member)
    try:
        team.wait_for(team.muster())
        with threadpool_limits(1, user_api="blas"):
            result = work(team=team)
        # A member that hung up sooner might cut off its last parcels.
        team.gather(None)
        team.wait_for(team.flush())
    finally:
        team.worker.loop.add_callback(team.hang_up)
    return result if member == 0 else None, team.bytes_sent


class WorkerTeam(Team):
    """`exchange` and `wait_for` are for the task's thread. The rest runs on the worker's event loop."""

    def __init__(self, worker: Worker, roster: Roster, member: int) -> None:
        self.worker, self.roster = worker, roster
        self.member, self.size = member, len(roster.addresses)
        self.bytes_sent = 0
        self._comms: dict[int, Comm] = {}
        self._complete, self._over = asyncio.Event(), asyncio.Event()

    def exchange(self, parcels: Sequence[Any]) -> list[Any]:
        others = [member for member in range(self.size) if member != self.member]
        distinct = {id(parcels[member]): parcels[member] for member in others}
        packed = {identity: _pack(parcel) for identity, parcel in distinct.items()}
        outgoing = {member: packed[id(parcels[member])] for member in others}
        self.bytes_sent += sum(len(head) + sum(map(len, frames)) for head, frames in outgoing.values())
        received = list(parcels)
        for member, (head, frames) in zip(others, self.wait_for(self._swap(outgoing)), strict=True):
            received[member] = pickle.loads(head, buffers=frames)
        return received

    def wait_for(self, talk: Coroutine[Any, Any, T]) -> T:
        pending = asyncio.run_coroutine_threadsafe(talk, self.worker.loop.asyncio_loop)  # type: ignore[attr-defined]
        while self._is_wanted():
            try:
                fault = pending.exception(_WATCH_SECONDS)
            except TimeoutError:
                continue
            if isinstance(fault, OSError):
                raise TeamBroken(f"{self.worker.address} lost touch with a teammate: {fault}") from fault
            return pending.result()
        pending.cancel()
        raise TeamBroken("The call was cancelled.")

    def _is_wanted(self) -> bool:
        """Dask cannot stop a thread. It only marks the task when its client cancels it or dies."""
        task = self.worker.state.tasks.get(self.roster.key(self.member))
        working = self.worker.status not in (Status.closing, Status.closed, Status.failed)
        return working and task is not None and task.state == "executing"

    async def muster(self) -> None:
        """Connect to the earlier members, which have all started, and wait for the later ones."""
        self.worker.handlers[self.roster.key(self.member)] = self._welcome
        self.worker.log_event(self.roster.topic, {"started": self.roster.key(self.member)})
        for member, address in enumerate(self.roster.addresses[: self.member]):
            comm = self._comms[member] = await connect(address, **self.worker.connection_args)
            await comm.write({"op": self.roster.key(member), "member": self.member})
            if await comm.read() != "welcome":
                raise ConnectionError(f"{address} has left the team")
        if len(self._comms) < self.size - 1:
            await self._complete.wait()

    async def _welcome(self, comm: Comm, member: int) -> Status:
        await comm.write("welcome")
        self._comms[member] = comm
        if len(self._comms) == self.size - 1:
            self._complete.set()
        # Until this handler returns, the worker leaves the comm to the team.
        await self._over.wait()
        comm.abort()
        return Status.dont_reply

    async def _swap(self, outgoing: dict[int, tuple[bytes, list[np.ndarray]]]) -> list[Any]:
        # A write only queues its message, so all can write before any reads.
        for member, (head, frames) in outgoing.items():
            await self._comms[member].write((head, [to_serialize(frame) for frame in frames]))
        if len(outgoing) == 1:  # spares a task, and so two turns of the loop
            return [await self._comms[member].read()]
        return await asyncio.gather(*(self._comms[member].read() for member in outgoing))

    async def flush(self) -> None:
        for comm in self._comms.values():
            await comm.close()

    def hang_up(self) -> None:
        self.worker.handlers.pop(self.roster.key(self.member), None)
        self._over.set()
        for comm in self._comms.values():
            comm.abort()


def _pack(parcel: Any) -> tuple[bytes, list[np.ndarray]]:
    """A copy, because the sender may overwrite its arrays while they are still queued."""
    frames = []

    def keep_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _OWN_FRAME_BYTES:
            return True
        frames.append(np.frombuffer(buffer.raw(), np.uint8).copy())
        return False

    return pickle.dumps(parcel, protocol=5, buffer_callback=keep_inside), frames
