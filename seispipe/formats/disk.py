"""Changes to a file system that a power cut cannot undo by half, and that other machines see."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PARTIAL = ".partial"
# What a file system answers when it has no way to sync.
_NO_SYNC = errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP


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
        partial.unlink(missing_ok=True)
        raise


def rename(path: Path, target: Path) -> None:
    path.replace(target)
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
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise
