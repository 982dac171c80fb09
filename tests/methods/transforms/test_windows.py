import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seispipe.methods.transforms.flattening import Flattening
from seispipe.methods.transforms.velocity import plain_flattening
from seispipe.methods.transforms.window_length import choose_windows, given_windows
from seispipe.methods.windows import Windows
from seispipe.settings import Settings

TIME = 0.004 * np.arange(256)
WHOLE = Flattening(samples=256, dt=0.004, bins=(0, 129))


def ricker(at):
    phase = (np.pi * 25 * (TIME - at)) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)[None]


@given(st.integers(2, 90), st.integers(0, 40))
def test_the_windows_add_up_to_the_trace(length, hop):
    traces = np.random.default_rng(length).standard_normal((3, length), np.float32)
    windows = Windows(length, hop)
    np.testing.assert_allclose(windows.traces(windows.spectra(traces)), traces, atol=1e-5)


def test_a_late_windows_slices_hold_nothing_of_an_early_event():
    flattening = given_windows(WHOLE, Settings(window=0.256))
    late, both = (flattening.spectra(trace, np.zeros(1)) for trace in (ricker(0.8), ricker(0.8) + 1e4 * ricker(0.15)))
    is_late = np.array([flattening.window_of(at) for at in flattening.band]) * 0.128 > 0.5
    np.testing.assert_allclose(both[0, is_late], late[0, is_late], atol=1e-5)
    assert flattening.frequency(flattening.band[np.abs(late).argmax()]) == pytest.approx(25, abs=2)


def test_a_given_band_holds_though_windows_blur_its_edges():
    settings = Settings(window=0.1, fmin=19, fmax=29)
    flattening = given_windows(plain_flattening(range(20, 30), 256, 0.004, settings), settings)
    made = np.fft.rfft(flattening.traces(flattening.spectra(ricker(0.5), np.zeros(1)), np.zeros(1))[0])
    expected = np.fft.rfft(ricker(0.5)[0]) * np.isin(np.arange(129), range(20, 30))
    np.testing.assert_allclose(made, expected, atol=0.01 * np.abs(expected).max())


@pytest.mark.parametrize("window", ["off", 1.024, 5])
def test_a_window_as_long_as_the_record_is_the_whole_record(window):
    assert given_windows(WHOLE, Settings(window=window)) == WHOLE


@pytest.mark.parametrize(("late", "in_windows", "chosen"), [(1, 0.01, False), (1, 0.002, True), (0.03, 0.013, True)])
def test_windows_are_chosen_for_a_gain_overall_or_on_weak_late_events(late, in_windows, chosen):
    noise = np.random.default_rng(0).standard_normal((400, 256)) * np.where(TIME < 0.3, 1, late)
    flat = np.fft.irfft(np.fft.rfft(noise) * np.abs(np.fft.rfft(ricker(0.5)))).astype(np.float32)
    missed = iter([0.01, *[in_windows] * 20])
    assert bool(choose_windows(WHOLE, flat, lambda _: next(missed)).hop) == chosen


def test_windows_are_not_tried_in_a_narrow_band():
    flat = np.random.default_rng(0).standard_normal((50, 256), np.float32)
    narrow = WHOLE.model_copy(update={"bins": (40, 44)})
    assert choose_windows(narrow, flat, lambda _: 1 / 0) == narrow
