"""A model of the rules of Windows, for each Linux process that has this folder on its path.

An open file cannot be removed or renamed, a folder cannot be opened, and some characters cannot be in a name.
"""

import errno
import os
import re
import signal
import sys
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = os.environ["LIKE_WINDOWS_UNDER"]
TEST = psutil.Process(int(os.environ["LIKE_WINDOWS_TEST"]))
del signal.pthread_sigmask


def open_files():
    for process in (TEST, *TEST.children(recursive=True)):
        with suppress(psutil.Error, OSError):
            yield from (file.path for file in process.open_files())


def whole(path, folder):
    return str(Path(f"/proc/self/fd/{folder}").resolve() / path if folder not in (None, -1) else Path(path).absolute())


def refuse(path):
    raise PermissionError(errno.EACCES, "Access is denied", path)


def audit(event, arguments):
    if (
        event == "open"
        and isinstance(arguments[0], str | Path)
        and (path := whole(arguments[0], None)).startswith(ROOT)
    ):
        is_removing = sys._getframe(1).f_globals["__name__"] == "shutil"
        if re.search(r'[<>:"|?*]', path) or (Path(path).is_dir() and not is_removing):
            refuse(path)
    if event in ("os.remove", "os.rename"):
        count = len(arguments) // 2
        for path in map(whole, arguments[:count], arguments[count:]):
            if path.startswith(ROOT) and any(f"{file}/".startswith(f"{path}/") for file in open_files()):
                refuse(path)


sys.addaudithook(audit)

from seispipe.formats import disk  # noqa: E402

disk.WAITS_FOR_OPEN_FILES = (0.01, 0.1, 0.5)
