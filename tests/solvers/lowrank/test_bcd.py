import numpy as np
import pytest
from scipy import sparse

from benchmarks.common import snr
from benchmarks.peers.listing import dense_listing
from seispipe.solvers.lowrank.bcd import bcd
from seispipe.solvers.lowrank.misfits import Budget, Student
from seispipe.solvers.lowrank.penalty import Penalty, Prior, Roughness
from seispipe.solvers.projections import measure
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.sampling.blocks import Blocks
from seispipe.solvers.svd import truncated_svd
from seispipe.solvers.team import ALONE

LINES, WIDTH, RANK = 8, 5, 3
SIZE = LINES * WIDTH


def problem(outliers=0, noise=0.01):
    random = np.random.default_rng(3)
    left, right = random.standard_normal((2, SIZE, RANK, 2)) @ [1, 1j]
    truth = (left @ right.conj().T).astype(np.complex64)
    live = (np.add.outer(np.arange(LINES), 2 * np.arange(LINES)) % 5 < 3) | (random.random((LINES, LINES)) < 0.2)
    is_observed = np.kron(live, np.ones((WIDTH, WIDTH))).astype(bool)
    b = truth + noise * random.standard_normal(truth.shape, np.float32)
    b.flat[random.choice(np.flatnonzero(is_observed), outliers, replace=False)] += 12
    values = b.reshape(LINES, WIDTH, LINES, WIDTH).transpose(0, 2, 3, 1)[live].ravel()
    return truth, b, is_observed, Observed(Blocks(live, (WIDTH, WIDTH), np.argwhere(live)), values)


def model(factors):
    return factors[0] @ factors[1].conj().T


@pytest.mark.parametrize(("ball", "sigma"), [("l0", 0), ("l0", 6), ("l1", 40), ("l2", 5), ("linf", 0.3)])
def test_block_sweeps_reach_the_same_model_as_the_dense_listing(ball, sigma):
    _, b, is_observed, observed = problem(outliers=6)
    start = truncated_svd(observed, RANK)
    ours = bcd(observed, start, damping=2.0, misfit=Budget(ball, sigma), sweeps=300)
    theirs = dense_listing(b, is_observed, RANK, 2.0, 1500, ball, sigma, start)
    assert snr(model(theirs), model(ours.factors)) > 55


@pytest.mark.parametrize(("ball", "sigma"), [("l0", 6), ("l1", 40), ("l2", 5), ("linf", 0.3)])
@pytest.mark.parametrize("smoothing", [0, 5])
def test_objective_never_rises_at_a_fixed_damping_and_w_keeps_the_budget(ball, sigma, smoothing):
    *_, observed = problem(outliers=6)
    difference = sparse.eye_array(SIZE - 1, SIZE, k=1) - sparse.eye_array(SIZE - 1, SIZE)
    rough = Roughness(sparse.csr_array(difference.T @ difference, dtype=np.float32), [slice(0, SIZE)], ALONE)
    penalty = Penalty(smoothing, rough if smoothing else None)
    w, seen = np.empty_like(observed.values), []
    result = bcd(
        observed,
        truncated_svd(observed, RANK),
        damping=0.5,
        misfit=Budget(ball, sigma),
        prior=Prior({"left": penalty, "right": penalty}),
        sweeps=15,
        callback=seen.append,
        out=w,
    )
    objective = np.array([step.objective for step in result.history])
    assert (np.diff(objective) <= 1e-5 * objective[0]).all() and objective[-1] < objective[0]
    assert tuple(seen) == result.history
    assert measure(w - observed.values, ball) <= sigma * 1.001


@pytest.mark.parametrize("misfit", [Budget("l0", 12), Student()])
def test_robust_misfits_recover_a_low_rank_matrix_that_least_squares_does_not(misfit):
    truth, _, _, observed = problem(outliers=12)
    start = truncated_svd(observed, RANK)
    robust, plain = (bcd(observed, start, damping=0.01, first_damping=5, misfit=m) for m in (misfit, Budget("l2", 0)))
    assert robust.converged
    assert snr(truth, model(robust.factors)) > 45 > 25 > snr(truth, model(plain.factors))


def test_dead_entries_are_filled_and_do_not_pull_the_fit_to_zero():
    truth, _, _, observed = problem()
    dead = np.random.default_rng(0).random(observed.values.size) < 0.2
    observed = Observed(observed.sampling, observed.values * ~dead, dead)
    result = bcd(observed, truncated_svd(observed, RANK), damping=0.01, misfit=Budget("l0", 0), tolerance=1e-5)
    assert snr(truth, model(result.factors)) > 45


def test_a_run_cut_short_says_that_it_did_not_converge():
    *_, observed = problem()
    assert not bcd(observed, truncated_svd(observed, RANK), damping=0.01, misfit=Budget("l0", 0), sweeps=1).converged


def test_smoothed_and_weighted_solve_matches_a_dense_solve():
    *_, observed = problem()
    random, sampling = np.random.default_rng(0), observed.sampling
    left, right = truncated_svd(observed, RANK)
    difference = np.diff(np.eye(SIZE), axis=0)
    subspace = np.linalg.qr(random.standard_normal((SIZE, 2)))[0].astype(np.complex64)
    rough = Roughness(sparse.csr_array(difference.T @ difference, dtype=np.float32), [slice(0, SIZE)], ALONE)
    gram, data = sampling.gram("left", right), sampling.product("left", observed.values, right)
    solved = Penalty(4.0, rough, 0.3, subspace).solve(gram, gram(left) - data, left, 7.0, 60, ALONE)
    weighting = np.eye(SIZE) - 0.7 * subspace @ subspace.conj().T
    penalty = weighting.conj().T @ weighting + 4 * difference.T @ difference
    np.testing.assert_allclose(gram(solved) + 7 * penalty @ solved, data, atol=1e-3 * np.abs(data).max())
