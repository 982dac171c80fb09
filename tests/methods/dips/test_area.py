import numpy as np
import pytest

from seispipe.methods.local.area import OverArea
from seispipe.methods.neighbours.kriging import BATCH, Covariance, Kriging
from seispipe.synthetic.survey import SyntheticSurvey

SURVEY = SyntheticSurvey((6, 6), (22, 22))
GEOMETRY, COVARIANCE = SURVEY.geometry, Covariance.guess(50)
LIVE, NEW = np.argwhere(SURVEY.live), np.argwhere(~SURVEY.live)
TARGETS = len(NEW) * 22 * 22


def records(seed):
    return np.random.default_rng(seed).standard_normal((len(LIVE), 22, 22, 4), np.float32).view(np.complex64)


def afresh(values, present):
    predictor = Kriging(GEOMETRY.positions(LIVE)[present.ravel()], COVARIANCE)
    return predictor.predict(values[present], GEOMETRY.positions(NEW)).reshape(len(NEW), 22, 22, 2)


@pytest.mark.parametrize(("kept_share", "found_again"), [(0, TARGETS), (0.5, TARGETS - BATCH), (1, 0)])
def test_kept_weights_are_not_found_again_and_give_the_same_bits(monkeypatch, kept_share, found_again):
    area, present = OverArea(GEOMETRY, LIVE, NEW, COVARIANCE, kept_share), np.ones((len(LIVE), 22, 22), bool)
    area.guess(records(0), present, [0, 1])
    expected, counts, find = afresh(records(1), present), [], Kriging.weights

    def counted(predictor, targets):
        counts.append(len(targets))
        return find(predictor, targets)

    monkeypatch.setattr(Kriging, "weights", counted)
    np.testing.assert_array_equal(area.guess(records(1), present, [2, 3]).values, expected)
    assert sum(counts) == found_again


def test_kept_weights_are_dropped_when_other_traces_are_present():
    area, present = OverArea(GEOMETRY, LIVE, NEW, COVARIANCE, 1), np.ones((len(LIVE), 22, 22), bool)
    area.guess(records(0), present, [0, 1])
    present[0, 3] = False
    np.testing.assert_array_equal(area.guess(records(0), present, [2, 3]).values, afresh(records(0), present))
