import numpy as np
import pytest

from seispipe.geometry.table.positions import Positions
from seispipe.methods.effort import may_skip_fit, may_spare, thorough_slices, worthiest
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.transforms.flattening import Flattening
from seispipe.settings import parse_settings


def test_faint_slices_are_spared_and_a_weak_window_still_has_its_say():
    assert worthiest(np.array([[1e-3, 100, 1e-3], [1e-5, 1e-5, 4], [0, 0, 0]])) == [1, 5]
    assert worthiest(np.zeros((2, 3))) == []


@pytest.mark.parametrize(("burst", "thorough"), [(0, [9]), (300, [9, 12])])
def test_the_stake_is_what_neighbours_cannot_predict_and_bursts_only_call_for_more_care(burst, thorough):
    random, time = np.random.default_rng(0), np.arange(64)
    positions = Positions(np.repeat(25.0 * np.arange(40), 40) + 0j, np.tile(25.0 * np.arange(40), 40) + 0j)

    def wave(cycles, phase=0):
        return np.cos(2 * np.pi * (cycles * time / 64 + phase))

    # The third wave has 6% of the stakes.
    traces = 3 * wave(4) + wave(9, random.random((1600, 1))) + 0.25 * wave(12, random.random((1600, 1)))
    traces += 1e-3 * random.standard_normal(traces.shape)
    traces[::37] += burst * wave(20)
    read, flattening = traces.astype(np.float32).__getitem__, Flattening(samples=64, dt=0.004, bins=(0, 33))
    assert thorough_slices(Scatter(positions, 25, True), read, flattening) == thorough


@pytest.mark.parametrize("given", [{"rank": 8}, {"sweeps": 9}, {"blend": 0}, {"output": "model"}, {"misfit": "l1"}])
def test_no_slice_is_spared_where_the_user_sets_the_fit_or_keeps_the_model(given):
    assert may_spare(parse_settings({}))
    assert not may_spare(parse_settings(given))


@pytest.mark.parametrize("given", [{"rank": 8}, {"smoothing": 0}, {"reciprocity": False}, {"sigma": 0}])
def test_a_line_is_fitted_wherever_the_user_sets_the_model_or_asks_to_reject_nothing(given):
    assert may_skip_fit(parse_settings({"fmax": 30}))
    assert not may_skip_fit(parse_settings(given))
