import numpy as np
import pytest

from seispipe.methods.dips.lattice import Gathers
from seispipe.methods.estimate.judging import signal_shares
from seispipe.methods.noise.eigenfilter import without_random_noise
from seispipe.methods.noise.profile import NoiseProfile
from seispipe.methods.scores import decibels, power
from seispipe.synthetic.survey import SyntheticSurvey


def snr(truth, made):
    return decibels(power(truth).sum(), power(truth - made).sum())


def plane_events(shots, channels):
    """Three events at dips that fall between the wavenumbers of any FFT. One is aliased."""
    shot, column = np.indices((shots, channels)).reshape(2, -1)
    dips = np.random.default_rng(0).uniform(-0.1, 0.1, (2, 3, 6)) + np.array([0, 0, 0.7])[:, None]
    events = np.exp(2j * np.pi * (shot[:, None, None] * dips[0] + column[:, None, None] * dips[1])).sum(axis=1)
    return Gathers(np.arange(shots), np.zeros(shots), shot, column), (events / np.sqrt(3)).astype(np.complex64)


@pytest.mark.parametrize(("shots", "channels", "gain"), [(40, 30, 11), (9, 60, 7), (1, 80, 1)])
def test_the_eigenfilter_finds_the_level_of_the_noise_by_itself(shots, channels, gain):
    gathers, signal = plane_events(shots, channels)
    noise = np.random.default_rng(1).standard_normal((*signal.shape, 2), np.float32).view(np.complex64)[..., 0]
    for level in (0.03, 0.5):
        noisy = signal + level * noise
        assert snr(signal, without_random_noise(gathers, noisy)) > snr(signal, noisy) + gain
    assert snr(signal, without_random_noise(gathers, signal)) > 60


def test_the_eigenfilter_takes_a_fixed_spread_with_dead_channels():
    gathers, signal = plane_events(30, 70)
    rows = (np.abs(gathers.column + gathers.shot - 49) < 20) & (np.random.default_rng(2).uniform(size=2100) > 0.02)
    noise = np.random.default_rng(1).standard_normal((rows.sum(), 6, 2), np.float32).view(np.complex64)[..., 0]
    assert snr(signal[rows], without_random_noise(gathers.only(rows), signal[rows] + 0.5 * noise)) > 10


SHOT = SyntheticSurvey((2, 2), (16, 16), samples=256, reflectors=8, direct_wave=False).shot(0, 0).reshape(256, -1)
WHITE = np.random.default_rng(3).standard_normal(SHOT.shape, np.float32)
# A model that misses a tenth of the amplitude, in a way that does not resemble it.
MODEL = SHOT + 0.1 * np.roll(SHOT, 1, axis=1) * WHITE[:, :1] - 0.1 * np.roll(SHOT, -1, axis=1) * WHITE[:, 1:2]


def denoised(records, models):
    return NoiseProfile.fit(records, models).signal(records, models)


def test_what_a_model_misses_of_clean_records_is_given_back():
    assert snr(SHOT, MODEL) < 20
    np.testing.assert_array_equal(denoised(SHOT, MODEL), SHOT)


def test_what_a_model_misses_in_a_few_traces_alone_is_given_back():
    model = MODEL.copy()
    model[::25] = 0.1 * np.roll(SHOT[::25], 40, axis=1)
    np.testing.assert_array_equal(denoised(SHOT, model), SHOT)


@pytest.mark.parametrize("growth", [0, 2])
def test_noise_is_taken_out_whether_it_is_steady_or_gained_with_time(growth):
    noise = SHOT.std() * WHITE * np.linspace(0, 1.5, 256, dtype=np.float32) ** growth
    assert snr(SHOT, denoised(SHOT + noise, MODEL)) > snr(SHOT, MODEL) - 1


def test_a_loud_event_that_the_model_only_half_holds_is_not_taken_for_noise():
    event = np.zeros_like(SHOT)
    event[:, 10:30] = 30 * SHOT.std() * np.sin(np.arange(20)) * np.hanning(20)
    made = denoised(SHOT + event + 0.3 * SHOT.std() * WHITE, SHOT + 0.4 * event)
    assert snr(event[:, :40], (made - SHOT)[:, :40]) > 25
    assert snr(SHOT[:, 80:], made[:, 80:]) > 30


def test_the_error_against_the_signal_is_found_under_noise_a_hundred_times_as_strong():
    random = np.random.default_rng(4)
    guesses, missed, noise = (size * random.standard_normal((3000, 60)) for size in (1, 0.1, 1))
    records = guesses + missed + noise
    wiener = guesses + (missed + noise) / 101
    signal, error = signal_shares(records, wiener, guesses, np.ones(3000))
    np.testing.assert_allclose(signal, 0.5, rtol=0.05)
    np.testing.assert_allclose(error, 1 / 101, rtol=0.05)


def test_a_stack_keeps_its_model_though_that_has_turned_the_events_down():
    noisy = SHOT + SHOT.std() * WHITE
    made = NoiseProfile.fit(noisy, 0.7 * SHOT, has_sources=False).signal(noisy, 0.7 * SHOT)
    assert snr(0.7 * SHOT, made) > 60 > snr(0.7 * SHOT, denoised(noisy, 0.7 * SHOT))
