"""What a run does with its recipe: on a grid in tiles, and with a predictor that was only registered."""

from dataclasses import replace

import numpy as np
import pytest

import seispipe
from benchmarks.common import snr
from seispipe.formats.opening import read_result
from seispipe.methods.predictors.base import Prediction, Predictor
from seispipe.methods.predictors.order import PREDICTORS
from seispipe.pipeline.grid import tiling
from seispipe.qc.verdict import verdict
from tests.pipeline.surveys import AREAL
from tests.pipeline.tables.surveys import QUICK, TIME, columns, earth, land, table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
def test_a_grid_in_tiles_gets_the_same_steps_and_about_the_same_result(tmp_path, monkeypatch):
    survey = replace(AREAL, sources=(10, 8), receivers=(14, 12), direct_wave=False)
    truth, scores = survey.dataset(truth=True)["amplitude"].values, {}
    monkeypatch.setattr(tiling, "UNTILED_TRACES", 0)
    monkeypatch.setattr(tiling, "BOX_TRACES", 2000)
    for tile in ("off", "auto"):
        result = seispipe.reconstruct(survey.dataset(), store=tmp_path / tile, tile=tile, window=0.25, fmax=25)
        scores[tile] = snr(truth[~survey.live], result["amplitude"].values[~survey.live])
    whole, tiled = (read_result(tmp_path / tile).log for tile in scores)
    assert "The predictors worked in 8 tiles of shots and channels." in verdict(tiled).facts
    assert tiled.recipe == whole.recipe and tiled.window and tiled.shares["kriging"] > 0.1
    assert tiled.counts == whole.counts and scores["auto"] == pytest.approx(scores["off"], abs=0.5)


def test_a_registered_predictor_that_is_right_takes_over_and_the_summary_says_so(tmp_path, monkeypatch):
    whole = land()
    lost = np.isin(whole.records, (6, 14))

    class Oracle(Predictor):
        name, why_not = "oracle", staticmethod(lambda sample: None)

        def predict(self, values, bins):
            return Prediction(np.fft.rfft(earth(self.targets.sources, self.targets.receivers))[:, bins].astype("c8"))

    monkeypatch.setitem(PREDICTORS, Oracle.name, Oracle)
    monkeypatch.setattr("seispipe.geometry.table.positions.Positions.in_frame", lambda traces, frame: traces)
    plain = QUICK | {"fmax": 0.5 / TIME[1], "fmin": 0, "window": "off", "balancing": 0, "stations": "off"}
    targets = columns(whole.sources, whole.receivers)[lost]
    result = seispipe.reconstruct(table(whole[~lost]), targets=targets, store=tmp_path / "a.zarr", **plain)
    facts = verdict(read_result(tmp_path / "a.zarr").log).facts
    assert snr(whole.samples[lost], result.amplitude.values) > 50
    assert any("oracle 100%" in fact for fact in facts) and "Left out NMO correction: moveout is off." in facts
