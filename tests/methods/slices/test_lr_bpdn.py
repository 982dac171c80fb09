import numpy as np
import pytest
import xarray as xr

from benchmarks.cases import suez_slice
from benchmarks.common import snr
from seispipe import complete_slice


def line():
    """Two events of a 2D line, of low rank by midpoint and offset, with half the shots live."""
    position = 10.0 * np.arange(60)
    offset, midpoint = position - position[:, None], (position + position[:, None]) / 2
    truth = 1e3 * (
        np.exp(0.03j * np.hypot(offset, 300)) + 0.5 * np.exp(0.02j * np.hypot(offset, 500) + 0.005j * midpoint)
    )
    live = xr.DataArray(np.random.default_rng(0).permutation(60) < 30, dims="src_x")
    return xr.DataArray(truth, {"src_x": position, "rec_x": position}), live


def test_given_sigma_is_met_in_the_data_s_unit():
    truth, live = line()
    sigma = 0.05 * np.linalg.norm(truth[live])
    result = complete_slice(truth.where(live), live, solver="spglr", rank=4, sigma=sigma, output="model")
    assert result.converged
    assert np.linalg.norm((result.data - truth)[live]) == pytest.approx(sigma, rel=0.01)


@pytest.mark.parametrize(("misfit", "works"), [("student", True), ("l2", False)])
def test_only_student_s_t_sees_through_shots_of_noise_blind(misfit, works):
    truth, live = line()
    noisy = truth.where(live)
    noisy[np.flatnonzero(live)[[4, 15, 22]]] = np.random.default_rng(1).normal(0, 2e4, (3, 60))
    result = complete_slice(noisy, live, solver="spglr", misfit=misfit, rank=4)
    assert (snr(truth[~live].values, result.data[~live].values) > 10) == works


def test_blind_estimate_does_not_flatter_and_the_records_are_kept():
    truth, live = line()
    result = complete_slice(truth.where(live), live, solver="spglr")
    # On so short a line the held-out shots are sorely missed, so the estimate is low.
    assert 10 < result.estimated_snr < snr(truth[~live].values, result.data[~live].values)
    np.testing.assert_array_equal(result.data[live], truth[live])


def test_gulf_of_suez_slice_reaches_the_paper_s_snr(shared_data):
    case = suez_slice("live_random")
    result = complete_slice(case.data, case.live, solver="spglr", rank=28, sigma=0.08 * np.linalg.norm(case.data))
    assert snr(case.truth, result.data.values) >= 17.5
