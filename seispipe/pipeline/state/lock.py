"""One run at a time on an output, with no lock that outlives a killed run.

The lease decides, since a kernel's lock may bind one machine only and not say so, as under Lustre's `localflock`.
Where there is a kernel's lock, it settles at once between runs that start together.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from seispipe.formats.location import Location, Remote
from seispipe.pipeline.state.holder import InUse, described, is_alive, read_holder
from seispipe.pipeline.state.lease import Lease, is_fresh, leased

KERNEL_SUFFIX = ".kernel"


@contextmanager
def lock(file: Location) -> Iterator[Lease]:
    with _kernel_lock(file) as has_kernel_lock, leased(file, settle=not has_kernel_lock) as lease:
        yield lease


def certain_holder(file: Location) -> str | None:
    """Who holds the lock, where that can be told at once."""
    holder = read_holder(file)
    return described(holder) if is_fresh(holder) and is_alive(holder) else None


def seems_locked(file: Location) -> bool:
    """Tell whether a run holds the lock, or another machine has a fresh lease."""
    holder = read_holder(file)
    alive = is_alive(holder)
    return is_fresh(holder) if alive is None else alive


@contextmanager
def _kernel_lock(file: Location) -> Iterator[bool]:
    if isinstance(file, Remote):
        yield False
        return
    path = Path(file.url + KERNEL_SUFFIX)
    Location(str(path.parent)).make_folder()
    kernel_lock = filelock.FileLock(path, fallback_to_soft=False)
    try:
        kernel_lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InUse(described(read_holder(file))) from None
    except OSError:  # each file system without locks has its own number for that: 524 on Cray's DVS
        pass
    try:
        yield kernel_lock.is_locked
    finally:
        # The file goes while it is held, so that no other run locks it in between. Windows allows that only after.
        is_removed = _try_to_remove(path)
        kernel_lock.release()
        if not is_removed:
            _try_to_remove(path)


def _try_to_remove(path: Path) -> bool:
    """Remove a lock's file, and return whether it is gone. One that stays does no harm."""
    try:
        path.unlink(missing_ok=True)
    except OSError:
        return False
    return True
