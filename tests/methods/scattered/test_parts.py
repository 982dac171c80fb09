"""The sampling at true positions, the moveout correction and the local predictor, each against a plain answer."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.common import snr
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.kriging import Covariance, Kriging
from seispipe.methods.neighbours.scatter import Scatter, SurveyShape
from seispipe.methods.predictors.baseline import OFFSET_WEIGHT, NearestMean
from seispipe.methods.scattered.model import Bases, SliceModel, Smoothness
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.moveout.resampling import Moveout
from seispipe.methods.transforms.nmo import END_ZEROS, Nmo
from seispipe.methods.transforms.slicing import Slicing
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.penalty import Prior
from seispipe.solvers.lowrank.rebalancing import rebalance
from seispipe.solvers.sampling.interpolated.cells import LONGEST_RUN


def scattered(count, seed=0):
    return Positions.of(np.random.default_rng(seed).uniform(0, 500, (count, 4)))


def noise(random, *shape):
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("crossed", [False, True])
@pytest.mark.parametrize("reciprocity", [False, True])
def test_the_sampling_passes_the_dot_test_in_each_factor(crossed, reciprocity):
    traces, random = scattered(301), np.random.default_rng(0)
    bases = Bases.spanning(traces, Smoothness(5, 120, 90, 1e-3, reciprocity), crossed)
    sampling = bases.sampling(traces)
    left, right = (noise(random, rows, 5) for rows in sampling.shape)
    values = noise(random, len(traces))
    forward = np.vdot(values, sampling.sample(Factors(left, right)))
    assert np.vdot(sampling.product("left", values, right), left) == pytest.approx(forward, rel=1e-3)
    assert np.vdot(right, sampling.product("right", values, left)) == pytest.approx(forward, rel=1e-3)


def in_numpy(basis, rows, midpoints, offsets):
    """A factor of a plain basis at each trace, through one dense matrix."""
    gap = np.abs(offsets[:, None] / basis.step - (np.arange(basis.nodes) - basis.nodes // 2))
    keys = np.select([gap < 1, gap < 2], [1.5 * gap**3 - 2.5 * gap**2 + 1, -0.5 * gap**3 + 2.5 * gap**2 - 4 * gap + 2])
    places = basis.first + basis._interval * np.arange(basis.samples)
    waves = np.column_stack([np.interp(midpoints, places, wave) for wave in basis.cosines.T])
    return (keys[:, :, None] * waves[:, None]).reshape(len(offsets), -1) @ rows


@pytest.mark.parametrize("rank", [2, 19])
@pytest.mark.parametrize("reciprocity", [False, True])
def test_the_compiled_loops_give_what_plain_numpy_does(rank, reciprocity):
    random = np.random.default_rng(0)
    # One cell is too full for a single run.
    traces = scattered(101)[random.permutation([*range(101), *[7] * 2 * LONGEST_RUN])]
    bases = Bases.spanning(traces, Smoothness(rank, 120, 90, 1e-3, reciprocity), False)
    sampling = bases.sampling(traces)
    factors, values = Factors(*(noise(random, rows, rank) for rows in sampling.shape)), noise(random, len(traces))
    plain, midpoints, offsets = SliceModel(bases, factors).unfolded(), traces.midpoints, traces.offsets
    left = in_numpy(plain.bases.of_side["left"], plain.factors.left, midpoints.real, offsets.real)
    right = in_numpy(plain.bases.of_side["right"], plain.factors.right, midpoints.imag, offsets.imag)
    model = np.vecdot(right, left).astype(np.complex64)
    assert snr(model, sampling.sample(factors)) > 90
    for side, (own, other) in (("left", factors), ("right", factors[::-1])):
        gram = sampling.gram(side, other)
        assert snr(sampling.product(side, model, other), gram(own)) > 90
        assert gram.energy(own) == pytest.approx(np.vdot(model, model).real, rel=1e-4)
        assert snr(sampling.product(side, model - values, other), sampling.slope(side, values, own, other, gram)) > 90


@pytest.mark.parametrize("crossed", [False, True])
def test_a_reciprocal_model_is_the_same_with_the_ends_swapped_and_rebalancing_keeps_it(crossed):
    traces, random = scattered(101), np.random.default_rng(0)
    bases = Bases.spanning(traces, Smoothness(7, 120, 90, 1e-3, True), crossed)
    sampling = bases.sampling(traces)
    factors = Factors(*(noise(random, rows, 7) for rows in sampling.shape))
    model = SliceModel(bases, factors).at(traces)
    assert snr(model, SliceModel(bases, factors).at(Positions(traces.receivers, traces.sources))) > 90
    assert snr(model, sampling.sample(rebalance(sampling, factors, Prior())[0])) > 90


def test_moveout_flattens_a_hyperbola_and_is_undone():
    time, distances = 0.004 * np.arange(300), np.linspace(0, 1000, 21)
    phase = (np.pi * 20 * (time - np.hypot(0.6, distances / 2000)[:, None])) ** 2
    traces = ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)
    slicing = Slicing(SliceAxis(samples=300, dt=0.004, padding=2 * END_ZEROS, bins=(0, 155)), (Nmo(Moveout(1 / 2000)),))
    positions = Positions(0j * distances, distances + 0j)
    np.testing.assert_allclose(time[slicing.corrected(traces, positions).argmax(axis=1) - END_ZEROS], 0.6, atol=0.005)
    assert snr(traces, slicing.traces(slicing.spectra(traces, positions), positions)) > 45


def test_the_local_predictor_follows_a_smooth_field():
    def field(traces):
        return np.exp(1j * (traces.midpoints.real / 150 + traces.distances / 200)).astype(np.complex64)[:, None]

    known, targets = scattered(3000), scattered(200, seed=1)
    assert snr(field(targets), Kriging(known, Covariance.guess(80)).predict(field(known), targets)) > 25


def test_the_baseline_is_the_mean_of_the_four_nearest_traces(monkeypatch):
    def place(traces):
        return np.column_stack([traces.midpoints, OFFSET_WEIGHT * traces.offsets]).view(float)

    monkeypatch.setattr("seispipe.methods.predictors.baseline.SLACK", 0)
    known, targets, values = scattered(3000), scattered(500, seed=1), noise(np.random.default_rng(0), 3000, 2)
    distances = cdist(place(targets), place(known))
    weights = (distances <= np.sort(distances, axis=1)[:, [3]]) / distances**2
    made = NearestMean(Scatter(known, SurveyShape(80)), targets, {}).predict(values, [0, 1]).values
    np.testing.assert_allclose(made, weights @ values / weights.sum(axis=1, keepdims=True), atol=1e-4)


def test_other_shots_predict_a_trace_without_seeing_its_own_shot():
    known, random = scattered(2000), np.random.default_rng(0)
    shot, rows = np.arange(2000) // 10, np.arange(10)
    values = np.exp(1j * known.midpoints.real / 150).astype(np.complex64)[:, None]
    spoilt = values + 100 * noise(random, 2000, 1) * (shot == 0)[:, None]
    assert snr(values[rows], Kriging(known, Covariance.guess(80)).from_other_shots(spoilt, rows, shot)) > 25
