"""Patches that overlap along an axis, and the tapers by which they fade into each other."""

from collections.abc import Sequence
from functools import reduce

import numpy as np


def spans(count: int, size: int, step: int | None = None) -> list[slice]:
    """Return spans of this `size` that cover so many places. They lie at most a `step` apart, or half of one."""
    spare = max(count - size, 0)
    firsts = np.linspace(0, spare, -(-spare // (step or max(size // 2, 1))) + 1).astype(int)
    return [slice(first, first + size) for first in firsts.tolist()]


def sine_taper(shape: tuple[int, ...]) -> np.ndarray:
    sines = (np.sin(np.pi * (np.arange(size) + 0.5) / size) for size in shape)
    return reduce(np.multiply.outer, sines).astype(np.float32)


def patch_sides(shape: Sequence[int], traces: int, longest: int) -> list[int]:
    """Return sides that are as equal as they can be within this `shape`, and that hold about so many traces."""
    sides, left = [1] * len(shape), float(traces)
    for done, axis in enumerate(np.argsort(shape).tolist()):
        sides[axis] = max(min(round(left ** (1 / (len(shape) - done))), shape[axis], longest), 1)
        left /= sides[axis]
    return sides
