import warnings
from functools import cache
from typing import NamedTuple

import pytest
import xarray as xr

import seispipe
from seispipe.synthetic.survey import SyntheticSurvey

QUICK = {
    "rank": 6,
    "sweeps": 4,
    "damping": 1e-3,
    "smoothing": 10,
    "curvature": 0,
    "reciprocity": False,
    "balancing": 0,
    "weighting": 1,
}
FAULTS = {"samples": 64, "dt": 0.008, "burst_share": 0.03, "dead_share": 0.03}
KINDS = {
    "areal": ({"sources": (7, 5), "receivers": (12, 9)}, QUICK),
    "line": ({"sources": 14, "receivers": 40}, QUICK),
    "streamer": ({"sources": 16, "receivers": 14, "streamer": True}, QUICK),
    "model": ({"sources": (1, 12), "receivers": (1, 20)}, QUICK | {"output": "model"}),
    "factors": ({"sources": (6, 3), "receivers": (8, 4), "streamer": True}, QUICK | {"keep": "factors"}),
    "curvelet": ({"sources": 3, "receivers": 32, "live_share": 0.6}, {"method": "curvelet"}),
    "one shot": ({"sources": 1, "receivers": 24, "live_share": 1}, QUICK | {"rank": 1}),
}


class Reconstruction(NamedTuple):
    survey: SyntheticSurvey
    store: str
    before: xr.Dataset
    after: xr.Dataset


@pytest.fixture(scope="session")
def reconstructed(tmp_path_factory):
    """Makes a result of a dataset, and gives its path."""

    def make(dataset, name="result.zarr", **settings):
        store = str(tmp_path_factory.mktemp("qc") / name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seispipe.reconstruct(dataset, store=store, **(settings or QUICK))
        return store

    return make


@pytest.fixture(scope="session")
def run_of(reconstructed):
    @cache
    def run(kind):
        fields, settings = KINDS[kind]
        survey = SyntheticSurvey(**FAULTS, **fields)
        store = reconstructed(survey.dataset(), **settings)
        return Reconstruction(survey, store, survey.dataset(), seispipe.open_result(store).load())

    return run
