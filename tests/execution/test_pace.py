from itertools import count

import pytest

from seispipe.execution import pace


def slowness_with_a_clock(monkeypatch, tick):
    ticks = count(step=tick)
    monkeypatch.setattr(pace, "perf_counter", lambda: next(ticks))
    return pace.slowness()


def test_a_machine_that_takes_three_times_as_long_is_three_times_as_slow(monkeypatch):
    quick, slow = (slowness_with_a_clock(monkeypatch, tick) for tick in (0.01, 0.03))
    assert quick < 1 and slow == pytest.approx(3 * quick)
