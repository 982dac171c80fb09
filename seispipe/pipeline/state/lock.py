"""One run at a time on an output, with no lock that outlives a killed run."""

import errno
import json
import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import filelock

from seispipe.formats.location import Location, Remote, writing
from seispipe.pipeline.state.holder import InUse, described, is_alive, read_holder, this_process
from seispipe.pipeline.state.lease import is_fresh, leased

NO_KERNEL_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP
# Whoever only looks at a lock holds it for an instant, so a taken lock is tried again for this long.
PATIENCE_SECONDS = 0.3


def lock(file: Location) -> AbstractContextManager[None]:
    """The kernel's lock where there is one, and elsewhere a lease."""
    if isinstance(file, Remote):
        return leased(file)
    kernel_lock = filelock.FileLock(file.url, fallback_to_soft=False, on_acquired=_sign)
    with writing(file):
        try:
            kernel_lock.acquire(PATIENCE_SECONDS)
        except filelock.Timeout:
            raise InUse(described(read_holder(file))) from None
        except OSError as error:
            if error.errno not in NO_KERNEL_LOCKS:
                raise
            return leased(file)
    return _held(kernel_lock)


def certain_holder(file: Location) -> str | None:
    """Who holds the lock, where that can be told at once."""
    if not (holder := read_holder(file)):
        return None
    is_held = is_alive(holder) if "beat" in holder else _has_kernel_lock(Path(file.url), holder)
    return described(holder) if is_held else None


def seems_locked(file: Location) -> bool:
    """Also true for a fresh lease from another machine."""
    holder = read_holder(file)
    return (is_fresh(holder) and is_alive(holder) is None) or certain_holder(file) is not None


def _sign(descriptor: int) -> None:
    os.ftruncate(descriptor, 0)
    os.write(descriptor, json.dumps(this_process()).encode())


@contextmanager
def _held(kernel_lock: filelock.BaseFileLock) -> Iterator[None]:
    try:
        yield
    finally:
        try:
            Path(kernel_lock.lock_file).unlink(missing_ok=True)
        finally:
            kernel_lock.release()


def _has_kernel_lock(path: Path, holder: dict) -> bool:
    try:
        # NFS locks only a file that is open for writing, and someone else's output may be read-only.
        with path.open("r+b" if os.access(path, os.W_OK) else "rb") as opened:
            if filelock.lock_descriptor(opened.fileno(), blocking=False):
                return False
            time.sleep(PATIENCE_SECONDS / 10)
            return not filelock.lock_descriptor(opened.fileno(), blocking=False)
    except FileNotFoundError:
        return False
    except OSError as error:
        return error.errno not in NO_KERNEL_LOCKS and is_alive(holder) is not False
