"""Checks of the arguments that a user hands to a solver."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from seispipe.errors import InputError, suggest


def choice(name: str, value: Any, valid: Sequence[str]) -> Any:
    word = value.strip().lower() if isinstance(value, str) else None
    if word not in valid:
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, valid)}")
    return word


def amount(name: str, value: Any, *, positive: bool = False) -> float:
    number = _number(value)
    if not (number > 0 if positive else number >= 0):
        raise InputError(f"{name} cannot be {value!r}: it takes a finite number {'above' if positive else 'from'} 0.")
    return number


def count(name: str, value: Any) -> int:
    number = _number(value)
    if not number >= 1 or number % 1:
        raise InputError(f"{name} cannot be {value!r}: it takes a whole number from 1.")
    return int(number)


def budget(sigma: Any, misfit: str) -> float:
    number = amount("sigma", sigma)
    if misfit == "l0" and number % 1:
        raise InputError(
            f"sigma={number:g} is not a whole number. With misfit l0, sigma counts the entries to reject. "
            "Give a count, or choose another misfit."
        )
    return number


def floats(name: str, values: Any) -> np.ndarray:
    """Return the values, which must be finite, in single or double precision, real or complex as they came."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Leave out what was not observed.")
    try:
        array = np.asarray(values)
    except ValueError as ragged:
        raise InputError(f"{name} is not an array of numbers: {ragged}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, and holds {array.dtype}.")
    if not (finite := np.isfinite(array)).all():
        raise InputError(
            f"{name} holds NaN or infinity in {np.count_nonzero(~finite):,} of its {array.size:,} values. "
            "Leave out what was not observed."
        )
    if array.dtype in (np.float32, np.complex64):
        return array
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _number(value: Any) -> float:
    """Return a finite real number as a float, and anything else as NaN, which fails every comparison."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return float(value) if is_real and math.isfinite(value) else math.nan
