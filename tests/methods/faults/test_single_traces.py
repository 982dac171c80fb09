import numpy as np
import pytest

from seispipe.methods.faults.editing import undo_faults
from seispipe.methods.faults.kinds import Fault
from seispipe.methods.scores import decibels
from seispipe.synthetic.survey import SyntheticSurvey

DT = 0.004
CLEAN = SyntheticSurvey(4, 40, samples=400, peak_frequency=18, reflectors=12, direct_wave=False).shot(1)[:, 0]
TIME = DT * np.arange(400)


def with_spikes(traces):
    traces[:, [57, 300]] += [9, -12] * np.abs(traces).max(axis=1, keepdims=True)
    return traces


def clipped(traces):
    limits = 0.4 * np.abs(traces).max(axis=1, keepdims=True)
    return traces.clip(-limits, limits)


SPOILERS = {
    "spikes": (Fault.SPIKES, with_spikes),
    "clipped": (Fault.CLIPPED, clipped),
    "bias": (Fault.BIAS, lambda traces: traces + 3 * traces.std()),
    "hum at 60 Hz": (Fault.HUM, lambda traces: traces + traces.std() * np.sin(2 * np.pi * 60 * TIME + 1)),
    "hum just off 50 Hz": (Fault.HUM, lambda traces: traces + 3 * traces.std() * np.sin(2 * np.pi * 50.08 * TIME)),
}


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
@pytest.mark.parametrize("name", SPOILERS)
def test_a_fault_is_named_and_undone_and_the_other_traces_keep_their_bits(name, scale):
    (fault, spoil), clean = SPOILERS[name], CLEAN.astype(float)
    given = np.vstack([spoil(clean[:8].copy()), clean[8:]]) * scale
    given = given.astype(np.float32)
    given.flags.writeable = False
    edited, faults = undo_faults(given, DT)
    assert faults.tolist() == [fault] * 8 + [0] * 32
    np.testing.assert_array_equal(edited[8:], given[8:])
    assert decibels(np.sum(clean[:8] ** 2), np.sum((edited[:8] / scale - clean[:8]) ** 2)) > 25


def test_a_flat_trace_becomes_zero_and_a_dead_one_has_no_fault():
    edited, faults = undo_faults(np.array([[0.05] * 48, [0] * 48, [-3e38] * 48], np.float32), DT)
    assert faults.tolist() == [Fault.FLAT, 0, Fault.FLAT]
    assert not edited.any()


@pytest.mark.parametrize("samples", [2, 9, 48, 250, 1500])
@pytest.mark.parametrize("rounding", [None, 3, 300])
def test_noise_and_whole_numbers_are_no_faults(samples, rounding):
    white = np.random.default_rng(samples).standard_normal((2000, samples + 8))
    smooth = np.lib.stride_tricks.sliding_window_view(white, 9, axis=1) @ np.hanning(9)
    for traces in (white[:, :samples], smooth):
        traces = np.round(rounding * traces) if rounding else traces
        faults = undo_faults(traces.astype(np.float32), DT)[1]
        assert np.mean((faults > 0) & (faults != Fault.FLAT)) <= 0.001


def test_ringing_at_the_frequency_of_the_mains_is_no_hum():
    ringing = np.exp(-TIME / 0.8) * np.sin(2 * np.pi * 60 * TIME)
    assert not undo_faults(ringing[None].astype(np.float32), DT)[1].any()


def test_the_peak_of_a_burst_is_no_spike():
    traces = np.tile(CLEAN[:1], (3000, 1))
    traces[:, 200:208] += 100 * CLEAN.std() * np.random.default_rng(0).standard_normal((3000, 8), np.float32)
    assert not undo_faults(traces, DT)[1].any()
