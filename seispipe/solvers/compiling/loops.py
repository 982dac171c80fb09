"""Loops that NumPy cannot run without large temporaries, compiled on first use.

Numba is imported only then too. It takes 100 MB of a worker, and a large grid's tasks never need it.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

# The floats in one vector of `lanes`.
WIDTH = 16
# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "nogil": True,
    "error_model": "numpy",
}


class Compiled(NamedTuple):
    """A Numba function, and a `fingerprint` of all that its machine code is made from."""

    function: Any
    fingerprint: str


class Deferred:
    """A stand-in for a Numba function, which is made when first called, from Python or by name in a compiled loop."""

    def __init__(self, make: Callable[[], Compiled]) -> None:
        self._make = make

    @cached_property
    def made(self) -> Compiled:
        return self._make()

    def __call__(self, *arguments: Any) -> Any:
        return self.made.function(*arguments)


def compiled(function: Callable[..., Any]) -> Any:
    return Deferred(lambda: jitted(function, function.__globals__))


def jitted(plain: Callable[..., Any], names: dict[str, Any]) -> Compiled:
    """Return a loop as a Numba function that is kept on disk. `names` stand for its globals."""
    import numba

    used = {name: names[name] for name in _names_in(plain.__code__) if name in names}
    # Numba looks up what a loop calls among its globals, and must find its own functions there.
    called = {name: value.made.function for name, value in used.items() if isinstance(value, Deferred)}
    function = FunctionType(plain.__code__, names | called)
    fingerprint = hashlib.sha256(repr(_described((plain.__code__, used, OPTIONS))).encode()).hexdigest()
    loop = numba.njit(**OPTIONS)(function)
    # There is no cache where no folder can be written, as in a read-only container, or if Numba has moved its class.
    with suppress(RuntimeError, OSError, ImportError):
        from seispipe.solvers.compiling.cache import LoopCache

        loop._cache = LoopCache(function, fingerprint)
    return Compiled(loop, fingerprint)


def _names_in(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_in(constant)]
    return [*code.co_names, *inner]


def _described(value: Any) -> Any:
    """Return what a value puts into machine code, in a form that reads the same in every process."""
    match value:
        case Deferred():
            return value.made.fingerprint
        case CodeType():
            return value.co_code, value.co_names, _described(value.co_consts)
        case np.ndarray():
            return value.dtype.str, value.shape, value.tobytes()
        case dict():
            return _described(tuple(value.items()))
        case tuple():
            return tuple(map(_described, value))
        case set() | frozenset():
            return sorted(value)
        case int() | float() | complex() | str() | np.generic():
            return value
    return getattr(value, "_fields", getattr(value, "__name__", None))
