import numpy as np
import pytest

from seispipe.geometry.table.positions import Positions
from seispipe.methods.estimate.errors import ErrorModel, Judged
from seispipe.methods.trial.coverage import Coverage, Remoteness

LINE = 25.0 * np.arange(100) + 0j


def remoteness(variance, depth=0.0, is_new_shot=True):
    return Remoteness(*np.broadcast_arrays(np.asarray(variance, float), is_new_shot, depth, 0j))


def fitted(doubts, errors, floor=0.0, depth=0.0):
    """From forty traces of unit energy in each held-out shot."""
    variance, error, depth = (np.repeat(each, 40) for each in np.broadcast_arrays(doubts, errors, depth))
    error = error[:, None] * np.random.default_rng(0).gamma(8, 1 / 8, (len(error), 1)) + floor
    judged = Judged(
        np.zeros(len(error), int), remoteness(variance, depth), 1 + 0 * error, 1 - error, error, floor + 0 * error
    )
    return ErrorModel.fit(judged, np.zeros(1))


def expected_error(model, variance, **kind):
    return model.expected(np.zeros(1, int), remoteness([variance], **kind), None)[1].item()


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_the_error_of_a_nearer_trace_follows_the_law_of_the_held_out_ones(power):
    doubts = np.geomspace(1, 10, 60)
    assert expected_error(fitted(doubts, 1e-3 * doubts**power), 0.5) == pytest.approx(1e-3 * 0.5**power, rel=0.15)


def test_no_nearness_lowers_the_floor_and_no_gap_raises_the_error_past_the_signal():
    doubts = np.geomspace(1, 10, 60)
    model = fitted(doubts, 1e-3 * doubts, floor=0.01)
    assert expected_error(model, 1e-6) == pytest.approx(0.01, rel=0.05)
    assert expected_error(model, 1e9) == pytest.approx(1, rel=0.05)


def test_a_trace_deep_in_a_gap_goes_by_the_hidden_block_and_a_dead_channel_by_the_held_out_shots():
    model = fitted([1, 1, 1, 2, 2], [1e-3, 1e-3, 1e-3, 0.3, 0.3], depth=[0, 0, 0, 90, 90])
    assert expected_error(model, 2, depth=90) == pytest.approx(0.3, rel=0.15)
    assert expected_error(model, 0, is_new_shot=False) == pytest.approx(1e-3, rel=0.15)


def test_the_doubt_grows_as_the_cube_of_a_short_gap_and_is_greater_past_the_end():
    def variance(sources, at):
        coverage = Coverage.of(LINE, LINE).without(~np.isin(LINE, sources), LINE.real < 0)
        return coverage.remoteness(Positions(np.array([at + 0j]), LINE[:1])).variance.item()

    assert variance(LINE, 500) == 0
    assert variance(LINE[::2], 525) == pytest.approx(8 * variance(LINE, 512.5), rel=0.05)
    assert variance(LINE, -12.5) > 4 * variance(LINE, 512.5)


def test_the_hidden_block_is_as_wide_as_the_gap_and_clear_of_it():
    live, gap = np.r_[LINE[:40], LINE[49:]], LINE[40:49]
    sources, receivers = Coverage.of(live, LINE).block(gap, LINE)
    assert np.diff(live[sources].real).tolist() == [25] * 8 and not receivers.any()
    assert 100 <= np.abs(live[sources][:, None] - gap).min() <= 200
    assert not Coverage.of(LINE[::2], LINE).block(LINE[1::2], LINE)[0].any()
