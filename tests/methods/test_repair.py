from functools import partial

import numpy as np
import pytest

from seispipe.methods.repair import neighbours_in_shot, repair_traces
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.slicing import Slicing
from seispipe.settings import Settings
from seispipe.synthetic.survey import SyntheticSurvey

SURVEY = SyntheticSurvey(sources=(4, 4), receivers=(6, 6), live_share=1, burst_share=0.05)
POSITIONS = SURVEY.geometry.positions(np.array([[1, 1]]))
SLICING = Slicing(SliceAxis(samples=128, dt=SURVEY.dt, bins=(0, 30)))


def repair(traces, rejected, present=None, model=None, is_poor=False, **settings):
    model = np.fft.rfft(SURVEY.shot(1, 1) if model is None else model)[..., :30].reshape(36, 30) * np.float32(1.01)
    present, traces = np.ones(36, bool) if present is None else present.ravel(), traces.reshape(36, -1)
    neighbours, rejected = partial(neighbours_in_shot, traces, present, POSITIONS), rejected.reshape(30, 36).T
    output, repaired = repair_traces(
        traces, present, model, rejected, np.zeros(30), POSITIONS, SLICING, Settings(**settings), neighbours, is_poor
    )
    return output.reshape(6, 6, -1), repaired.reshape(6, 6) > 0


def rejecting(trace, frequencies):
    rejected = np.zeros((30, 6, 6), bool)
    rejected[(frequencies, *trace)] = True
    return rejected


def assert_only_repaired(trace, noisy, output, repaired):
    assert np.argwhere(repaired).tolist() == [list(trace)]
    np.testing.assert_array_equal(output[~repaired], noisy[~repaired])
    truth = SURVEY.shot(1, 1)[trace]
    assert np.linalg.norm(output[trace] - truth) < 0.02 * np.linalg.norm(truth)


def test_a_burst_is_removed_outside_the_band_too():
    noisy = SURVEY.shot(1, 1)
    noisy[2, 3, 60] += 50 * np.abs(noisy).max()
    assert_only_repaired((2, 3), noisy, *repair(noisy, rejecting((2, 3), slice(None))))


def test_a_hum_is_removed_at_its_own_frequency():
    noisy = SURVEY.shot(1, 1)
    noisy[2, 3] += np.abs(noisy).max() * np.cos(2 * np.pi * 20 * np.arange(128) / 128)
    assert_only_repaired((2, 3), noisy, *repair(noisy, rejecting((2, 3), 20)))


@pytest.mark.parametrize(("gain", "frequencies"), [(1, [3, 9]), (1, slice(None)), (6, slice(None))])
def test_a_sound_or_merely_loud_trace_comes_back_bit_for_bit_though_rejected(gain, frequencies):
    traces = SURVEY.shot(1, 1)
    traces[2, 3] *= gain
    output, repaired = repair(traces, rejecting((2, 3), frequencies))
    np.testing.assert_array_equal(output, traces)
    assert not repaired.any()


def test_dead_traces_and_the_model_output_come_from_the_model():
    truth, present = SURVEY.shot(1, 1), np.indices((6, 6))[0] != 4
    close = {"atol": 1e-4 * np.abs(truth).max()}
    output, repaired = repair(truth * present[..., None], rejecting((0, 0), []), present)
    np.testing.assert_allclose(output[4], 1.01 * truth[4], **close)
    assert not repaired.any()
    np.testing.assert_allclose(repair(truth, rejecting((0, 0), []), output="model")[0], 1.01 * truth, **close)


def test_a_sound_trace_that_the_model_gets_wrong_is_vouched_for_by_its_neighbours():
    traces, model = SURVEY.shot(1, 1), SURVEY.shot(1, 1)
    model[5, 5] = 0.2 * np.roll(model[5, 5], 9)
    output, repaired = repair(traces, rejecting((5, 5), slice(None)), model=model)
    np.testing.assert_array_equal(output, traces)
    assert not repaired.any()


def test_a_reversed_trace_is_turned_back_bit_for_bit():
    noisy = SURVEY.shot(1, 1)
    noisy[2, 3] *= -1
    np.testing.assert_array_equal(repair(noisy, rejecting((2, 3), slice(None)))[0], SURVEY.shot(1, 1))


def test_a_channel_far_weaker_than_its_neighbours_is_raised_and_a_weak_shot_is_not():
    noisy = SURVEY.shot(1, 1)
    noisy[2, 3] *= 0.2
    assert_only_repaired((2, 3), noisy, *repair(noisy, rejecting((2, 3), slice(None))))
    assert not repair(0.2 * SURVEY.shot(1, 1), rejecting((2, 3), slice(None)))[1].any()


def test_the_same_burst_on_adjacent_channels_does_not_vouch_for_itself():
    noisy, rejected = SURVEY.shot(1, 1), rejecting((2, slice(None)), slice(None))
    noisy[2, :, 60:70] += 5 * np.abs(noisy).max() * np.random.default_rng(0).standard_normal(10).astype(np.float32)
    np.testing.assert_array_equal(repair(noisy, rejected)[1], rejected[0])


def test_a_poor_model_alters_a_burst_but_no_run_of_channels_that_it_cannot_follow():
    """As on a raw line, each channel has a waveform of its own, and a run of them lies in loud ground roll."""
    raw = np.random.default_rng(0).standard_normal((6, 6, 128), np.float32) * SURVEY.shot(1, 1).std()
    raw[1:3] *= 8
    raw[5, 3, 60:70] *= 20
    rejected = rejecting((slice(1, 3), slice(None)), slice(None)) | rejecting((5, [0, 3]), slice(None))
    assert repair(raw, rejected)[1].sum() == 14
    assert np.argwhere(repair(raw, rejected, is_poor=True)[1]).tolist() == [[5, 3]]
