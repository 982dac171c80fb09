import numpy as np

from seispipe.methods.local.shares import shares_by_depth


def test_a_wide_gap_has_shares_of_its_own_and_a_missing_kind_goes_by_the_other():
    recorded, wrong = np.random.default_rng(0).normal(size=(2, 400)).view(complex)
    is_deep = np.arange(200) < 150
    guesses = np.stack([np.where(is_deep, recorded, wrong), np.where(is_deep, wrong, recorded)])
    np.testing.assert_allclose(shares_by_depth(guesses, recorded, is_deep), [[0, 1], [1, 0]], atol=1e-6)
    ordinary = shares_by_depth(guesses[:, 150:], recorded[150:], is_deep[150:])
    np.testing.assert_allclose(ordinary, [[0, 1], [0, 1]], atol=1e-6)
