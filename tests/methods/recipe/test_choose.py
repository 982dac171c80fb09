"""The recipe of a small survey over one earth, and the reasons for what it leaves out."""

import numpy as np
import pytest

from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import SurveyShape
from seispipe.methods.predictors.order import PREDICTORS
from seispipe.methods.recipe.choose import TOO_SHORT, choose_recipe
from seispipe.methods.recipe.steps import WINDOWS
from seispipe.methods.recipe.trial import RecipeTrial, TrialScore
from seispipe.methods.transforms.band import whole_record
from seispipe.methods.transforms.nmo import Nmo
from seispipe.methods.transforms.offset_gain import OffsetGain
from seispipe.methods.transforms.order import TRANSFORMS
from tests.methods.samples import sample_of

DT = 0.008
SOURCES = np.add.outer(200.0 * np.arange(3), 60j * np.arange(9)).ravel()
RECEIVERS = np.add.outer(60.0 * np.arange(9), 200j * np.arange(3)).ravel()
TRACES = Positions(np.repeat(SOURCES, len(RECEIVERS)), np.tile(RECEIVERS, len(SOURCES)))
ARRIVALS = np.hypot(np.add.outer(5e-5 * TRACES.midpoints.real, [0.2, 0.38, 0.55]), TRACES.distances[:, None] / 1600)
PHASES = (np.pi * 14 * (DT * np.arange(96) - ARRIVALS[..., None])) ** 2
# The floor keeps the quiet start from being zero, which would be a mute.
RECORDS = ((1 - 2 * PHASES) * np.exp(-PHASES)).sum(axis=1) + 1e-12


def recipe_of(**settings):
    sample = sample_of(TRACES, RECORDS, SurveyShape(60), **settings)
    return choose_recipe(sample, whole_record([sample.traces], DT, sample.settings)[0])


def test_every_step_is_either_taken_or_left_out_with_a_reason():
    recipe, slicing = recipe_of()
    taken = [*recipe.transforms, *recipe.predictors, *[WINDOWS] * bool(slicing.axis.hop)]
    tried = [name for name, kind in TRANSFORMS.items() if kind.is_tried]
    offered = set(PREDICTORS) - {"Radon", "local spectra"}
    assert sorted([*taken, *recipe.left_out]) == sorted([*tried, *offered, WINDOWS])
    assert Nmo.name in recipe.transforms and 1 / slicing.transforms[0].moveout.slowness == pytest.approx(1600, rel=0.15)
    assert "Left out dips, shot filters: the survey is no 2D line of shots." in recipe.omissions


def test_a_transform_that_makes_held_out_shots_worse_is_left_out(monkeypatch):
    rough = OffsetGain(np.arange(0, 1000.0, 10), np.random.default_rng(0).uniform(1, 30, 100), balancing=1.0)
    monkeypatch.setattr(OffsetGain, "fit", lambda sample, slicing: slicing.using(rough))
    recipe, slicing = recipe_of(moveout="off", stations="off")
    assert not slicing.transforms and recipe.left_out[OffsetGain.name].startswith("held-out shots gained -")
    assert recipe.left_out[Nmo.name] == "moveout is off" and recipe.left_out["station terms"] == "stations is off"


def test_a_gain_that_is_fitted_with_the_moveout_is_judged_by_itself(monkeypatch):
    rough = OffsetGain(np.arange(0, 1000.0, 10), np.random.default_rng(0).uniform(1, 1.04, 100), balancing=1.0)
    fit = Nmo.fit
    monkeypatch.setattr(Nmo, "fit", lambda sample, slicing: fit(sample, slicing).using(rough))
    recipe, _ = recipe_of(stations="off")
    assert recipe.transforms == [Nmo.name] and recipe.left_out[OffsetGain.name].startswith("held-out shots gained -")


@pytest.mark.parametrize(("loss", "is_taken"), [(0.5, True), (3, False)])
def test_only_a_clear_loss_in_the_trial_overrules_the_search_for_a_moveout(monkeypatch, loss, is_taken):
    def score(trial, slicing, whole):
        signal = np.ones((1, 1))
        return TrialScore(signal, 0.01 * signal * 10 ** (loss / 10 * (Nmo.name in slicing.names)), signal[0], {})

    monkeypatch.setattr(RecipeTrial, "score", score)
    assert (Nmo.name in recipe_of(stations="off", balancing=0)[0].transforms) == is_taken


@pytest.mark.parametrize("window", ["off", 0.768, 5])
def test_a_window_as_long_as_the_record_is_the_whole_record(window):
    recipe, slicing = recipe_of(window=window, moveout="off", balancing=0)
    assert not slicing.axis.hop and WINDOWS in recipe.left_out


def test_a_given_window_is_taken():
    assert recipe_of(window=0.16, moveout="off", balancing=0)[1].axis.window_seconds == pytest.approx(0.16)


def test_windows_are_not_tried_in_a_narrow_band():
    assert recipe_of(fmin=13, fmax=15, moveout="off", balancing=0)[0].left_out[WINDOWS] == TOO_SHORT
