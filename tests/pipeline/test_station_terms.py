import numpy as np
import pytest
import xarray as xr

import seispipe
from benchmarks.common import snr
from seispipe.qc import plots
from tests.methods.stations.planted import DT, planted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LOST = np.arange(48) % 8 == 3
LIGHT = {"rank": 12, "sweeps": 6, "smoothing": 10, "window": "off", "fmax": 30}


@pytest.mark.slow
def test_new_shots_get_the_receivers_terms_and_records_keep_their_own(tmp_path):
    records, truth = (planted(shots).traces.reshape(48, 48, -1) for shots in (1.0, 0.0))
    coords = {"src_x": 25.0 * np.arange(48), "rec_x": 25.0 * np.arange(48), "time": DT * np.arange(128)}
    survey = xr.Dataset({"amplitude": (list(coords), records), "live": ("src_x", ~LOST)}, coords)

    made = seispipe.reconstruct(survey, store=tmp_path / "out.zarr", **LIGHT)["amplitude"].values
    plain = seispipe.reconstruct(survey, stations="off", **LIGHT)["amplitude"].values

    np.testing.assert_array_equal(made[~LOST], records[~LOST])
    assert snr(truth[LOST], made[LOST]) > snr(truth[LOST], plain[LOST]) + 5
    assert plots.station_terms(tmp_path / "out.zarr").get_suptitle() == "Station terms"
