from dataclasses import replace

import numpy as np
import pytest

from seispipe.geometry.table.positions import Positions
from seispipe.methods.stations import sample
from tests.methods.stations.planted import STATICS, planted


@pytest.mark.parametrize("size", [1, 2])
def test_planted_statics_and_gains_are_found(size):
    survey = planted(size, size)
    assert survey.misses(survey.found()).max() < 0.45 * size


@pytest.mark.parametrize("feathered", [False, True])
def test_a_clean_survey_has_no_terms(feathered):
    assert planted(0, 0, feathered).found() is None


@pytest.mark.parametrize("shots", [0, 1])
def test_a_kind_of_station_without_terms_gets_none(shots):
    survey = planted(shots, 1 - shots)
    misses = survey.misses(survey.found()).reshape(2, 2)
    assert misses[1 - shots].max() < 0.4
    assert not misses[shots].any()


def test_a_feathered_streamer_has_terms_for_its_shots_alone():
    survey = planted(1, 0, feathered=True)
    found = survey.found()
    assert not len(found.receivers)
    assert np.std(found.source_statics - survey.terms.source_statics) < 0.5 * STATICS


def test_bursts_and_dead_traces_do_not_sway_the_terms_and_noise_is_no_gain():
    survey, generator = planted(), np.random.default_rng(2)
    luck, noisy_station = generator.random(len(survey.traces)), survey.terms.receivers[20]
    struck = (luck < 0.03) | (survey.positions.receivers == noisy_station)
    survey.traces[struck] += 5 * survey.traces.max() * generator.standard_normal(survey.traces[struck].shape)
    survey.traces[luck > 0.9] = 0
    found = survey.found()
    assert survey.misses(found).max() < 0.5
    assert (found.receiver_statics[20], found.receiver_gains[20]) == (0, 1)


def test_turning_the_survey_changes_the_terms_by_far_less_than_their_size():
    survey, turn = planted(), np.exp(2.5j)
    turned = Positions(survey.positions.sources * turn + 5e5, survey.positions.receivers * turn + 5e5)
    order = turned.sorted_order()
    other = replace(survey, positions=turned[order], traces=survey.traces[order])
    difference = survey.found().of_traces(survey.positions)[0] - other.found().of_traces(turned)[0]
    assert difference.std() < 0.25 * STATICS


def test_a_survey_in_tiles_gets_its_terms_too(monkeypatch):
    monkeypatch.setattr(sample, "TILE", 72)
    monkeypatch.setattr(sample, "CORE", 48)
    survey = planted()
    assert survey.misses(survey.found()).max() < 0.5


@pytest.mark.parametrize(
    ("rows", "loudness"), [(slice(1), 1), (slice(48), 1), (slice(None, None, 48), 1), (slice(None), 0)]
)
def test_a_survey_too_small_or_silent_has_no_terms(rows, loudness):
    survey = planted()
    assert replace(survey, positions=survey.positions[rows], traces=loudness * survey.traces[rows]).found() is None
