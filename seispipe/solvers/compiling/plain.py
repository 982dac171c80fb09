"""What `lanes` has for compiled code, in plain Numba. It is slower than `instructions`, and stands in if they fail."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import overload

from seispipe.solvers.compiling.loops import OPTIONS

_OPTIONS: Any = OPTIONS | {"forceinline": True}
_inlined: Callable[[Callable[..., Any]], Any] = njit(**_OPTIONS)


class Four(NamedTuple):
    """Four floats, or the four such groups that make up a vector."""

    a: Any
    b: Any
    c: Any
    d: Any


@_inlined
def _load_four(flat: Any, at: int) -> Four:
    return Four(flat[at], flat[at + 1], flat[at + 2], flat[at + 3])


@_inlined
def _store_four(flat: Any, at: int, four: Four) -> None:
    flat[at], flat[at + 1], flat[at + 2], flat[at + 3] = four


@_inlined
def load(array: np.ndarray, index: int) -> Four:
    flat = array.flat
    return Four(
        _load_four(flat, index), _load_four(flat, index + 4), _load_four(flat, index + 8), _load_four(flat, index + 12)
    )


@_inlined
def store(array: np.ndarray, index: int, lanes: Four) -> None:
    flat = array.flat
    _store_four(flat, index, lanes.a)
    _store_four(flat, index + 4, lanes.b)
    _store_four(flat, index + 8, lanes.c)
    _store_four(flat, index + 12, lanes.d)


@_inlined
def repeat(number: float) -> Four:
    value = np.float32(number)
    four = Four(value, value, value, value)
    return Four(four, four, four, four)


@_inlined
def total(lanes: Four) -> float:
    sums = (lanes.a + lanes.c) + (lanes.b + lanes.d)
    return (sums.a + sums.c) + (sums.b + sums.d)


def _define(operation: Callable[[Any, Any], Any]) -> None:
    def lane_by_lane(x, y):  # type: ignore[no-untyped-def]
        return Four(operation(x.a, y.a), operation(x.b, y.b), operation(x.c, y.c), operation(x.d, y.d))

    overload(operation, jit_options=_OPTIONS)(
        lambda x, y: lane_by_lane if getattr(x, "instance_class", None) is Four and x == y else None
    )


_define(operator.add)
_define(operator.sub)
_define(operator.mul)
