from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from seispipe.solvers.bpdn.proximal import eta_at, prox
from seispipe.solvers.projections import CHUNK, measure, project

ORDERS = {"l0": 0, "l1": 1, "l2": 2, "linf": np.inf}


def draw(size, dtype, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, size))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def optimise(z, cost, room=lambda moduli: 1.0):
    """The w that minimises `‖w − z‖² / 2 + cost(t)` with `|w| ≤ t` and `room(t) ≥ 0`, by SLSQP."""

    def split(v):
        real, imaginary, bound = v.reshape(3, -1)
        return real + 1j * imaginary, bound

    # The modulus is rounded off at 0, where SLSQP needs a gradient.
    cone = {"type": "ineq", "fun": lambda v: split(v)[1] - np.hypot(np.abs(split(v)[0]), 1e-5)}
    found = minimize(
        lambda v: np.sum(np.abs(split(v)[0] - z) ** 2) / 2 + cost(split(v)[1]),
        np.r_[0.01 * z.real, 0.01 * z.imag, 0.02 * np.abs(z)],
        method="SLSQP",
        constraints=[cone, {"type": "ineq", "fun": lambda v: room(split(v)[1])}],
        options={"ftol": 1e-12, "maxiter": 200},
    )
    return split(found.x)[0]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("share", [0.3, 0.8, 1.5])
@pytest.mark.parametrize(
    ("ball", "room"),
    [("l1", lambda t, s: s - t.sum()), ("l2", lambda t, s: s**2 - t @ t), ("linf", lambda t, s: s - t)],
    ids=["l1", "l2", "linf"],
)
def test_convex_projection_matches_a_generic_optimiser(ball, room, share, dtype):
    z = draw(6, dtype)
    sigma = share * np.linalg.norm(z, ORDERS[ball])
    expected = optimise(z, lambda t: 0, lambda t: room(t, sigma))
    np.testing.assert_allclose(project(z, ball, sigma), expected, atol=1e-3)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("count", [0, 1, 3, 7])
def test_l0_projection_matches_a_search_of_all_supports(count, dtype):
    z = draw(7, dtype)
    candidates = (z * np.isin(np.arange(7), support) for support in combinations(range(7), count))
    np.testing.assert_array_equal(project(z, "l0", count), min(candidates, key=lambda w: np.linalg.norm(w - z)))


@pytest.mark.parametrize("count", [1, 500, 100_000])
def test_l0_projection_of_a_long_vector_matches_a_sort(count):
    z = draw(3 * CHUNK + 17, complex)
    np.testing.assert_array_equal(np.flatnonzero(project(z, "l0", count)), np.sort(np.argsort(-np.abs(z))[:count]))


@pytest.mark.parametrize("share", [1e-3, 0.5])
def test_l1_projection_of_a_long_vector_matches_a_sort(share):
    z = draw(3 * CHUNK + 17, float)
    sigma = share * np.abs(z).sum()
    level = np.max((np.cumsum(np.sort(np.abs(z))[::-1]) - sigma) / np.arange(1, z.size + 1))
    np.testing.assert_allclose(project(z, "l1", sigma), np.sign(z) * np.maximum(np.abs(z) - level, 0), atol=1e-9)


@pytest.mark.parametrize("ball", ORDERS)
@given(values=st.lists(st.integers(-3, 3), min_size=1, max_size=30), sigma=st.integers(0, 12))
def test_projection_lands_in_the_ball_despite_ties_and_zeros(ball, values, sigma):
    projected = project(np.array(values, float), ball, sigma)
    assert np.linalg.norm(projected, ORDERS[ball]) <= sigma + 1e-9


@pytest.mark.parametrize("ball", ORDERS)
def test_measure_is_the_norm_and_projection_keeps_single_precision(ball):
    z = draw(CHUNK + 5, np.complex64)
    assert measure(z, ball) == pytest.approx(np.linalg.norm(z.astype(complex), ORDERS[ball]), rel=1e-4)
    assert project(z, ball, 2).dtype == np.complex64


@pytest.mark.parametrize("dtype", [float, complex])
def test_soft_threshold_matches_a_generic_optimiser(dtype):
    z = draw(6, dtype)
    np.testing.assert_allclose(prox(z, "l1", 0.5), optimise(z, lambda t: 0.5 * t.sum()), atol=1e-3)


@pytest.mark.parametrize("dtype", [float, complex])
def test_hard_threshold_matches_a_search_of_all_supports(dtype):
    z = draw(7, dtype)
    candidates = (z * np.array([code >> bit & 1 for bit in range(7)]) for code in range(2**7))
    expected = min(candidates, key=lambda w: np.count_nonzero(w) + np.linalg.norm(w - z) ** 2 / (2 * 0.3))
    assert 0 < np.count_nonzero(expected) < 7
    np.testing.assert_array_equal(prox(z, "l0", 0.3), expected)


@pytest.mark.parametrize("penalty", ["l1", "l0"])
def test_eta_at_gives_the_threshold_asked_for(penalty):
    assert (prox(np.array([0.69, -0.71]), penalty, eta_at(0.7, penalty)) != 0).tolist() == [False, True]
