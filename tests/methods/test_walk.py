from typing import NamedTuple

from seispipe.methods.walk import plus, times, walk


class Point(NamedTuple):
    x: float
    y: float


STEPS = {"x": plus(1, -10, 10), "y": times(2, 0.25, 64)}


def test_the_walk_reaches_the_bottom_of_a_bowl_and_scores_no_point_twice():
    scored = []

    def bowl(point):
        scored.append(point)
        return abs(point.x + 3) + abs(point.y - 16)

    assert walk(Point(0, 1), STEPS, bowl, worth=0.1) == (-3, 16)
    assert len(scored) == len(set(scored))


def test_the_walk_stops_at_the_end_of_a_range():
    assert walk(Point(0, 1), STEPS, lambda point: point.y - point.x, worth=0.1) == (10, 0.25)


def test_the_walk_takes_no_step_that_gains_too_little():
    # Each step gains half as much as the last: 1/2, 1/4, 1/8, and then less than it must.
    assert walk(Point(0, 1), STEPS, lambda point: 2.0**-point.x, worth=0.1).x == 3


def test_a_second_turn_follows_a_setting_that_another_has_moved():
    def valley(point):
        return abs(point.x - point.y) + 2 * abs(point.y - 4)

    assert [walk(Point(1, 1), STEPS, valley, 0.1, turns) for turns in (1, 2)] == [(1, 4), (4, 4)]
