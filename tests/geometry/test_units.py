"""A unit is converted or refused, alike in a store and in a Dataset."""

import numpy as np
import pytest
import xarray as xr

from seispipe import InputError, complete_slice
from seispipe.formats.store.volume import open_volume

DIMS = "src_x", "rec_x", "time"
STEPS = np.arange(4)


@pytest.fixture(params=["dataset", 2, 3])
def opened(request, tmp_path):
    def open_with(**coords):
        dataset = xr.Dataset({"amplitude": (DIMS, np.ones((4, 4, 4)))}, dict.fromkeys(DIMS, STEPS) | coords)
        if request.param == "dataset":
            return open_volume(dataset)
        dataset.to_zarr(tmp_path / "a.zarr", zarr_format=request.param, consolidated=False)
        return open_volume(tmp_path / "a.zarr")

    return open_with


@pytest.mark.parametrize(
    "time",
    [
        0.004 * STEPS,
        *(("time", 4 * STEPS, {"units": unit}) for unit in ("ms", "msec", "millisecond", "Milliseconds", "[ms]")),
        ("time", 4 * STEPS, {"Unit": "MS"}),
        ("time", 4000 * STEPS, {"units": "µs"}),
        ("time", 0.004 * STEPS, {"units": "secs"}),
        ("time", 4 * STEPS, {"units": "ms since the shot"}),
        ("time", 900 + 4 * STEPS, {"units": "milliseconds since 2024-05-01 12:00"}),
        4 * STEPS * np.timedelta64(1, "ms"),
        np.datetime64("2024-05-01T12:00:00.250") + 4 * STEPS * np.timedelta64(1, "ms"),
    ],
    ids=lambda time: str(time[-1]),
)
def test_four_milliseconds_are_four_milliseconds(time, opened):
    np.testing.assert_allclose(opened(time=time).time, [0, 0.004, 0.008, 0.012])


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("m", 1), ("Meters", 1), ("", 1), ("km", 1000), ("ft", 0.3048), ("Feet", 0.3048), ("US_survey_foot", 0.30480061)],
)
def test_positions_become_metres(unit, metres, opened):
    coords = opened(src_x=("src_x", STEPS, {"units": unit})).labels.coords
    np.testing.assert_allclose(coords["src_x"], metres * STEPS, rtol=1e-8)
    np.testing.assert_array_equal(coords["rec_x"], STEPS)


@pytest.mark.parametrize(
    ("dim", "unit"), [("time", "m"), ("time", "samples"), ("time", "Hz"), ("rec_x", "degrees_east"), ("src_x", "ms")]
)
def test_any_other_unit_is_refused(dim, unit, opened):
    with pytest.raises(InputError, match=f"(?i)`{dim}` is in '{unit}'.*set its `units`"):
        opened(**{dim: (dim, STEPS, {"units": unit})})


def test_a_slice_with_sources_in_kilometres_is_completed_as_one_in_metres():
    at = 250.0 * np.arange(12)
    values = np.exp(1j * np.hypot(at[:, None] - at, 900) / 400) * (np.arange(12) % 3 > 0)[:, None]
    data = xr.DataArray(values, {"src_x": at, "rec_x": at})
    in_km = data.assign_coords(src_x=("src_x", at / 1000, {"units": "km"}))
    np.testing.assert_array_equal(complete_slice(in_km).data.values, complete_slice(data).data.values)
