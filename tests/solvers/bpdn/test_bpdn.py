from itertools import groupby

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from spgl1 import spg_bpdn

from benchmarks.common import snr
from benchmarks.papers.problems import linear_program, spike_train
from seispipe import InputError, bpdn


def small(seed=0, dtype=float):
    """A Gaussian A, whose rows are not orthogonal, a sparse x, and its data."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((40, 80)).astype(dtype), np.zeros(80, dtype)
    x[rng.choice(80, 4, replace=False)] = [1, -2, 1.5, -1]
    if dtype is complex:
        A, x = A + 1j * rng.standard_normal(A.shape), x * np.exp(1j * np.arange(80))
    return A, x, A @ x


@pytest.mark.parametrize(("penalty", "least"), [("l1", 39), ("l0", 50)])
def test_l0_misfit_recovers_the_spike_train_and_names_its_outliers(penalty, least):
    scores = []
    for train in map(spike_train, range(3)):
        result = bpdn(train.A, train.b, 12, penalty, "l0", iterations=3000)
        np.testing.assert_array_equal(result.noise != 0, np.abs(train.noise) > 0.5)
        scores.append(snr(train.x, result.x))
    assert np.median(scores) >= least


def test_l0_penalty_keeps_a_tiny_coefficient_that_is_no_noise():
    A, x, _ = small()
    x[np.flatnonzero(x == 0)[0]] = 1e-4
    result = bpdn(A, A @ x, 0, "l0", "l0")
    np.testing.assert_array_equal(result.x != 0, x != 0)


@pytest.mark.parametrize(("misfit", "order", "sigma"), [("l1", 1, 8.0), ("linf", np.inf, 0.5)])
def test_polyhedral_misfit_reaches_the_optimum_of_a_linear_program(misfit, order, sigma):
    A, _, b = small()
    b = b + 0.3 * np.random.default_rng(1).standard_normal(40)
    result = bpdn(A, b, sigma, misfit=misfit)
    assert result.converged
    assert np.linalg.norm(A @ result.x - b, order) <= sigma * (1 + 1e-4)
    assert np.abs(result.x).sum() == pytest.approx(np.abs(linear_program(A, b, sigma, misfit)).sum(), rel=1e-3)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("options", [{}, {"x_step": "cg"}, {"algorithm": 2}, {"algorithm": 1}], ids=str)
def test_l2_misfit_agrees_with_spgl1(options, dtype):
    A, _, b = small(dtype=dtype)
    expected = spg_bpdn(A, b, 2.0, opt_tol=1e-8, iscomplex=dtype is complex)[0]
    result = bpdn(A, b, 2.0, tolerance=1e-5, **options)
    assert result.converged
    assert result.x.dtype == dtype
    assert snr(expected, result.x) > 50


@pytest.mark.parametrize(("gain", "unit", "dtype"), [(1e-6, 1e9, float), (1e4, 1e-8, float), (1e3, 1, np.float32)])
def test_answer_does_not_depend_on_units_or_precision(gain, unit, dtype):
    A, x, b = small()
    b[[3, 9]] += 30
    result = bpdn((gain * A).astype(dtype), (gain * unit * b).astype(dtype), 2, misfit="l0")
    assert result.converged
    assert result.x.dtype == dtype
    assert snr(x, result.x / unit) > 70


@pytest.mark.parametrize("algorithm", [1, 2, 3])
@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize(("penalty", "misfit"), [("l1", "l1"), ("l1", "linf"), ("l0", "l0"), ("l0", "l2")])
def test_objective_never_rises_at_a_fixed_eta(penalty, misfit, momentum, algorithm):
    A, _, b = small()
    result = bpdn(A, b, 3, penalty, misfit, algorithm=algorithm, eta=(0.02, 0.5), momentum=momentum, iterations=60)
    objectives = np.array([step.objective for step in result.history])
    assert objectives[-1] < objectives[0]
    assert (np.diff(objectives) <= 1e-9 * objectives[0]).all()


def test_algorithm_3_without_momentum_is_the_printed_listing():
    A, _, b = small()
    eta1, eta2, sigma = 0.05, 0.2, 1.0
    w1, w2 = np.zeros(80), -b * sigma / np.linalg.norm(b)
    for _ in range(10):
        x = np.linalg.solve(np.eye(80) / eta1 + A.T @ A / eta2, w1 / eta1 + A.T @ (b + w2) / eta2)
        w1, w2 = np.sign(x) * np.maximum(np.abs(x) - eta1, 0), (A @ x - b) * min(1, sigma / np.linalg.norm(A @ x - b))
    objective = np.abs(w1).sum() + np.sum((x - w1) ** 2) / (2 * eta1) + np.sum((A @ x - b - w2) ** 2) / (2 * eta2)
    result = bpdn(A, b, sigma, eta=(eta1, eta2), momentum=False, iterations=10)
    np.testing.assert_allclose(result.coefficients, w1, atol=1e-10)
    assert result.history[-1].objective == pytest.approx(objective)


def test_callback_sees_the_history_in_which_eta_falls():
    A, _, b = small()
    seen = []
    result = bpdn(A, b, 1.0, callback=seen.append)
    assert tuple(seen) == result.history
    etas = [eta for eta, _ in groupby(step.eta for step in seen)]
    assert len(etas) > 5
    assert etas == sorted(etas, reverse=True)
    assert seen[-1].misfit == pytest.approx(1.0, rel=1e-4)


@pytest.mark.filterwarnings("ignore:numpy backend always returns complex128")
@pytest.mark.parametrize("real", [False, True])
def test_pylops_restriction_and_fourier_transform_fill_a_real_signal(real):
    signal = np.cos(2 * np.pi * 5 * np.arange(128) / 128) + 0.5 * np.sin(2 * np.pi * 19 * np.arange(128) / 128)
    kept = np.sort(np.random.default_rng(0).choice(128, 50, replace=False))
    b = signal[kept]
    b[[4, 30]] += 9
    result = bpdn(pylops.Restriction(128, kept), b, 2, "l1", "l0", pylops.signalprocessing.FFT(128, real=real))
    assert (result.x_step, result.x.dtype) == ("diagonal", float)
    assert snr(signal, result.x) > 80


def test_differences_as_the_transform_recover_a_blocky_signal():
    signal, A = np.repeat([0.0, 2, -1, 1], 20), small()[0]
    assert snr(signal, bpdn(A, A @ signal, 0, transform=np.diff(np.eye(80), axis=0)).x) > 80


def test_budget_that_covers_the_data_gives_zero():
    A, _, b = small()
    result = bpdn(A, b, 2 * np.linalg.norm(b))
    assert result.converged
    assert not result.x.any()


def test_result_admits_too_few_iterations_and_an_impossible_budget():
    A, _, b = small()
    short = bpdn(A, b, 0.1, iterations=7)
    assert (short.converged, len(short.history)) == (False, 7)
    impossible = bpdn(A.T, np.ones(80), 0.1)
    assert not impossible.converged
    np.testing.assert_allclose(impossible.x, np.linalg.lstsq(A.T, np.ones(80))[0], atol=1e-6)


A, _, B = small()
WRONG = {
    "40 rows": {"b": B[:-1]},
    "b holds NaN": {"b": np.r_[np.nan, B[1:]]},
    "A holds NaN": {"A": A * np.inf},
    "2D array": {"A": A[0]},
    "everything to zero": {"A": 0 * A},
    "finite number from 0": {"sigma": -1},
    "sigma cannot be 'auto'": {"sigma": "auto"},
    "whole number": {"sigma": 0.5, "misfit": "l0"},
    "Did you mean 'linf'": {"misfit": "inf"},
    "penalty cannot be": {"penalty": "l2"},
    "pass its adjoint": {"transform": aslinearoperator(A.T)},
    "no adjoint": {"A": LinearOperator(A.shape, A.dot)},
    "dot test": {"A": LinearOperator(A.shape, A.dot, np.linalg.pinv(A).dot)},
    "tight frame": {"x_step": "diagonal"},
    "1, 2 or 3": {"algorithm": 4},
    "eta cannot be": {"eta": (1, 0)},
}


@pytest.mark.parametrize(("words", "change"), WRONG.items(), ids=WRONG)
def test_bad_input_is_refused_with_its_cause(words, change):
    with pytest.raises(InputError, match=words):
        bpdn(**{"A": A, "b": B, "sigma": 1.0, **change})
