import numpy as np
import pytest

from seispipe.methods.faults.stations import find_faulty_channels
from seispipe.synthetic.survey import SyntheticSurvey

SURVEYS = {
    "streamer": SyntheticSurvey(30, 32, 256, source_spacing=25, streamer=True, live_share=1),
    "fixed line": SyntheticSurvey(30, 32, 256, source_spacing=25, live_share=1),
    "carpet": SyntheticSurvey((5, 5), (12, 12), live_share=1),
}


def gains_found(survey, gains, noise=0.0):
    """Multiply each shot's channels by these gains, and return the factors that are found, as (shot, channel)."""
    shots = np.argwhere(survey.live)
    records = np.array([survey.shot(*shot).reshape(len(gains), -1) for shot in shots])
    records += noise * records.std(axis=2, keepdims=True) * np.random.default_rng(0).standard_normal(records.shape)
    records, positions = (records * gains[:, None]).reshape(-1, survey.samples), survey.geometry.positions(shots)
    found = find_faulty_channels(positions, records.__getitem__, survey.samples, survey.geometry.is_line)
    return found.at(positions).reshape(len(shots), -1)


@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("name", SURVEYS)
def test_a_reversed_and_a_weak_channel_are_undone_in_every_shot(name, noise):
    survey = SURVEYS[name]
    gains = np.ones(np.prod(survey.geometry.shot_shape))
    gains[[40, 103] if name == "carpet" else [9, 21]] = -1, 0.2
    found = gains_found(survey, gains, noise)
    np.testing.assert_array_equal(found[:, gains == 1], 1)
    np.testing.assert_allclose(found * gains, 1, atol=0.08)


def test_geophones_that_merely_differ_are_left_alone():
    gains = np.random.default_rng(1).uniform(0.55, 1.45, 32)
    assert (gains_found(SURVEYS["fixed line"], gains, 0.3) == 1).all()


def test_a_sound_channel_between_two_reversed_ones_is_not_turned_over():
    gains = np.ones(32)
    gains[[12, 16]] = -1
    assert (gains_found(SURVEYS["streamer"], gains)[:, gains == 1] == 1).all()
