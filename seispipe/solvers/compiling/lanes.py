"""Sixteen floats as one value in compiled code, with `+`, `−` and `*`.

The compiler will not vectorise a short loop that reads many rows of one array. It does lower these to whatever vector
instructions the processor has.
"""

import hashlib
import inspect
import warnings
from functools import cache, partial
from importlib import import_module
from types import ModuleType

import numpy as np

from seispipe.solvers.compiling.loops import WIDTH, Compiled, Deferred, compiled, jitted

_OPERATIONS = "load", "store", "repeat", "total"


@cache
def _implementation() -> ModuleType:
    """Return the vector instructions if they work with this version of Numba, and else their plain form."""
    try:
        instructions = import_module("seispipe.solvers.compiling.instructions")
        operations = {name: Deferred(partial(_operation, instructions, name)) for name in _OPERATIONS}
        values = np.arange(WIDTH, dtype=np.float32)
        expected = np.sum(values * values + values - 2)
        if jitted(_use_every_operation, globals() | operations).function(values) != expected:
            raise ArithmeticError("they give a wrong sum")
    except Exception as error:  # they rest on the inner workings of Numba and LLVM, which may fail in any way
        cause = f"{type(error).__name__}: {error}"[:200]
        message = f"The vector instructions fail with this Numba, so runs are slower ({cause}). Upgrade seispipe."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return import_module("seispipe.solvers.compiling.plain")
    return instructions


def _use_every_operation(values: np.ndarray) -> float:
    lanes = load(values, 0)
    store(values, 0, lanes * lanes + lanes - repeat(2.0))
    return total(load(values, 0))


def _operation(module: ModuleType, name: str) -> Compiled:
    return Compiled(getattr(module, name), hashlib.sha256(f"{WIDTH}{inspect.getsource(module)}".encode()).hexdigest())


def _deferred(name: str) -> Deferred:
    return Deferred(lambda: _operation(_implementation(), name))


load, store, repeat, total = map(_deferred, _OPERATIONS)


@compiled
def empty_lanes(count: int) -> np.ndarray:
    """Allocate `count` vectors as a flat array that starts on a cache line, so that no load spans two."""
    room = np.empty((count + 1) * WIDTH, np.float32)
    start = -(np.intp(room.ctypes.data) // room.itemsize) % WIDTH
    return room[start : start + count * WIDTH]


@compiled
def aligned_empty(rows: int, width: int) -> np.ndarray:
    return empty_lanes(-(-rows * width // WIDTH))[: rows * width].reshape(rows, width)
