import numpy as np
import pytest

from seispipe.methods.repair import repair_shot
from seispipe.settings import Settings
from seispipe.synthetic.survey import SyntheticSurvey

SURVEY = SyntheticSurvey(sources=(4, 4), receivers=(6, 6), live_share=1, burst_share=0.05)
BAND = range(30)


def repair(traces, rejected, present=None, **settings):
    truth = SURVEY.shot(1, 1)
    model = np.moveaxis(np.fft.rfft(truth)[..., :30], -1, 0) * np.float32(1.01)
    present = np.ones((6, 6), bool) if present is None else present
    return repair_shot(traces, present, model, rejected, np.zeros(30), BAND, Settings(**settings))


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
