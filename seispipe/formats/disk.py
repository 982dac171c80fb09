"""Changes to a file system that a power cut cannot undo by half, and that other machines see."""

import errno
import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

PARTIAL = ".partial"
# What a file system answers when it has no way to sync. The last two are one number on Linux, and two on macOS.
_NO_SYNC = "EINVAL", "ENOSYS", "ENOTTY", "EOPNOTSUPP", "ENOTSUP"
# Windows lets nobody replace or remove a file that is open, as it briefly is in a worker or in a virus scanner.
WAITS_FOR_OPEN_FILES = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0) if sys.platform == "win32" else ()
T = TypeVar("T")


def is_clutter(name: str) -> bool:
    """Tell whether a file is one that Finder or Explorer leaves in any folder that it shows."""
    return name in (".DS_Store", "Thumbs.db", "desktop.ini") or name.startswith("._")


def patiently(action: Callable[[], T]) -> T:
    """Act on a file, and try again for a few seconds while another process may be holding it."""
    for seconds in WAITS_FOR_OPEN_FILES:
        with suppress(PermissionError):
            return action()
        time.sleep(seconds)
    return action()


@contextmanager
def appearing_whole(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes its name once its bytes are on the disk. The name is synced too when the block ends."""
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    make_folder(path.parent)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            _sync(file.fileno())
        rename(partial, path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def rename(path: Path, target: Path) -> None:
    patiently(lambda: path.replace(target))
    sync_folder(target.parent)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    """Sync a folder's names if it opens: Windows opens no folder, and another process may have removed this one."""
    with suppress(PermissionError, FileNotFoundError), _opened(folder) as descriptor:
        _sync(descriptor)


def look_again(path: Path) -> None:
    """Open the folders above a path, so that NFS forgets a stale "not found", which it may keep for a minute."""
    for folder in reversed(path.parents[:3]):
        with suppress(OSError), _opened(folder):
            pass


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":
        import fcntl

        # There, fsync leaves the bytes in the drive's own cache. Network disks have nothing better.
        if _is_supported(lambda: fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)):
            return
    _is_supported(lambda: os.fsync(descriptor))


def _is_supported(sync: Callable[[], object]) -> bool:
    """Sync, and return whether the file system has that way to. Any other failure is raised."""
    try:
        sync()
    except OSError as error:
        if error.errno not in (getattr(errno, name) for name in _NO_SYNC):
            raise
        return False
    return True
