"""What the writer stores, plain xarray reads; and what xarray stores, the reader reads."""

import numpy as np
import pytest
import xarray as xr

from seispipe import InputError
from seispipe.formats.store.survey import open_survey
from seispipe.formats.store.writer import SurveyWriter
from seispipe.geometry.spreads import Axis, Geometry

TIME = 0.004 * np.arange(6)
SOURCES, RECEIVERS = 25.0 * np.arange(12), 25.0 * np.arange(16)
ROLLING = Axis.around(SOURCES, RECEIVERS, (np.repeat(np.arange(12), 4), np.add.outer(range(12), range(1, 5)).ravel()))


def line(values, **encoding):
    coords = {"src_x": SOURCES[: len(values)], "rec_x": RECEIVERS[: values.shape[1]], "time": TIME}
    dataset = xr.Dataset({"amplitude": (("src_x", "rec_x", "time"), values)}, coords)
    dataset["amplitude"].encoding = encoding
    return dataset


def test_a_rolling_shot_lands_at_its_receivers_and_only_a_finished_store_opens(tmp_path):
    geometry = Geometry(ROLLING, Axis.fixed(SOURCES[:2], RECEIVERS[:3]))
    writer = SurveyWriter.create(tmp_path / "a.zarr", geometry, TIME)
    traces = np.random.default_rng(0).random((4, 3, 6), np.float32)
    live = np.zeros((12, 2, 4, 3), bool)
    for shot in (1, 0), (6, 1), (11, 0):
        writer.write_shot(*shot, traces)
        live[shot] = True
    writer.write_mask("live", live)
    with pytest.raises(InputError, match="unfinished"):
        open_survey(tmp_path / "a.zarr")
    writer.finish()

    stored = xr.open_zarr(tmp_path / "a.zarr").load()
    np.testing.assert_array_equal(stored["amplitude"].sel(src_x=150, src_y=25, rec_x=slice(175, 250)), traces)
    np.testing.assert_array_equal(stored["live"], stored["amplitude"].any("time"))
    assert len(list((tmp_path / "a.zarr" / "amplitude").glob("c.*"))) <= 3 * 2
    survey = open_survey(tmp_path / "a.zarr")
    assert survey.geometry.shot_shape == (4, 3) and survey.live.sum() == 3
    np.testing.assert_array_equal(survey.shot(6, 1).traces, traces)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    ("kind", "encoding"),
    [("i2", {}), (float, {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}), (float, {"_FillValue": 0.0})],
    ids=str,
)
def test_packed_samples_and_fill_values_read_as_the_numbers_that_were_saved(kind, encoding, zarr_format, tmp_path):
    values = np.arange(-12, 24, dtype=kind).reshape(2, 3, 6)
    line(values, **encoding).to_zarr(tmp_path / "a.zarr", zarr_format=zarr_format, consolidated=False)
    gather = open_survey(tmp_path / "a.zarr").shot(0, 0)
    np.testing.assert_array_equal(gather.traces[:, 0], values[0])
    assert gather.present.all()


@pytest.mark.parametrize("extra", [{}, {"scale_factor": 0.5}], ids=str)
def test_uncompressed_shots_read_as_xarray_reads_them(extra, tmp_path):
    values = np.random.default_rng(0).random((4, 3, 6), np.float32)
    values[2] = 0
    stored = line(values, chunks=(1, 3, 6), compressors=None, _FillValue=None, **extra)
    backwards = {dim: slice(None, None, -1) for dim in stored.dims}
    stored.isel(backwards).to_zarr(tmp_path / "a.zarr", consolidated=False, write_empty_chunks=False)
    survey = open_survey(tmp_path / "a.zarr")
    assert (survey.volume._chunk_reader is None) == bool(extra)
    np.testing.assert_array_equal([survey.shot(sx, 0).traces[:, 0] for sx in range(4)], values)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_samples_whose_squares_leave_float32_are_still_live(scale):
    assert open_survey(line(np.full((2, 3, 6), scale, np.float32))).shot(1, 0).present.all()


def test_a_silent_trace_is_a_record_only_where_live_marks_that_very_trace():
    values = np.ones((2, 3, 6))
    values[0, 1] = 0
    by_shot = line(values).assign(live=("src_x", [True, True]))
    by_trace = line(values).assign(live=(("src_x", "rec_x"), np.ones((2, 3), bool)))
    assert not open_survey(by_shot).shot(0, 0).present[1, 0]
    assert open_survey(by_trace).shot(0, 0).present[1, 0]


def test_a_long_time_axis_in_float32_is_even():
    time = (0.001 * np.arange(200_000)).astype(np.float32)
    dataset = xr.Dataset({"amplitude": (("src_x", "rec_x", "time"), np.ones((1, 1, len(time))))})
    assert open_survey(dataset.assign_coords(src_x=[0], rec_x=[0], time=time)).volume.dt == pytest.approx(0.001)
