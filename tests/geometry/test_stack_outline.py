import numpy as np
import pytest

from seispipe.geometry.table.stack import Stack, inside_outline

ROWS, COLUMNS = np.indices((40, 60))


@pytest.mark.parametrize("seed", range(10))
def test_scattered_holes_are_inside_even_at_the_edges(seed):
    assert inside_outline(np.random.default_rng(seed).random((10, 100)) > 0.55).all()


@pytest.mark.parametrize(
    "survey", [ROWS + COLUMNS > 25, (ROWS < 15) | (COLUMNS < 30), np.hypot(ROWS - 20, COLUMNS - 30) < 19]
)
def test_the_outline_of_a_whole_survey_is_its_own_and_holes_hardly_move_it(survey):
    np.testing.assert_array_equal(inside_outline(survey), survey)
    live = survey & (np.random.default_rng(0).random(survey.shape) > 0.3)
    inside = inside_outline(live)
    assert inside[live].all() and np.mean(inside != survey) < 0.04


def test_lost_lines_and_an_obstacle_are_holes_and_padding_is_not():
    survey = (ROWS > 1) & (COLUMNS < 55)
    live = survey & ~np.isin(ROWS, [20]) & (np.hypot(ROWS - 28, COLUMNS - 25) > 9.5)
    np.testing.assert_array_equal(inside_outline(live), survey)
    assert inside_outline(ROWS % 2 == 0).all() and inside_outline((ROWS < 10) | (ROWS > 17)).all()


def test_a_gather_is_a_stack_only_if_its_channels_are_evenly_spaced():
    assert Stack.of_gather(np.array([-20.0, 0.3, 10, 20]), 10).offsets == (-20, -10, 0, 10, 20)
    assert Stack.of_gather(np.array([0.0, 10, 14, 30]), 10) is None
