import numpy as np
import pytest

from seispipe import InputError
from seispipe.methods.transforms.band import choose_band, whole_record
from seispipe.settings import Settings
from seispipe.synthetic.survey import SyntheticSurvey

SURVEY = SyntheticSurvey(sources=(4, 4), receivers=(6, 6), live_share=1, burst_share=0.05)


def test_the_band_holds_the_signal_and_bursts_do_not_widen_it():
    clean, noisy = ([make(sx, 2) for sx in range(4)] for make in (SURVEY.shot, SURVEY.recorded))
    band = choose_band(noisy, SURVEY.dt, Settings())
    power = (np.abs(np.fft.rfft(clean)) ** 2).sum(axis=(0, 1, 2))
    assert power[band.start : band.stop].sum() > 0.9999 * power.sum() and len(band) < 30
    axis, outside = whole_record(clean, 1 / 128, Settings(fmin=0, fmax=6))
    assert axis.bins == (0, 7) and outside == pytest.approx(power[7:].sum() / power[:7].sum(), rel=0.2)


def test_a_given_band_includes_its_ends_and_an_empty_one_is_refused():
    shots = [SURVEY.shot(0, 0)]
    assert choose_band(shots, 1 / 128, Settings(fmin=5, fmax=9)) == range(5, 10)
    with pytest.raises(InputError, match="0 to 64 Hz"):
        choose_band(shots, 1 / 128, Settings(fmin=70))
