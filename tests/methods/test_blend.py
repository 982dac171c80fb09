import numpy as np
import pytest

from benchmarks.common import snr
from seispipe.methods.blend import Blend, HeldOutGuesses

TRACES, SLICES = 1200, 30
DISTANCES, NO_GAP = np.linspace(0, 1000, TRACES), np.zeros(TRACES, bool)


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal((count, TRACES, SLICES, 2)) @ [1, 1j]


def fitted(guesses, records, in_gap=NO_GAP):
    return Blend.fit(HeldOutGuesses(guesses, records, np.ones(records.shape), DISTANCES, in_gap))


def test_independent_guesses_are_weighed_by_the_inverse_of_their_errors():
    truth, *errors = noise(4)
    blend = fitted([truth + size * error for size, error in zip((0.01, 0.02, 0.02), errors, strict=True)], truth)
    np.testing.assert_allclose(blend.shares[0].mean(axis=1), np.tile([4 / 6, 1 / 6, 1 / 6], (3, 1)), atol=0.04)


@pytest.mark.parametrize("seed", range(5))
def test_the_blend_does_not_lose_to_any_predictor_on_fresh_traces(seed):
    sizes = 10 ** np.random.default_rng(seed).uniform(-2, 0.5, 4)

    def draw(seed):
        truth, shared, *errors = noise(6, seed)
        return [truth + size * (shared + error) for size, error in zip(sizes, errors, strict=True)], truth

    guesses, truth = draw(seed + 100)
    blended = fitted(*draw(seed))(dict(enumerate(guesses)), DISTANCES, NO_GAP, range(SLICES))
    assert snr(truth, blended) > max(snr(truth, guess) for guess in guesses) - 0.05


def test_guesses_that_predict_nothing_are_turned_down():
    truth, *guesses = noise(3)
    assert fitted(guesses, truth).shares.max() < 0.15


def test_weak_far_traces_have_shares_of_their_own():
    truth, error = noise(2) * np.where(DISTANCES < 100, 100, 1)[:, None]
    is_near = DISTANCES[:, None] < 300
    guesses = [
        truth + error * np.where(is_near, 0.01, 1),
        truth + error[::-1] / np.abs(error[::-1]) * np.abs(error) / 10,
    ]
    blended = fitted(guesses, truth)(dict(enumerate(guesses)), DISTANCES, NO_GAP, range(SLICES))
    assert snr(truth[:100], blended[:100]) > 35 and snr(truth[-200:], blended[-200:]) > 19


def test_a_wide_gap_goes_half_by_its_own_block_and_a_missing_kind_goes_by_the_other():
    (truth, wrong), in_gap = noise(2), np.arange(TRACES) % 4 > 0
    guesses = [
        np.where(in_gap[:, None], truth + wrong / 100, wrong),
        np.where(in_gap[:, None], wrong, truth + wrong / 100),
    ]
    np.testing.assert_allclose(fitted(guesses, truth, in_gap).shares[:, 1, 0], [[0, 1], [0.5, 0.5]], atol=0.1)
    np.testing.assert_allclose(fitted([wrong, truth], truth).shares[:, 1, 0], [[0, 1], [0, 1]], atol=0.01)


def test_the_others_take_up_the_share_of_a_predictor_that_has_no_guess():
    guesses = {0: np.array([[2], [0]], np.complex64), 1: np.array([[4], [4]], np.complex64)}
    np.testing.assert_allclose(Blend.even([0.75, 0.25], 1)(guesses, np.ones(2), NO_GAP[:2], [0]), [[2.5], [4]])
