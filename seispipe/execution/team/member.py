"""One member of a team, on its Dask worker.

Each pair of members keeps one Dask comm, which the later member opens to the earlier one's worker port. So the
cluster's TLS and firewall rules cover it.
"""

import asyncio
import socket
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Worker, get_worker
from distributed.comm import Comm, connect
from distributed.comm.tcp import TCP
from distributed.core import Status
from distributed.protocol import to_serialize
from threadpoolctl import threadpool_limits

from seispipe.execution.team.wire import WATCH_SECONDS, Frames, pack, transfer, unpack
from seispipe.solvers.team import Team

T = TypeVar("T")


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
        team.assemble()
        with threadpool_limits(1, user_api="blas"):
            result = work(team=team)
        team.disband()
    finally:
        team.worker.loop.add_callback(team.hang_up)
    return result if member == 0 else None, team.bytes_sent


class WorkerTeam(Team):
    """The coroutines and `hang_up` run on the worker's event loop, and the rest in the task's thread."""

    def __init__(self, worker: Worker, roster: Roster, member: int) -> None:
        self.worker, self.roster = worker, roster
        self.member, self.size = member, len(roster.addresses)
        self.bytes_sent = 0
        self.comms: dict[int, Comm] = {}
        self._sockets: dict[int, socket.socket] = {}
        self._key = roster.key(member)
        self._complete, self._over = asyncio.Event(), asyncio.Event()

    def assemble(self) -> None:
        self._on_loop(self._muster())
        # Dask reads ahead, so nothing may follow a welcome until its reader has taken the socket over and says so.
        earlier = [link for member, link in self._sockets.items() if member < self.member]
        later = [link for link in self._sockets.values() if link not in earlier]
        self._transfer(dict.fromkeys(earlier, pack(None)), later)

    def disband(self) -> None:
        self.collect(None)  # a member that hung up sooner might cut off its last messages
        self._on_loop(self._close())

    def exchange(self, messages: Sequence[Any]) -> list[Any]:
        distinct = {id(messages[member]): messages[member] for member in self.comms}
        packed = {identity: pack(message) for identity, message in distinct.items()}
        outgoing = {member: packed[id(messages[member])] for member in self.comms}
        self.bytes_sent += sum(len(frame) for frames in outgoing.values() for frame in frames)
        received = list(messages)
        for member, frames in zip(outgoing, self._swap(outgoing), strict=True):
            received[member] = unpack(frames)
        return received

    def _swap(self, outgoing: dict[int, Frames]) -> list[Frames]:
        if len(self._sockets) < len(outgoing):
            # Copies, because the sender may overwrite its arrays while they are still queued.
            return self._on_loop(self._swap_messages({m: list(map(bytes, frames)) for m, frames in outgoing.items()}))
        by_socket = {self._sockets[member]: frames for member, frames in outgoing.items()}
        return self._transfer(by_socket, list(by_socket))

    def _transfer(self, outgoing: dict[socket.socket, Frames], senders: list[socket.socket]) -> list[Frames]:
        try:
            return transfer(outgoing, senders, self._check_wanted)
        except (OSError, ValueError) as fault:  # the latter is a socket that the closing worker has taken away
            raise self._out_of_touch(fault) from fault

    def _on_loop(self, talk: Coroutine[Any, Any, T]) -> T:
        pending = asyncio.run_coroutine_threadsafe(talk, self.worker.loop.asyncio_loop)  # type: ignore[attr-defined]
        try:
            while True:
                self._check_wanted()
                if wait([pending], WATCH_SECONDS).done:
                    return pending.result()
        except OSError as fault:
            raise self._out_of_touch(fault) from fault
        finally:
            pending.cancel()

    def _out_of_touch(self, fault: Exception) -> TeamBroken:
        return TeamBroken(f"{self.worker.address} lost touch with a teammate ({fault})")

    def _check_wanted(self) -> None:
        """Dask cannot stop a thread. It only marks the task when its client cancels it or dies."""
        task = self.worker.state.tasks.get(self._key)
        if task is None or task.state != "executing" or self.worker.status in (Status.closing, Status.closed):
            raise TeamBroken(f"the call was cancelled on {self.worker.address}")

    async def _muster(self) -> None:
        """Connect to the earlier members, which have all started, and wait for the later ones."""
        self.worker.handlers[self._key] = self._welcome
        self.worker.log_event(self.roster.topic, {"started": self._key})
        for member, address in enumerate(self.roster.addresses[: self.member]):
            comm = self.comms[member] = await connect(address, **self.worker.connection_args)
            await comm.write({"op": self.roster.key(member), "member": self.member})
            if await comm.read() != "welcome":
                raise ConnectionError(f"{address} has left the team")
            self._take_over(member, comm)
        if len(self.comms) < self.size - 1:
            await self._complete.wait()

    async def _welcome(self, comm: Comm, member: int) -> Status:
        await comm.write("welcome")
        self._take_over(member, comm)
        # Until this handler returns, the worker leaves the comm to the team.
        await self._over.wait()
        comm.abort()
        return Status.dont_reply

    def _take_over(self, member: int, comm: Comm) -> None:
        self.comms[member] = comm
        if isinstance(comm, TCP) and comm.stream is not None:  # TLS is a kind of TCP
            self._sockets[member] = comm.stream.socket
            comm.stream.io_loop.remove_handler(comm.stream.socket)
        if len(self.comms) == self.size - 1:
            self._complete.set()

    async def _swap_messages(self, outgoing: dict[int, list[bytes]]) -> list[Frames]:
        """For comms that are no sockets, as between workers in one process. A write only queues its message."""
        for member, frames in outgoing.items():
            await self.comms[member].write([to_serialize(frame) for frame in frames])
        return await asyncio.gather(*(self.comms[member].read() for member in outgoing))

    async def _close(self) -> None:
        for comm in self.comms.values():
            await comm.close()

    def hang_up(self) -> None:
        self.worker.handlers.pop(self._key, None)
        self._over.set()
        for comm in self.comms.values():
            comm.abort()
