"""One run at a time on an output, with no lock that outlives a killed run."""

import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import psutil

from seispipe.errors import SeispipeError
from seispipe.formats.location import Location, Remote, writing

BEAT_SECONDS = 3.0
LEASE_SECONDS = 15.0


class InUse(Exception):
    """Its text says by whom."""


def lock(file: Location) -> AbstractContextManager[None]:
    """The kernel's lock where there is one. Elsewhere a lease, which the holder keeps renewing."""
    if not isinstance(file, Remote):
        with writing(file), suppress(NotImplementedError):
            return _held(_take(Path(file.url)))
    return _leased(file)


def certain_holder(file: Location) -> str | None:
    """Who holds the lock, where that can be told at once."""
    holder = _holder(file)
    if "beat" in holder:
        return _described(holder) if _is_alive(holder) else None
    if holder:
        with suppress(FileNotFoundError, NotImplementedError), Path(file.url).open("rb") as opened:
            return None if _flock(opened, shared=True) else _described(holder)
    return None


def seems_locked(file: Location) -> bool:
    """Also true for a fresh lease from another machine."""
    holder = _holder(file)
    is_fresh = time.time() - holder.get("beat", 0) < LEASE_SECONDS and _is_alive(holder) is None
    return is_fresh or certain_holder(file) is not None


def _flock(file: BinaryIO, shared: bool = False) -> bool:
    try:
        import fcntl

        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError) as error:
        if getattr(error, "errno", None) not in (None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        file.close()
        raise NotImplementedError from None
    return True


def _take(path: Path) -> BinaryIO:
    # `seispipe status` holds the lock for an instant, and a run that ends removes the file: hence the retries.
    for _ in range(10):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab", buffering=0)
        with suppress(FileNotFoundError):
            if _flock(file) and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                file.truncate(0)
                file.write(json.dumps(_this_process()).encode())
                return file
        file.close()
        time.sleep(0.03)
    raise InUse(_described(_holder(Location(str(path)))))


@contextmanager
def _held(file: BinaryIO) -> Iterator[None]:
    with file:
        try:
            yield
        finally:
            Path(file.name).unlink(missing_ok=True)


@contextmanager
def _leased(file: Location) -> Iterator[None]:
    _outwait(file)
    own, over = _this_process() | {"lease": uuid.uuid4().hex}, threading.Event()

    def renew() -> None:
        file.write(json.dumps(own | {"beat": time.time()}).encode())

    def is_own() -> bool:
        return _holder(file).get("lease") == own["lease"]

    def keep_renewing() -> None:
        while not over.wait(BEAT_SECONDS):
            with suppress(SeispipeError):  # a passing outage must not end the lease
                if is_own():
                    renew()

    started = time.monotonic()
    renew()
    # Of two runs that both found no lease, the later write wins. It lands within about the time that ours took.
    time.sleep(0.1 + 2 * (time.monotonic() - started))
    if not is_own():
        raise InUse(_described(_holder(file)))
    keeper = threading.Thread(target=keep_renewing, name="seispipe-lease", daemon=True)
    keeper.start()
    try:
        yield
    finally:
        over.set()
        keeper.join()
        with suppress(SeispipeError):
            if is_own():
                file.remove()


def _outwait(file: Location) -> None:
    """Returns once a lease proves to be a leftover. Clocks differ between machines, so it is watched, not dated."""
    holder = _holder(file)
    if not holder or (alive := _is_alive(holder)) is False:
        return
    deadline = time.monotonic() + LEASE_SECONDS
    while not alive and (now := _holder(file)) in (holder, {}):
        if not now or time.monotonic() > deadline:
            return
        time.sleep(BEAT_SECONDS / 6)
    raise InUse(_described(holder))


def _holder(file: Location) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read()))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}


def _this_process() -> dict[str, Any]:
    # Containers can share a host name and still number their processes apart.
    space = str(Path("/proc/self/ns/pid").resolve().name)
    return {"host": socket.gethostname(), "space": space, "pid": os.getpid(), "born": psutil.Process().create_time()}


def _is_alive(holder: dict[str, Any]) -> bool | None:
    """None for a process of another machine."""
    if any(holder.get(key) != _this_process()[key] for key in ("host", "space")):
        return None
    try:
        process = psutil.Process(holder["pid"])
        return bool(abs(process.create_time() - holder["born"]) < 2 and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _described(holder: dict[str, Any]) -> str:
    return f"process {holder['pid']} on {holder['host']}" if holder else "another process"
