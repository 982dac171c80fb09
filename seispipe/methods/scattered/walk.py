"""The one search behind every choice for scattered traces: a step in one number at a time, while that gains."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar

Point = TypeVar("Point", bound=tuple)
Steps = Mapping[str, Callable[[Any, int], Any]]
"""For each field of a named tuple, its next value in the direction 1 or −1."""


def walk(start: Point, steps: Steps, error: Callable[[Point], float], worth: float, turns: int = 2) -> Point:
    """`error` is in dB, and a step must gain `worth` of them."""
    error, best = cache(error), start
    for _ in range(turns):
        before = best
        for key, step in steps.items():
            for direction in (1, -1):
                origin = best
                while error(rival := _moved(best, key, step(getattr(best, key), direction))) < error(best) - worth:
                    best = rival
                if best != origin:
                    break
        if best == before:
            break
    return best


def times(factor: float, low: float, high: float) -> Callable[[float, int], float]:
    def step(value: float, direction: int) -> float:
        moved = float(f"{value * factor**direction:.2g}")
        return moved if low <= moved <= high else value

    return step


def plus(amount: float, low: float, high: float) -> Callable[[float, int], float]:
    return lambda value, direction: min(max(round(value + direction * amount, 12), low), high)


def flipped(value: bool, direction: int) -> bool:
    return not value


def _moved(point: Any, key: str, value: Any) -> Any:
    return point._replace(**{key: value})
