"""How quick this machine is. Processors differ fivefold, so no fixed rates could tell a job's time."""

from collections.abc import Callable
from math import sqrt
from statistics import median
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

# What the two kinds of work below take on the core whose rates the plans assume.
PRODUCT_SECONDS, CALLS_SECONDS = 0.029, 0.035
REPEATS = 5


def slowness() -> float:
    """Return how many times as long one core takes here as the plans assume. It is only shown, and decides nothing.

    A job is part matrix products and part small calls, so both are timed.
    """
    matrix, row = np.ones((512, 512), np.complex64), np.ones(256, np.complex64)

    def small_calls() -> None:
        for _ in range(5000):
            np.abs(row * row).sum()

    with threadpool_limits(1, user_api="blas"):
        products, calls = _seconds(lambda: matrix @ matrix), _seconds(small_calls)
    return sqrt(products / PRODUCT_SECONDS * calls / CALLS_SECONDS)


def _seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = perf_counter()
        work()
        times.append(perf_counter() - start)
    return median(times)
