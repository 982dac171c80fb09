"""Python runs this at its start where the folder is on PYTHONPATH. While the file SOAK_FAILING exists, calls on the
files under SOAK_DISK fail at random."""

import errno
import os
import random
import sys

DISK, FAILING = os.environ["SOAK_DISK"], os.environ["SOAK_FAILING"]
CALLS = {"open", "os.rename", "os.remove", "os.mkdir", "os.listdir", "os.scandir"}


def fail_at_random(call, arguments):
    if call in CALLS and str(arguments[0]).startswith(DISK) and os.access(FAILING, os.F_OK) and random.random() < 0.2:
        number = errno.EIO if call in ("open", "os.listdir", "os.scandir") else errno.ENOSPC
        raise OSError(number, os.strerror(number), str(arguments[0]))


sys.addaudithook(fail_at_random)
