import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seispipe.geometry.table.positions import Positions
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.band import whole_record
from seispipe.methods.transforms.slicing import Slicing
from seispipe.methods.windows import Windows
from seispipe.settings import Settings

TIME = 0.004 * np.arange(256)
WHOLE = Slicing(SliceAxis(samples=256, dt=0.004, bins=(0, 129)))
AT_ZERO = Positions.of(np.zeros((1, 4)))


def ricker(at):
    phase = (np.pi * 25 * (TIME - at)) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)[None]


@given(st.integers(2, 90), st.integers(0, 40))
def test_the_windows_add_up_to_the_trace(length, hop):
    traces = np.random.default_rng(length).standard_normal((3, length), np.float32)
    windows = Windows(length, hop)
    np.testing.assert_allclose(windows.traces(windows.spectra(traces)), traces, atol=1e-5)


def test_a_late_windows_slices_hold_nothing_of_an_early_event():
    slicing = WHOLE.in_windows(32)
    late, both = (slicing.spectra(trace, AT_ZERO) for trace in (ricker(0.8), ricker(0.8) + 1e4 * ricker(0.15)))
    is_late = np.array([slicing.axis.window_of(at) for at in slicing.axis.band]) * 0.128 > 0.5
    np.testing.assert_allclose(both[0, is_late], late[0, is_late], atol=1e-5)
    assert slicing.axis.frequency(slicing.axis.band[np.abs(late).argmax()]) == pytest.approx(25, abs=2)


def test_a_given_band_holds_though_windows_blur_its_edges():
    slicing = Slicing(whole_record([ricker(0.5)], 0.004, Settings(fmin=19, fmax=29))[0]).in_windows(12)
    made = np.fft.rfft(slicing.traces(slicing.spectra(ricker(0.5), AT_ZERO), AT_ZERO)[0])
    expected = np.fft.rfft(ricker(0.5)[0]) * np.isin(np.arange(129), range(20, 30))
    np.testing.assert_allclose(made, expected, atol=0.01 * np.abs(expected).max())
