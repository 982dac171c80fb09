"""Loops that NumPy cannot run without large temporaries, compiled on first use.

Numba is imported only then too. It takes 100 MB of a worker, and a large grid's tasks never need it.
"""

from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any

# The floats in one vector of `lanes`.
WIDTH = 16
# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "nogil": True,
    "error_model": "numpy",
}


class Deferred:
    """A stand-in for a Numba function, which is made when first called, from Python or by name in a compiled loop."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    @cached_property
    def function(self) -> Any:
        return self._make()

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def compiled(function: Callable[..., Any]) -> Any:
    return Deferred(lambda: _jitted(function))


def _jitted(plain: Callable[..., Any]) -> Any:
    import numba

    # Numba looks up what a loop calls among its globals, and must find its own functions there.
    used = {name: plain.__globals__.get(name) for name in plain.__code__.co_names}
    called = {name: value.function for name, value in used.items() if isinstance(value, Deferred)}
    function = FunctionType(plain.__code__, plain.__globals__ | called)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache can be written, as in a read-only container
        return numba.njit(**_OPTIONS)(function)
