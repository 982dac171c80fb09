"""The steps that the search can take from one choice of settings to the next."""

from collections.abc import Callable
from typing import Any

import numpy as np

from seispipe.methods.slices.choice import Choice

Move = Callable[[Choice], Choice]
"""A move that would leave its setting's range returns the choice as it is."""

DAMPING_RANGE = 1e-6, 1.0
SMOOTHING_RANGE = 0.3, 5000.0
LENGTH_RANGE = 16


def setting(**changes: Any) -> Move:
    return lambda choice: choice._replace(**changes)


def scaled(damping: float = 1, smoothing: float = 1) -> Move:
    def move(choice: Choice) -> Choice:
        for key, factor, (low, high) in (
            ("damping", damping, DAMPING_RANGE),
            ("smoothing", smoothing, SMOOTHING_RANGE),
        ):
            if factor != 1 and not low <= getattr(choice, key) * factor <= high:
                return choice
        return choice._replace(
            damping=choice.damping if damping == 1 else two_digits(choice.damping * damping),
            smoothing=choice.smoothing if smoothing == 1 else two_digits(choice.smoothing * smoothing),
        )

    return move


def lengthened(factor: float, longest: float) -> Move:
    def move(choice: Choice) -> Choice:
        length = two_digits(choice.length * factor)
        return choice._replace(length=length) if longest / LENGTH_RANGE <= length <= longest else choice

    return move


def balanced(step: float) -> Move:
    return lambda choice: choice._replace(balancing=float(np.clip(choice.balancing + step, 0, 1)))


def ranked(factor: float, highest: int) -> Move:
    def move(choice: Choice) -> Choice:
        step = max(1, round(choice.rank * abs(factor - 1)))
        return choice._replace(rank=int(np.clip(choice.rank + np.sign(factor - 1) * step, 1, highest)))

    return move


def two_digits(value: float) -> float:
    """People read and retype the settings."""
    return float(f"{value:.2g}")
