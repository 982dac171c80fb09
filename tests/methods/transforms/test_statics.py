import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import SurveyShape
from seispipe.methods.stations.terms import StationTerms
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.moveout.resampling import Moveout
from seispipe.methods.transforms.nmo import END_ZEROS, Nmo
from seispipe.methods.transforms.slicing import Slicing
from seispipe.methods.transforms.statics import with_refined_statics
from seispipe.methods.transforms.stations import StationCorrection
from tests.methods.samples import sample_of

DT = 0.008


def test_a_static_that_adjacent_shots_share_is_found_from_those_farther_away():
    sources = np.add.outer(200.0 * np.arange(4), 50j * np.arange(13)).ravel()
    receivers = np.add.outer(50.0 * np.arange(13), 200j * np.arange(4)).ravel()
    traces = Positions(np.repeat(sources, 52), np.tile(receivers, 52))
    unseen = np.where((sources.real == 200) & (np.abs(sources.imag - 300) < 60), 0.002, 0)
    arrivals = np.hypot(0.2 + 2e-5 * traces.midpoints.real, traces.distances / 2500) + np.repeat(unseen, 52)
    phase = (np.pi * 12 * (DT * np.arange(64) - arrivals[:, None])) ** 2
    records = ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)
    first = StationTerms(sources, np.full(52, 1e-9), np.ones(52), receivers, np.zeros(52), np.ones(52))
    axis = SliceAxis(samples=64, dt=DT, padding=2 * END_ZEROS, bins=(0, 37))
    slicing = Slicing(axis, (StationCorrection(first), Nmo(Moveout(1 / 2500))))

    refined = with_refined_statics(sample_of(traces, records, SurveyShape(50)), slicing).transforms[0].terms

    assert (refined.source_statics - unseen).std() < 0.5 * unseen.std()
    assert not refined.receiver_statics.any()
