"""When an import keeps the true positions, in a trace table."""

import numpy as np
import pytest

from tests.formats.segy.files import assert_same, imported, nodes, round_trip, shoot, write

FIRED = np.delete(np.arange(16), [3, 7, 8, 12])
LINE = nodes((32, 1), (25, 0))
UNGRIDDED = {
    "skids": (50 * FIRED + 15j + 40j * np.isin(FIRED, (5, 6)), LINE),
    "crossing lines": (
        np.r_[nodes((15, 1), (50, 0), 25 + 375j), nodes((1, 15), (0, 50), 375)],
        nodes((8, 8), (100, 100)),
    ),
    "moved-up sweeps": (np.add.outer(50.0 * FIRED, [0, 3, 6]).ravel() + 0j, LINE),
    "twin receivers": (50 * FIRED + 0j, np.r_[LINE, 100.01]),
    "crooked": (50 * FIRED + 60j * np.sin(FIRED / 3), LINE + 60j * np.sin(LINE.real / 150)),
}


@pytest.mark.parametrize("name", UNGRIDDED)
def test_a_survey_that_fits_no_grid_keeps_every_trace_and_coordinate(tmp_path, name):
    survey = shoot(*UNGRIDDED[name], bearing=60)
    summary, back = round_trip(write(tmp_path / "a.sgy", survey))
    assert summary.to_json()["layout"] == "table"
    assert_same(back, survey)
    if name != "crossing lines":
        assert summary.lines()[-1].endswith(", 4 missing")


def test_skidded_shots_leave_a_2d_line_and_are_warned_of(tmp_path):
    summary = imported(write(tmp_path / "a.sgy", shoot(*UNGRIDDED["skids"], bearing=60)))
    assert summary.to_json()["line"]
    assert "2 shots of the 2D line skidded 40 m off it" in summary.warnings[0]


def test_a_streamer_in_whole_metres_keeps_its_group_interval(tmp_path):
    survey = shoot(6.25 * FIRED + 0j, nodes((48, 1), (-3.125, 0), -25), towed=True)
    summary = imported(write(tmp_path / "a.sgy", survey, scalar=1))
    assert summary.geometry.shot_shape == (48, 1)
    assert summary.grid.x.receivers.spacing == pytest.approx(3.125, abs=0.005)


def test_a_given_grid_keeps_the_nearest_of_two_distinct_traces_and_never_their_mean(tmp_path):
    survey = shoot(50 * FIRED + 0j, np.r_[LINE, 108])
    _, back = round_trip(write(tmp_path / "a.sgy", survey), receiver_spacing=25)
    assert_same(back, survey[survey.channels <= 32])
