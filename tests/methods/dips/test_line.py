import numpy as np
import pytest

from benchmarks.common import snr
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.methods.dips.line import AlongDips
from seispipe.methods.local.shares import best_shares

SHOTS, BINS = np.arange(41), np.arange(20)
TOWED = Axis(25.0 * SHOTS, 25.0 * np.arange(2, 83), SHOTS, np.ones((41, 40), bool))
FIXED = Axis.fixed(25.0 * SHOTS, 25.0 * np.arange(-20, 60))
BETWEEN_PEGS = Axis.fixed(12.5 * SHOTS, 25.0 * np.arange(-20, 40))


def plane_waves(axis):
    """Two events. With every other shot missing, the steeper is aliased from bin 11 on."""
    shot, offset = SHOTS[:, None, None, None], axis.offsets[:, :, None, None] / 25
    return sum(
        np.exp(2j * np.pi * BINS * (along * shot + across * offset + delay))
        for along, across, delay in [(0.023, 0.005, 0.1), (-0.008, -0.012, 0.37)]
    ).astype(np.complex64)


def guess(axis, live, data, bins=BINS):
    predictor = AlongDips(Geometry.line(axis), np.argwhere(live[:, None]), np.argwhere(~live[:, None]))
    return predictor.guess(data[live][..., bins], np.ones(data[live].shape[:3], bool), bins)


@pytest.mark.parametrize(("axis", "least"), [(TOWED, 30), (FIXED, 12), (BETWEEN_PEGS, 12)])
def test_aliased_shots_are_told_from_their_aliases_by_the_lower_frequencies(axis, least):
    live, truth = SHOTS % 2 == 0, plane_waves(axis)
    assert snr(truth[~live, ..., 15], guess(axis, live, truth).values[..., 15]) > least
    assert snr(truth[~live, ..., 15], guess(axis, live, truth, BINS[15:16]).values[..., 0]) < 3


def test_the_doubt_is_the_size_of_the_error_and_grows_into_a_gap():
    live, random = (SHOTS < 17) | (SHOTS > 23), np.random.default_rng(0)
    spectrum = (
        random.standard_normal((128, 40, 1, 20, 2))
        @ [1, 1j]
        * np.exp(-np.abs(np.fft.fftfreq(128)) / 0.03)[:, None, None, None]
    )
    truth = np.fft.ifft(spectrum, axis=0)[:41].astype(np.complex64)
    made = guess(TOWED, live, truth)
    errors, doubts = (np.abs(made.values - truth[~live]) ** 2).sum(axis=(1, 2, 3)), made.doubt.sum(axis=(1, 2))
    np.testing.assert_allclose(10 * np.log10(doubts / errors), 0, atol=3)
    assert doubts.argmax() == 3


def test_loud_channels_at_the_end_of_the_spread_do_not_blow_up_the_guess():
    live, random = SHOTS % 2 == 0, np.random.default_rng(0)
    data = (random.standard_normal((41, 40, 1, 20, 2)) @ [1, 1j]).astype(np.complex64)
    data[:, -3:] *= np.float32([30, 1e3, 3e4])[:, None, None] * np.exp(1j * random.uniform(0, 7, (3, 1, 20)))
    data[:, -3:] = data[:1, -3:]
    assert np.abs(guess(TOWED, live, data).values).max() < 2 * np.abs(data).max()


@pytest.mark.parametrize("scale", [0.0, 1e-25, 1e25])
def test_the_guess_scales_with_the_records(scale):
    live, truth = SHOTS % 3 > 0, plane_waves(TOWED)
    expected = guess(TOWED, live, truth, BINS[:5]).values
    scaled = guess(TOWED, live, truth * np.float32(scale), BINS[:5]).values
    np.testing.assert_allclose(scaled, expected * np.float32(scale), atol=1e-2 * scale)


def test_two_guesses_are_weighed_by_the_inverse_of_their_errors():
    truth, first, second = np.random.default_rng(0).standard_normal((3, 20_000, 2)) @ [1, 1j]
    shares = best_shares(np.stack([truth + 0.1 * first, truth + 0.2 * second]), truth)
    np.testing.assert_allclose(shares, [0.8, 0.2], atol=0.02)
    assert best_shares(np.stack([first, second]), truth).max() < 0.02


def test_a_few_shots_cannot_part_two_guesses_that_are_alike_but_can_a_good_one_from_a_bad():
    truth, shared, own = np.random.default_rng(0).standard_normal((3, 2000, 2)) @ [1, 1j]
    alike = np.stack([truth + 0.3 * shared, truth + 0.33 * shared + 0.05 * own])
    assert best_shares(alike, truth)[1] < 0.01 and best_shares(alike, truth, shots=3)[1] > 0.25
    assert best_shares(np.stack([truth + 0.01 * shared, truth + own]), truth, shots=3)[1] < 0.01
