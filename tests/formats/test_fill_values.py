"""Stores of Zarr format 2 as zarr-python writes them, with a fill value of 0."""

import numpy as np
import pytest
import xarray as xr
import zarr

from seispipe import InputError
from seispipe.formats.store.survey import open_survey

SAMPLES = np.arange(48, dtype="f4").reshape(3, 4, 4) % 5
COORDS = {"src_x": 25 * np.arange(3), "rec_x": 25.0 * np.arange(-1, 3), "time": 0.004 * np.arange(4)}


def write(path, samples, live=None):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    arrays = {dim: ([dim], values) for dim, values in COORDS.items()} | {"amplitude": (list(COORDS), samples)}
    for name, (dims, values) in (
        arrays | ({} if live is None else {"live": (list(COORDS)[: live.ndim], live)})
    ).items():
        group.create_array(name, data=values, fill_value=0, attributes={"_ARRAY_DIMENSIONS": dims})
    return path


@pytest.mark.filterwarnings("ignore:xarray opened")
@pytest.mark.parametrize(
    "as_given", [str, lambda path: xr.open_zarr(path, consolidated=False)], ids=["path", "dataset"]
)
@pytest.mark.parametrize("live", [np.array([True, False, True]), np.array([[1, 1, 1, 1], [0] * 4, [1] * 4], bool)])
def test_zeros_in_coordinates_samples_and_live_are_values(as_given, live, tmp_path):
    survey = open_survey(as_given(write(tmp_path / "a.zarr", SAMPLES, live)))
    for dim, values in COORDS.items():
        np.testing.assert_array_equal(survey.volume.labels.coords[dim], values)
    assert survey.live.ravel().tolist() == [True, False, True]
    np.testing.assert_array_equal(survey.shot(2, 0).traces[:, 0], SAMPLES[2])


def test_a_real_nan_stays_one(tmp_path):
    samples = SAMPLES.copy()
    samples[0, 1] = samples[2, 3, 1] = np.nan
    survey = open_survey(write(tmp_path / "a.zarr", samples, np.ones((3, 4), bool)))
    assert survey.shot(0, 0).present.ravel().tolist() == [True, False, True, True]
    with pytest.raises(InputError, match="is NaN"):
        survey.shot(2, 0)


def test_a_dataset_whose_nans_can_no_longer_be_told_from_its_zeros_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="mask_and_scale=False"):
        open_survey(xr.open_zarr(write(tmp_path / "a.zarr", SAMPLES), consolidated=False))
    unmasked = xr.open_zarr(tmp_path / "a.zarr", consolidated=False, mask_and_scale=False)
    np.testing.assert_array_equal(open_survey(unmasked).shot(1, 0).traces[:, 0], SAMPLES[1])
