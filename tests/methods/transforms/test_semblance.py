import numpy as np
import pytest

from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import SurveyShape
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.moveout.resampling import Moveout
from seispipe.methods.transforms.moveout.semblance import KNOTS, VelocityAnalysis
from seispipe.methods.transforms.nmo import Nmo
from seispipe.methods.transforms.slicing import Slicing
from tests.methods.samples import sample_of

DT, SAMPLES, EVENTS = 0.008, 200, np.array([0.45, 0.7, 0.95, 1.2])
MIDPOINTS, OFFSETS = (each.ravel() for each in np.meshgrid(12.5 * np.arange(1000), 40.0 * np.arange(1, 25)))
POSITIONS = Positions(MIDPOINTS - OFFSETS / 2 + 0j, MIDPOINTS + OFFSETS / 2 + 0j)


def true_velocities(midpoints, lateral):
    """As (midpoint, event). No straight line in time runs through them."""
    return np.array([2000, 2230, 2310, 2560]) * (1 + lateral * (midpoints[:, None] / MIDPOINTS.max() - 0.5))


def analysed(lateral):
    arrivals = np.hypot(EVENTS, OFFSETS[:, None] / true_velocities(MIDPOINTS, lateral))
    phases = (np.pi * 18 * (DT * np.arange(SAMPLES) - arrivals[..., None].astype(np.float32))) ** 2
    clean = ((1 - 2 * phases) * np.exp(-phases)).sum(axis=1).astype(np.float32)
    noisy = clean + 2 * clean.std() * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    sample = sample_of(POSITIONS, noisy, SurveyShape(25, True))
    analysis = VelocityAnalysis(sample, Slicing(SliceAxis(samples=SAMPLES, dt=DT)))
    trend = analysis.best_trend(Moveout(1 / 3000))
    return Nmo(trend, analysis.field_around(trend)), clean


@pytest.mark.parametrize("lateral", [0, 0.1])
def test_velocities_that_vary_with_time_and_place_are_found_in_loud_noise_and_can_be_undone(lateral):
    nmo, clean = analysed(lateral)
    places, knots = MIDPOINTS.max() * np.array([0.2, 0.5, 0.8]), np.linspace(0, DT * SAMPLES, KNOTS)
    factors = np.array([np.interp(EVENTS, knots, row) for row in nmo.field.at(places + 0j).values])
    found = (1 + nmo.moveout.gradient * EVENTS) / nmo.moveout.slowness / factors
    np.testing.assert_allclose(found, true_velocities(places, lateral), rtol=0.03)
    assert (np.ptp(factors, axis=0) > 0.02).all() == bool(lateral)

    some, saved = np.arange(0, len(clean), 97), Nmo.from_arrays(nmo.arrays())
    back = saved.inverse(nmo.forward(clean[some], POSITIONS[some], DT), POSITIONS[some], DT)
    assert np.linalg.norm(back - clean[some]) < 0.005 * np.linalg.norm(clean[some])
