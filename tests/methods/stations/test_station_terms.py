from dataclasses import replace

import numpy as np
import pytest

from seispipe.geometry.table.positions import Positions
from seispipe.methods.stations.terms import StationTerms
from seispipe.qc.plots.stations import draw_station_terms
from tests.methods.stations.planted import DT, line, planted

TIME = DT * np.arange(128)
TERMS = StationTerms(*map(np.array, ([0j], [0.011], [2.0], [50 + 0j, 90 + 0j], [0.002, -0.02], [1.5, 0.5])), 1.0)
BOTH = Positions(np.zeros(2, complex), TERMS.receivers)


def share(error, truth):
    return np.linalg.norm(error) / np.linalg.norm(truth)


def loud_at_the_end():
    return np.tile(np.clip(TIME - 0.3, 0, None) * np.sin(2 * np.pi * 17 * TIME), (2, 1))


def test_removing_the_planted_terms_gives_the_clean_traces():
    survey, clean = planted(), line()[1]
    assert share(survey.terms.removed(survey.traces, survey.positions, DT) - clean, clean) < 0.01


def test_applying_undoes_removing_though_the_record_ends_loud():
    traces = loud_at_the_end()
    assert share(TERMS.applied(TERMS.removed(traces, BOTH, DT), BOTH, DT) - traces, traces) < 0.01


def test_a_loud_end_does_not_wrap_round_to_the_start():
    for shift in (TERMS.applied, TERMS.removed):
        assert not shift(loud_at_the_end(), BOTH, DT)[:, :15].any()


def test_a_new_station_has_no_terms_and_one_within_the_tolerance_has_its_own():
    statics, gains = TERMS.of_traces(Positions(np.array([20, 0.5j, 20]), np.array([50.5, 70, 70 + 0j])))
    assert (statics.tolist(), gains.tolist()) == ([0.002, 0.011, 0], [1.5, 2, 1])


def test_terms_come_back_from_a_file(tmp_path):
    np.savez(tmp_path / "terms.npz", **TERMS.arrays())
    with np.load(tmp_path / "terms.npz") as arrays:
        np.testing.assert_equal(vars(StationTerms.from_arrays(arrays)), vars(TERMS))


def test_the_note_gives_the_sizes():
    note = replace(TERMS, receiver_statics=np.zeros(2), receiver_gains=np.ones(2)).note
    assert "statics of 11 ms and gains of 6 dB at the shots, and none at the receivers" in note


def test_a_line_is_drawn_as_curves():
    statics, _ = draw_station_terms(TERMS).axes
    assert [curve.get_ydata().tolist() for curve in statics.lines] == [[11], [2, -20]]


@pytest.mark.parametrize("receivers", [0, 2])
def test_an_area_is_drawn_as_maps(receivers):
    kept = (each[:receivers] for each in (TERMS.receivers, TERMS.receiver_statics, TERMS.receiver_gains))
    figure = draw_station_terms(StationTerms(np.array([0, 80, 80j]), np.array([1, 2, 3]) / 1000, np.ones(3), *kept))
    assert [axes.collections[0].get_array().tolist() for axes in figure.axes[:2]] == [[1, 2, 3], [2, -20][:receivers]]
