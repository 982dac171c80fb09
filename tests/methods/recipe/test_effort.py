import numpy as np
import pytest

from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import SurveyShape
from seispipe.methods.recipe.effort import QUICK_SHARE, full_fit_slices, may_fit_quickly, may_skip_fit, worthiest
from seispipe.methods.recipe.steps import Recipe
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.slicing import Slicing
from seispipe.settings import parse_settings
from tests.methods.samples import sample_of


def test_faint_slices_are_spared_and_a_weak_window_still_has_its_say():
    assert worthiest(np.array([[1e-3, 100, 1e-3], [1e-5, 1e-5, 4], [0, 0, 0]]), QUICK_SHARE) == [1, 5]
    assert worthiest(np.zeros((2, 3)), QUICK_SHARE) == []


@pytest.mark.parametrize(("burst", "full_fits"), [(0, [9]), (300, [9, 12])])
def test_a_full_fit_goes_to_what_neighbours_cannot_predict_and_bursts_only_call_for_more_care(burst, full_fits):
    random, time = np.random.default_rng(0), np.arange(64)
    positions = Positions(np.repeat(25.0 * np.arange(40), 40) + 0j, np.tile(25.0 * np.arange(40), 40) + 0j)

    def wave(cycles, phase=0):
        return np.cos(2 * np.pi * (cycles * time / 64 + phase))

    # The third wave has 6% of the expected error.
    traces = 3 * wave(4) + wave(9, random.random((1600, 1))) + 0.25 * wave(12, random.random((1600, 1)))
    traces += 1e-3 * random.standard_normal(traces.shape)
    traces[::37] += burst * wave(20)
    slicing = Slicing(SliceAxis(samples=64, dt=0.004, bins=(0, 33)))
    assert full_fit_slices(sample_of(positions, traces, SurveyShape(25, True)), slicing, Recipe()) == full_fits


@pytest.mark.parametrize("given", [{"rank": 8}, {"sweeps": 9}, {"blend": 0}, {"output": "model"}, {"misfit": "l1"}])
def test_no_slice_is_spared_where_the_user_sets_the_fit_or_keeps_the_model(given):
    assert may_fit_quickly(parse_settings({}))
    assert not may_fit_quickly(parse_settings(given))


@pytest.mark.parametrize("given", [{"rank": 8}, {"smoothing": 0}, {"reciprocity": False}, {"sigma": 0}])
def test_a_line_is_fitted_wherever_the_user_sets_the_model_or_asks_to_reject_nothing(given):
    assert may_skip_fit(parse_settings({"fmax": 30}))
    assert not may_skip_fit(parse_settings(given))
