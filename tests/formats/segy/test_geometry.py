"""What an import makes of the stations' positions."""

import numpy as np
import pytest
import xarray as xr

from seispipe.formats.store.survey import open_survey
from tests.formats.segy.files import assert_same, imported, line, nodes, patch, round_trip, shoot, write


def off_their_pegs(error):
    rng = np.random.default_rng(0)
    pegs = nodes((12, 1), (50, 0), 12.5), nodes((30, 1), (25, 0))
    return shoot(*(at + rng.uniform(-error, error, (len(at), 2)) @ [1, 1j] for at in pegs), bearing=33)


def test_stations_off_their_pegs_keep_their_true_coordinates_and_the_move_is_reported(tmp_path):
    survey = off_their_pegs(3)
    summary, back = round_trip(write(tmp_path / "a.sgy", survey))
    assert_same(back, survey)
    assert summary.grid.shape == (12, 1, 30, 1)
    # The mean distance from the middle of a square is 0.765 of half its side.
    assert summary.moves["receivers"].mean == pytest.approx(0.765 * 3, rel=0.15)
    assert not summary.warnings


def test_a_move_by_much_of_a_cell_is_warned_of(tmp_path):
    survey = off_their_pegs(1)
    survey.receivers[survey.channels == 7] += 9 * np.exp(1j * np.radians(57))
    (warning,) = imported(write(tmp_path / "a.sgy", survey), layout="grid").warnings
    assert "receivers of 12 traces were moved by more than a quarter of a cell" in warning


def test_a_grid_too_coarse_for_the_channels_is_warned_of(tmp_path):
    assert (
        "36 traces fell in the same cell"
        in imported(write(tmp_path / "a.sgy", line()), receiver_spacing=20).warnings[-1]
    )


def test_different_shots_in_one_cell_are_warned_of(tmp_path):
    assert "different shots" in imported(write(tmp_path / "a.sgy", line()), source_spacing=40).warnings[-1]


def test_a_source_that_each_trace_gives_a_little_differently_is_one_shot(tmp_path):
    survey = patch(bearing=71)
    survey.sources = np.round(survey.sources + np.random.default_rng(0).uniform(-2, 2, (180, 2)) @ [1, 1j], 2)
    summary, back = round_trip(write(tmp_path / "a.sgy", survey))
    assert summary.grid.shape == (3, 3, 5, 4)
    assert_same(back, survey)


def test_feet_become_metres_in_the_store_and_feet_again_in_the_export(tmp_path):
    survey = line(bearing=20)
    _, back = round_trip(write(tmp_path / "a.sgy", survey, binary={(3255, "h"): 2}))
    np.testing.assert_allclose(np.diff(xr.open_zarr(tmp_path / "store.zarr").rec_x), 3.048)
    assert_same(back, survey)
    assert (tmp_path / "back.out").read_bytes()[3254:3256] == b"\0\2"


def test_regular_decimation_is_told_how_to_ask_for_infill_and_the_advice_works(tmp_path):
    path = write(tmp_path / "a.sgy", patch(bearing=77))
    assert imported(path).lines()[-1].endswith("--source-spacing 25")
    summary = imported(path, source_spacing="25")
    shots = xr.open_zarr(tmp_path / "store.zarr").live.any(["rec_x", "rec_y"]).values
    np.testing.assert_array_equal(np.argwhere(shots), 2 * np.argwhere(np.ones((3, 3))))
    assert summary.lines()[-1].endswith("9 recorded, 16 missing from the grid")


def test_traces_outside_a_given_range_are_left_out_and_counted(tmp_path):
    survey = line(origin=0)
    summary, back = round_trip(write(tmp_path / "a.sgy", survey), source_range="25,65")
    assert_same(back, survey[12:48])
    assert "36 live traces lie outside" in summary.warnings[0]


@pytest.mark.parametrize("spacing", [25, 37.5])
def test_a_streamers_store_follows_its_traces_and_wants_only_the_recorded_offsets(tmp_path, spacing):
    survey = shoot(nodes((150, 1), (spacing, 0)), nodes((6, 1), (25, 0), -260), bearing=100, towed=True, samples=250)
    survey.samples = np.random.default_rng(0).normal(size=survey.samples.shape).astype(np.float32)
    path = write(tmp_path / "a.sgy", survey[survey.records % 3 != 0])
    imported(path)
    assert sum(file.stat().st_size for file in (tmp_path / "store.zarr").rglob("*.*")) < 1.5 * path.stat().st_size
    axis = open_survey(tmp_path / "store.zarr").geometry.x
    np.testing.assert_allclose(
        axis.offsets[axis.wanted].reshape(-1, 6), np.tile(np.arange(-260, -134, 25), (150, 1)), atol=0.01
    )


def test_a_feathered_streamer_that_is_put_on_a_grid_is_a_line_with_a_warning(tmp_path):
    survey = shoot(nodes((40, 1), (25, 0)), nodes((40, 1), (12.5, 0), 100), towed=True, origin=0)
    feather = np.exp(1j * np.radians(4 + 3 * np.sin(survey.records / 7)))
    survey.receivers = np.round(survey.sources + (survey.receivers - survey.sources) * feather, 2)
    summary, back = round_trip(write(tmp_path / "a.sgy", survey), layout="grid")
    assert (summary.grid.shape[:2], summary.geometry.shot_shape) == ((40, 1), (40, 1))
    assert any("receivers" in warning for warning in summary.warnings)
    assert_same(back, survey)
