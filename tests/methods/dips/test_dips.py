import numpy as np

from benchmarks.common import snr
from seispipe.methods.dips import follower as dips
from seispipe.methods.dips.follower import BESIDE, TAPS, DipFollower
from seispipe.methods.dips.spectrum import FLOOR, NUGGET, learn_and_krige

KNOWN, TARGETS = np.array([0, 1, 3, 4.5, 7, 8, 10]), np.array([2, 5.5, 9])


def plainly(wavenumbers, spectra, data, noise, width):
    """Two rounds with a dense matrix for each column."""
    known, targets = (np.exp(2j * np.pi * np.outer(places, wavenumbers)) for places in (KNOWN, TARGETS))

    def blurred(power):
        power = sum(tap * np.roll(power, at - len(TAPS) // 2, 1) for at, tap in enumerate(TAPS))
        patches = power.reshape(-1, width, len(wavenumbers))
        return (patches + BESIDE * (np.roll(patches, 1, 1) + np.roll(patches, -1, 1))).reshape(power.shape)

    for _ in range(2):
        prior = spectra / spectra.sum(axis=1, keepdims=True) + FLOOR / len(wavenumbers)
        inverse = np.linalg.inv(
            known * prior[:, None] @ known.conj().T + (NUGGET + noise)[:, None, None] * np.eye(len(KNOWN))
        )
        weights = np.einsum("cij,jc->ci", inverse, data)
        expected = np.einsum("ik,cij,jk->ck", known.conj(), inverse, known).real
        spectra = prior * blurred(prior * np.abs(weights @ known.conj()) ** 2) / blurred(prior * expected)
    across = targets * prior[:, None] @ known.conj().T
    unexplained = 1 + FLOOR - np.einsum("cti,cij,ctj->tc", across, inverse, across.conj()).real
    scale = (data.conj() * weights.T).real.mean(axis=0)
    evidence = noise * [np.sum(np.abs(weights) ** 2, axis=1) / scale, np.trace(inverse, 0, 1, 2).real]
    return np.einsum("cti,ci->tc", across, weights), unexplained * scale, evidence, spectra


def test_the_compiled_rounds_agree_with_plain_numpy():
    random, follower = np.random.default_rng(0), DipFollower(KNOWN, TARGETS)
    spectra = (random.random((21, len(follower._wavenumbers))) + 0.1).astype(np.float32)
    data = (random.standard_normal((len(KNOWN), 21, 2)) @ [1, 1j]).astype(np.complex64)
    noise = np.geomspace(1e-3, 2, 21, dtype=np.float32)
    expected = plainly(follower._wavenumbers, spectra, data, noise, 7)
    found = *learn_and_krige(follower._waves, spectra, data, noise, (np.arange(21),) * 2, 7, TAPS, BESIDE), spectra
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=1e-4)


def test_a_faint_wavenumber_is_left_out_and_counted_as_missed(monkeypatch):
    values = np.zeros((2, len(KNOWN), 1, 16), np.complex64)
    values[0] = np.random.default_rng(0).standard_normal(values.shape[1:])
    values[1, ..., 2], values[1, ..., 9] = 1, 1e-3
    guesses, variances = DipFollower(KNOWN, TARGETS).predict(values, [1, 2], np.ones(2))
    assert snr(np.ones(3), guesses[1, :, 0, 2]) > 10 and not guesses[1, :, 0, 9].any()
    monkeypatch.setattr(dips, "SPARED", 0)
    all_guesses, all_variances = DipFollower(KNOWN, TARGETS).predict(values, [1, 2], np.ones(2))
    assert all_guesses[1, :, 0, 9].all() and np.all(variances[1] > all_variances[1])
