from functools import cache

import numpy as np
import pytest
import xarray as xr

import seispipe
from seispipe.synthetic.survey import SyntheticSurvey

GIVEN = {"rank": 12, "damping": 1e-4, "smoothing": 10}


@cache
def recorded(size):
    """A slice whose receivers' x descends, its live shots, and its receivers' terms."""
    survey, generator = SyntheticSurvey((10, 10), (10, 10), receiver_spacing=50), np.random.default_rng(0)
    sources, receivers = np.exp(size * generator.standard_normal((2, 10, 10, 2)) @ [1, 1j])
    coords = dict.fromkeys(("src_x", "src_y", "rec_x", "rec_y"), survey.geometry.x.sources)
    values = survey.slice(6.0) * np.multiply.outer(np.where(survey.live, sources, 1), receivers)
    truth = xr.DataArray(values.astype(np.complex64), coords).isel(rec_x=slice(None, None, -1))
    return truth, xr.DataArray(survey.live, dims=truth.dims[:2]), receivers[::-1]


def completed(size, **settings):
    truth, live, _ = recorded(size)
    result, new = seispipe.complete_slice(truth.where(live, 0), live, **settings), truth.values[~live]
    return result, 20 * np.log10(np.linalg.norm(new) / np.linalg.norm(result.data.values[~live] - new))


@pytest.fixture(scope="module")
def with_terms():
    return completed(0.25, **GIVEN)


def test_new_shots_get_the_receivers_terms_and_none_of_their_own(with_terms):
    (result, snr), (_, live, receivers) = with_terms, recorded(0.25)
    assert snr > completed(0.25, stations="off", **GIVEN)[1] + 8
    assert np.log(result.receiver_terms.values / receivers).std() < 0.12
    assert (result.source_terms.values[~live] == 1).all()
    assert abs(result.estimated_snr - snr) < 4


def test_the_records_come_back_untouched(with_terms):
    truth, live, _ = recorded(0.25)
    np.testing.assert_array_equal(with_terms[0].data.values[live], truth.values[live])


def test_the_settings_repeat_the_result(with_terms):
    result = with_terms[0]
    np.testing.assert_array_equal(completed(0.25, **result.settings)[0].data, result.data)


def test_a_clean_slice_has_no_terms():
    result = completed(0, **GIVEN)[0]
    assert result.settings.stations == "off"
    assert (result.receiver_terms == 1).all()
