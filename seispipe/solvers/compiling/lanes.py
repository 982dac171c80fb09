"""Sixteen floats as one value in compiled code, with `+`, `−` and `*`.

The compiler will not vectorise a short loop that reads many rows of one array, and such loops then take eight times
as long. It does lower these to whatever vector instructions the processor has.
"""

from importlib import import_module
from typing import Any

import numpy as np

from seispipe.solvers.compiling.loops import WIDTH, Deferred, compiled


def _instruction(name: str) -> Any:
    return Deferred(lambda: getattr(import_module("seispipe.solvers.compiling.instructions"), name))


load, store, repeat, total = map(_instruction, ("load", "store", "repeat", "total"))


@compiled
def empty_lanes(count: int) -> np.ndarray:
    """Allocate `count` vectors as a flat array that starts on a cache line, so that no load spans two."""
    room = np.empty((count + 1) * WIDTH, np.float32)
    start = -(np.intp(room.ctypes.data) // room.itemsize) % WIDTH
    return room[start : start + count * WIDTH]


@compiled
def aligned_empty(rows: int, width: int) -> np.ndarray:
    return empty_lanes(-(-rows * width // WIDTH))[: rows * width].reshape(rows, width)
