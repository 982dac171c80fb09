"""The rule is given a residual of the test's own making, so the outliers are known and no fit is involved."""

import numpy as np
import pytest

from benchmarks.cases import synthetic_slice
from benchmarks.methods.accuracy import struck_by_outliers
from seispipe import complete_slice
from seispipe.methods.slices.solution import Slice
from seispipe.methods.slices.solve import prepare
from seispipe.settings import Settings
from seispipe.synthetic.survey import SyntheticSurvey

SURVEY = SyntheticSurvey(sources=(6, 6), receivers=(16, 16))
SHOT = 4


@pytest.fixture
def problem():
    """Every record has the modulus 1."""
    ones = np.ones((SURVEY.live.sum(), 16, 16), np.complex64)
    return prepare(Slice(SURVEY.geometry, SURVEY.live, lambda _: ones), Settings())


@pytest.fixture
def residual(problem):
    """Gaussian, with a median modulus of 0.024."""
    noise = np.random.default_rng(0).standard_normal((*problem.shots.values.shape, 2)) @ [0.02, 0.02j]
    return noise.astype(np.complex64)


def found(problem, residual):
    return problem.outliers().find(problem.layout.observed(), residual.ravel()).reshape(residual.shape)


def test_a_lone_spike_is_rejected_and_gaussian_noise_is_not(problem, residual):
    residual[SHOT, 5, 9] = 0.4
    assert np.argwhere(found(problem, residual)).tolist() == [[SHOT, 5, 9]]


def test_a_patch_that_fits_badly_is_kept_unless_its_records_are_loud(problem, residual):
    patch = SHOT, slice(4, 8), slice(None)
    residual[patch] = 0.4
    assert not found(problem, residual).any()
    residual[patch] = problem.shots.values[patch] = 20
    rejected = found(problem, residual)
    assert rejected[patch].all() and rejected.sum() == 4 * 16


def test_a_miss_that_is_negligible_beside_the_records_is_kept(problem, residual):
    residual *= 1e-3
    residual[SHOT, 5, 9] = 0.02
    assert not found(problem, residual).any()


@pytest.mark.parametrize(("miss", "rejected"), [(0.3, 0), (1.0, 16 * 16)])
def test_a_whole_shot_goes_only_if_the_model_explains_little_of_it(problem, residual, miss, rejected):
    residual[SHOT] = miss
    assert found(problem, residual).sum() == rejected


def test_a_residual_is_judged_beside_those_of_its_own_offset(problem, residual):
    rings = problem.rings.index
    is_near = rings <= np.quantile(rings, 0.2)
    residual[is_near] *= 8
    near, far = (tuple(np.argwhere(rings == ring)[0]) for ring in (rings.min(), int(np.median(rings))))
    residual[near] = residual[far] = 0.4
    assert np.argwhere(found(problem, residual)).tolist() == [list(far)]


def test_an_offset_that_is_loud_in_every_shot_is_signal_and_a_lone_burst_is_not():
    x, y = (axis.offsets for axis in (SURVEY.geometry.x, SURVEY.geometry.y))
    offsets = np.array([x[sx][:, None] + 1j * y[sy] for sx, sy in np.argwhere(SURVEY.live)])
    spacing = SURVEY.geometry.x.receiver_spacing
    is_loud = np.isclose(offsets, offsets.flat[np.abs(offsets - spacing * (4 + 1j)).argmin()])
    records = np.where(is_loud, 12, 1).astype(np.complex64)
    records[SHOT, 1, 1] = 12
    problem = prepare(Slice(SURVEY.geometry, SURVEY.live, lambda _: records), Settings())
    assert is_loud.sum() == len(records)
    assert np.argwhere(problem.rejected)[:, 1:].tolist() == [[1, 1]]


@pytest.mark.parametrize(("share", "size"), [(0.05, 0.2), (0.1, 10)])
def test_outliers_cost_little_more_than_if_their_traces_were_known_to_be_dead(share, size):
    clean = synthetic_slice(5, sources=(10, 10), receivers=(20, 20), live_share=0.5)
    struck = struck_by_outliers(clean, share, size, seed=0)
    given = {"rank": 16, "damping": 1e-5, "smoothing": 10, "reciprocity": True}
    known, blind, unguarded = (
        clean.score(complete_slice(data, clean.live, sigma=sigma, **given))
        for data, sigma in ((struck.data.where(struck.data == clean.data), 0), (struck.data, "auto"), (struck.data, 0))
    )
    assert blind > known - 1 > unguarded


def test_the_model_does_not_keep_an_outlier_that_the_screening_missed(monkeypatch):
    case = synthetic_slice(8, sources=(8, 8), receivers=(16, 16), samples=128, live_share=0.6)
    place, errors = (*np.argwhere(case.live.values)[7], 3, 12), np.zeros(case.truth.shape, complex)
    errors[place] = np.abs(case.truth).max()
    nothing = np.zeros((case.live.values.sum(), 16, 16), bool)
    monkeypatch.setattr("seispipe.methods.slices.problem.screen", lambda *_: (nothing, 0))
    result = complete_slice(case.plus(errors).data, case.live, rank=30, damping=1e-5, smoothing=3)
    assert result.rejected.values[place]
    assert abs(result.data.values[place] - case.truth[place]) < 0.2 * abs(errors[place])
