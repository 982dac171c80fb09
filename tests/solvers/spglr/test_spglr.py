from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from queue import Queue

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.common import snr
from benchmarks.papers.problems import half_observed
from seispipe.solvers.factors import Factors
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.sampling.blocks import Blocks
from seispipe.solvers.sampling.entries import EntrySampling
from seispipe.solvers.spglr.factor_ball import FactorBall, add
from seispipe.solvers.spglr.lasso import Lasso
from seispipe.solvers.spglr.losses import LeastSquares, StudentT
from seispipe.solvers.spglr.pareto import pareto_curve, spglr
from seispipe.solvers.team import ALONE, Team


def records_of(whole, share=0.6):
    cells = np.nonzero(np.random.default_rng(0).random(whole.shape) < share)
    return Observed(EntrySampling(whole.shape, *cells), whole[cells])


def factors(shape, rank, seed, imaginary=1j):
    rng = np.random.default_rng(seed)
    return Factors(*(rng.normal(size=(n, rank)) + imaginary * rng.normal(size=(n, rank)) for n in shape))


def dense(pair):
    return pair.left @ pair.right.conj().T


def weights(subspaces, omega):
    """The paper's Q and W."""
    return [np.eye(len(basis)) + (omega - 1) * basis @ np.linalg.pinv(basis) for basis in subspaces]


@pytest.mark.parametrize("loss", [LeastSquares(), StudentT(0.8)], ids=str)
def test_gradient_matches_finite_differences(loss):
    observed = records_of(dense(factors((9, 7), 2, 0)))
    lasso = Lasso(observed, loss, FactorBall(observed.sampling))
    here, direction = factors((9, 7), 3, 1), factors((9, 7), 3, 2)
    slope = (lasso.total(add(here, 1e-6, direction)) - lasso.total(add(here, -1e-6, direction))) / 2e-6
    assert lasso.ball.dot(lasso.position(here).gradient, direction) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("omega", [1.0, 0.7, 0.1])
@pytest.mark.parametrize("tau", [0.3, 100.0])
def test_ball_projection_matches_a_generic_optimiser(omega, tau):
    point, subspaces = factors((5, 4), 2, 0, 0), factors((5, 4), 2, 1, 0)
    Q, W = weights(subspaces, omega)
    given = np.vstack(point).ravel()

    def room(v):
        return tau - (np.sum((Q @ v.reshape(9, 2)[:5]) ** 2) + np.sum((W @ v.reshape(9, 2)[5:]) ** 2)) / 2

    expected = minimize(
        lambda v: np.sum((v - given) ** 2), 0 * given, constraints={"type": "ineq", "fun": room}, tol=1e-12
    )
    ball = FactorBall.favouring(records_of(np.ones((5, 4))).sampling, subspaces, omega)
    np.testing.assert_allclose(np.vstack(ball.project(point, tau)).ravel(), expected.x, atol=1e-4)


def test_steepest_rate_is_the_dual_of_the_weighted_nuclear_norm():
    whole, subspaces = dense(factors((12, 10), 1, 0)), factors((12, 10), 2, 1)
    observed = records_of(whole, share=1)
    lasso = Lasso(observed, LeastSquares(), FactorBall.favouring(observed.sampling, subspaces, 0.4))
    Q, W = map(np.linalg.inv, weights(subspaces, 0.4))
    assert lasso.steepest(None, 2)[1][0] == pytest.approx(np.linalg.norm(Q @ whole @ W, 2))


@pytest.mark.parametrize(("start", "max_rank"), [(20, None), (1, 20)], ids=["high rank", "growing rank"])
def test_fully_observed_matrix_gives_the_thresholded_svd(start, max_rank):
    whole = dense(factors((30, 25), 25, 0))
    u, s, vh = np.linalg.svd(whole, full_matrices=False)
    expected = u * np.maximum(s - (s[5] + s[6]) / 2, 0) @ vh
    result = spglr(records_of(whole, share=1), start, np.linalg.norm(whole - expected), max_rank=max_rank)
    assert result.converged
    assert snr(expected, dense(result)) > 25
    assert result.radius == pytest.approx(np.linalg.norm(expected, "nuc"), rel=0.02)


def test_rank_grows_only_as_far_as_the_data_needs():
    whole, _ = half_observed(0)
    observed = records_of(whole, 0.5)
    result = spglr(observed, 2, 1e-3 * np.linalg.norm(observed.values), max_rank=60)
    assert result.converged
    assert 10 <= result.factors.rank <= 20
    assert snr(whole, dense(result)) > 50


def test_a_similar_matrix_s_subspaces_make_up_for_missing_entries():
    truth = factors((60, 50), 5, 0)
    observed = records_of(dense(truth), share=0.2)
    sigma, similar = 0.02 * np.linalg.norm(observed.values), add(truth, 0.1, factors((60, 50), 5, 1))
    plain, weighted = spglr(observed, 8, sigma), spglr(observed, 8, sigma, subspaces=similar, weight=0.3)
    assert weighted.converged
    assert snr(dense(truth), dense(weighted)) > snr(dense(truth), dense(plain)) + 6


def test_dead_entries_do_not_pull_the_fit_to_zero():
    whole = dense(factors((40, 30), 2, 0)).astype(np.complex64)
    full = records_of(whole, share=1)
    dead = np.random.default_rng(0).random(whole.size) < 0.3
    result = spglr(Observed(full.sampling, full.values * ~dead, dead), 2, 1e-3 * np.linalg.norm(whole))
    assert result.left.dtype == np.complex64
    assert snr(whole, dense(result)) > 50


def test_pareto_curve_falls_and_its_radius_leads_back_to_the_same_point():
    observed = records_of(dense(factors((40, 30), 3, 0)) + 0.1 * dense(factors((40, 30), 30, 1)))
    points = list(pareto_curve(observed, 3))
    assert len(points) > 3
    assert (np.diff([point.misfit for point in points[:4]]) < 0).all()
    again = spglr(observed, 3, 0.0, radius=points[2].radius)
    assert again.misfit == pytest.approx(points[2].misfit, rel=0.01)


def test_silent_records_give_a_zero_model():
    observed = records_of(np.zeros((8, 6), np.complex64))
    for result in (spglr(observed, 2, 0.0), *pareto_curve(observed, 2, misfit="student")):
        assert result.converged
        assert not dense(result).any()


class Mailboxes(Team):
    def __init__(self, member, boxes):
        self.member, self.size, self.boxes = member, len(boxes), boxes

    def exchange(self, messages):
        for row, message in zip(self.boxes, messages, strict=True):
            row[self.member].put(deepcopy(message))
        return [box.get(timeout=60) for box in self.boxes[self.member]]


@pytest.mark.parametrize("misfit", ["l2", "student"])
def test_two_members_find_the_model_of_one(misfit):
    truth, live = factors((32, 24), 2, 0), np.random.default_rng(0).random((8, 8)) < 0.7

    def solve(team):
        lines = team.divide(live.sum(axis=1))
        held = np.array([block for block in np.argwhere(live) if block[0] in lines[team.member]])
        sampling = Blocks(live, (4, 3), held, lines, team)
        observed = Observed(sampling, sampling.sample(truth))
        return dense(spglr(observed, 1, 2.0, misfit=misfit, max_rank=3, subspaces=factors((32, 24), 2, 1), weight=0.8))

    boxes = [[Queue() for _ in range(2)] for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(solve, [Mailboxes(member, boxes) for member in range(2)])
    np.testing.assert_array_equal(first, second)
    assert snr(solve(ALONE), first) > 30
