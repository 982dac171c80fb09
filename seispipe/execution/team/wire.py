"""Swap messages over sockets that Dask has connected, and secured if the cluster uses TLS.

Choosing a slice's settings takes some ten thousand exchanges. Each would cost a millisecond through the worker's
event loop, so the task's own thread drives the sockets, and arrays go to them without a copy.
"""

import pickle
import selectors
import socket
import ssl
import struct
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import numpy as np

# The pickle of a message, then the memory of each of its large arrays.
Frames = Sequence[Any]

WATCH_SECONDS = 0.2
_OWN_FRAME_BYTES = 1 << 16
_MOST_BYTES_A_CALL = 1 << 30
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


def pack(message: Any) -> Frames:
    """The frames share the memory of the message's large arrays."""
    frames = []

    def keep_inside(buffer: pickle.PickleBuffer) -> bool:
        small = buffer.raw().nbytes < _OWN_FRAME_BYTES
        if not small:
            frames.append(buffer.raw())
        return small

    return [pickle.dumps(message, protocol=5, buffer_callback=keep_inside), *frames]


def unpack(frames: Frames) -> Any:
    return pickle.loads(frames[0], buffers=frames[1:])


def transfer(
    outgoing: dict[socket.socket, Frames], senders: Sequence[socket.socket], check: Callable[[], None]
) -> list[Frames]:
    """Send, and receive a message from each of `senders`, all at once: in turn, two full buffers would deadlock.

    The sockets are non-blocking. `check` is called now and then, and can end the wait by raising.
    """
    incoming: dict[socket.socket, list] = {link: [] for link in senders}
    pending = [(link, _send(link, frames)) for link, frames in outgoing.items()]
    pending += [(link, _receive(link, frames)) for link, frames in incoming.items()]
    while True:
        check()
        stalled = [(link, steps, event) for link, steps in pending if (event := next(steps, None))]
        if not stalled:
            return list(incoming.values())
        pending = [(link, steps) for link, steps, _ in stalled]
        awaited: dict[socket.socket, int] = {}
        for link, _, event in stalled:
            awaited[link] = awaited.get(link, 0) | event
        with _Selector() as selector:
            for link, events in awaited.items():
                selector.register(link, events)
            selector.select(WATCH_SECONDS)


def _send(link: socket.socket, frames: Frames) -> Iterator[int]:
    header = struct.pack(f"!{len(frames) + 1}Q", len(frames), *map(len, frames))
    for frame in (header + frames[0], *frames[1:]):
        yield from _move(link.send, frame, selectors.EVENT_WRITE)


def _receive(link: socket.socket, frames: list) -> Iterator[int]:
    (count,) = yield from _receive_numbers(link, 1)
    for size in (yield from _receive_numbers(link, count)):
        frames.append(np.empty(size, np.uint8))
        yield from _move(link.recv_into, frames[-1], selectors.EVENT_READ)


def _receive_numbers(link: socket.socket, count: int) -> Generator[int, None, tuple[int, ...]]:
    buffer = bytearray(8 * count)
    yield from _move(link.recv_into, buffer, selectors.EVENT_READ)
    return struct.unpack(f"!{count}Q", buffer)


def _move(call: Callable[[memoryview], int], buffer: Any, event: int) -> Iterator[int]:
    """Send or fill the whole buffer. Yields the event to wait for whenever the socket is not ready."""
    rest = memoryview(buffer)
    while len(rest):
        try:
            moved = call(rest[:_MOST_BYTES_A_CALL])
        except BlockingIOError:
            yield event
        except ssl.SSLWantReadError:
            yield selectors.EVENT_READ
        except ssl.SSLWantWriteError:
            yield selectors.EVENT_WRITE
        else:
            if not moved:
                raise ConnectionResetError("the connection was closed")
            rest = rest[moved:]
