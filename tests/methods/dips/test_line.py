import numpy as np
import pytest

from benchmarks.common import snr
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import Line, Scatter, SurveyShape
from seispipe.methods.predictors.base import Prediction
from seispipe.methods.predictors.dips import Dips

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
    known, targets = (Geometry.line(axis).positions(np.argwhere(shots[:, None])) for shots in (live, ~live))
    predictor = Dips(Scatter(known, SurveyShape(25, line=Line(axis.source_spacing, 25))), targets, {})
    values, variances, _ = predictor.predict(data[live][..., bins].reshape(len(known), -1), bins)
    return Prediction(values.reshape(data[~live][..., bins].shape), variances.reshape(np.sum(~live), -1))


@pytest.mark.parametrize(("axis", "least"), [(TOWED, 30), (FIXED, 12), (BETWEEN_PEGS, 12)])
def test_aliased_shots_are_told_from_their_aliases_by_the_lower_frequencies(axis, least):
    live, truth = SHOTS % 2 == 0, plane_waves(axis)
    assert snr(truth[~live, ..., 15], guess(axis, live, truth).values[..., 15]) > least
    assert snr(truth[~live, ..., 15], guess(axis, live, truth, BINS[15:16]).values[..., 0]) < 3


def test_the_variance_is_the_size_of_the_error_and_grows_into_a_gap():
    live, random = (SHOTS < 17) | (SHOTS > 23), np.random.default_rng(0)
    spectrum = (
        random.standard_normal((128, 40, 1, 20, 2))
        @ [1, 1j]
        * np.exp(-np.abs(np.fft.fftfreq(128)) / 0.03)[:, None, None, None]
    )
    truth = np.fft.ifft(spectrum, axis=0)[:41].astype(np.complex64)
    made = guess(TOWED, live, truth)
    errors, variances = (np.abs(made.values - truth[~live]) ** 2).sum(axis=(1, 2, 3)), made.variances.sum(axis=1)
    np.testing.assert_allclose(10 * np.log10(variances / errors), 0, atol=3)
    assert variances.argmax() == 3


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


def test_a_line_that_bends_is_predicted_along_its_own_length():
    live, truth = SHOTS % 2 == 0, plane_waves(TOWED)
    straight = Geometry.line(TOWED).positions(np.argwhere(np.ones((41, 1))))
    bent = Positions(*(2000 * np.exp(1j * (x.real / 2000 - 2.1)) for x in (straight.sources, straight.receivers)))
    is_known, shape = np.repeat(live, 40), SurveyShape(25, line=Line(25, 25))
    known, wanted = truth[live].reshape(-1, 20), truth[~live].reshape(-1, 20)
    scores = [
        snr(wanted, Dips(Scatter(line[is_known], shape), line[~is_known], {}).predict(known, BINS).values)
        for line in (straight, bent)
    ]
    assert scores[1] > min(scores[0] - 1, 30)
