"""The one search behind every tuned choice: a step in one setting at a time, while that gains."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, TypeVar

Point = TypeVar("Point", bound=tuple)
Steps = Mapping[str, Callable[[Any, int], Any]]
"""A function for each field of a named tuple, which gives its next value in the direction 1 or −1."""


def descend(
    start: Point, moves: Sequence[Callable[[Point, int], Point]], gains: Callable[[Point, Point], bool], turns: int = 1
) -> Point:
    """Repeat each move in the direction 1, or failing that −1, for as long as `gains(rival, best)`."""
    best = start
    for _ in range(turns):
        before = best
        for move in moves:
            for direction in (1, -1):
                origin = best
                while gains(rival := move(best, direction), best):
                    best = rival
                if best is not origin:
                    break
        if best is before:
            break
    return best


def walk(start: Point, steps: Steps, error: Callable[[Point], float], worth: float, turns: int = 2) -> Point:
    """Descend by one field at a time. `error` is in dB, and a step must gain `worth` of them."""
    error = cache(error)
    moves = [partial(moved, key, step) for key, step in steps.items()]
    return descend(start, moves, lambda rival, best: error(rival) < error(best) - worth, turns)


def moved(key: str, step: Callable[[Any, int], Any], point: Any, direction: int) -> Any:
    return point._replace(**{key: step(getattr(point, key), direction)})


def two_digits(value: float) -> float:
    """Round a setting, since people read and retype it."""
    return float(f"{value:.2g}")


def times(factor: float, low: float, high: float) -> Callable[[float, int], float]:
    def step(value: float, direction: int) -> float:
        moved = two_digits(value * factor**direction)
        return moved if low <= moved <= high else value

    return step


def plus(amount: float, low: float, high: float) -> Callable[[float, int], float]:
    return lambda value, direction: min(max(round(value + direction * amount, 12), low), high)


def flipped(value: bool, direction: int) -> bool:
    return not value
