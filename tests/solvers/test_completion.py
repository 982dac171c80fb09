import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from benchmarks.common import snr
from benchmarks.papers.problems import half_observed
from seispipe import InputError, complete_matrix

pytestmark = pytest.mark.filterwarnings("error")
solvers = pytest.mark.parametrize("solver", ["bcd", "spglr"])


def dense(result):
    return result.left @ result.right.conj().T


def residual(result, observed):
    return dense(result)[observed.coords] - observed.data


@solvers
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("share", "least"), [(0.1, 15.5), (0.01, 35.7), (1e-4, 75.2)])
def test_rank_10_matrix_is_recovered_on_its_budget(share, least, dtype, solver):
    whole, observed = half_observed(0, dtype)
    sigma = share * np.linalg.norm(observed.data)
    result = complete_matrix(observed, 10, sigma, solver=solver)
    assert result.converged
    assert result.left.dtype == result.right.dtype == dtype
    assert 0.98 * sigma <= np.linalg.norm(residual(result, observed)) <= sigma
    assert result.misfit == pytest.approx(np.linalg.norm(residual(result, observed)))
    assert snr(whole, dense(result)) >= least


@solvers
def test_budget_out_of_the_rank_s_reach_is_reported(solver):
    observed = half_observed(0)[1]
    with pytest.warns(RuntimeWarning, match="above the budget of 1. Raise"):
        result = complete_matrix(observed, 3, 1.0, solver=solver)
    assert not result.converged
    assert 1 < result.misfit < 0.8 * np.linalg.norm(observed.data)


@solvers
def test_callback_sees_the_history_and_iterations_bound_it(solver):
    seen = []
    with pytest.warns(RuntimeWarning):
        result = complete_matrix(half_observed(0)[1], 10, 1e-3, solver=solver, iterations=5, callback=seen.append)
    assert tuple(seen) == result.history
    assert [step.iteration for step in seen] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("misfit", "solver", "psi"),
    [
        ("l0", "bcd", lambda r: np.count_nonzero(np.abs(r) > 1e-4)),
        ("l1", "bcd", lambda r: np.abs(r).sum()),
        ("student", "bcd", lambda r: np.log1p(r**2).sum()),
        ("student", "spglr", lambda r: np.log1p(r**2).sum()),
    ],
)
def test_robust_misfit_sees_through_outliers_within_its_budget(misfit, solver, psi):
    whole, observed = half_observed(1)
    noise = np.random.default_rng(0).normal(0, 30, observed.nnz) * (np.arange(observed.nnz) % 20 == 0)
    observed.data += noise
    result = complete_matrix(observed, 10, psi(noise), misfit, solver, scale=1.0 if misfit == "student" else None)
    assert psi(residual(result, observed)) <= psi(noise) * (1 + 1e-6)
    assert snr(whole, dense(result)) > 30


def test_linf_budget_holds_for_every_entry_of_rounded_data():
    whole, observed = half_observed(2)
    observed.data = observed.data.round()
    result = complete_matrix(observed.astype(int), 10, 0.6, "linf")
    assert np.abs(residual(result, observed)).max() <= 0.6 * (1 + 1e-6)
    assert snr(whole, dense(result)) > 15


@solvers
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_answer_does_not_depend_on_the_unit(unit, solver):
    observed = half_observed(0)[1].astype(np.float32)
    expected = dense(complete_matrix(observed, 10, 2.0, solver=solver))
    assert snr(expected, dense(complete_matrix(observed * unit, 10, 2 * unit, solver=solver)) / unit) > 50


@solvers
def test_stored_zeros_are_observed_in_every_form_and_an_empty_row_is_zero(solver):
    whole = np.outer([1.0, 2, 0, 3, 5], [1.0, 0, 2, 1])
    known = np.ones(whole.shape, bool)
    known[4] = known[0, 2] = False
    stored = sparse.coo_array((whole[known], np.nonzero(known)), whole.shape)
    for form in (stored, sparse.csc_matrix(stored), np.where(known, whole, np.nan), np.ma.array(whole, mask=~known)):
        result = complete_matrix(form, 1, 0, solver=solver)
        np.testing.assert_allclose(dense(result), whole * [[1], [1], [1], [1], [0]], atol=1e-3)
    assert result.predict([0, 3], [2, 0]) == pytest.approx([2, 3], abs=1e-3)


@solvers
def test_budget_that_covers_the_data_gives_zero(solver):
    result = complete_matrix(half_observed(0)[1], 4, 1e6, solver=solver)
    assert result.converged
    assert result.left.shape == (100, 4)
    assert not dense(result).any()


@solvers
def test_memory_follows_the_entries_and_not_the_shape(solver):
    observed = sparse.random_array((20_000, 20_000), density=1e-4, rng=0)
    tracemalloc.start()
    with pytest.warns(RuntimeWarning):
        complete_matrix(observed, 2, 0, solver=solver, iterations=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # the dense matrix takes 3.2e9


WRONG = {
    "l0 has none": {"solver": "spglr", "misfit": "l0"},
    "Did you mean 'spglr'": {"solver": "spgl1"},
    "at most 100": {"rank": 101},
    "rank cannot be 2.5": {"rank": 2.5},
    "sigma cannot be nan": {"sigma": np.nan},
    "bcd keeps its rank": {"max_rank": 20},
    "below the first rank": {"max_rank": 2, "solver": "spglr"},
    "scale belongs": {"scale": 1.0},
    "no entries": {"observed": sparse.csr_array((100, 100))},
    "NaN or infinity": {"observed": sparse.eye_array(100) * np.nan},
    "2D": {"observed": np.ones(5)},
}


@pytest.mark.parametrize(("words", "change"), WRONG.items(), ids=WRONG)
def test_bad_input_is_refused_with_its_cause(words, change):
    with pytest.raises(InputError, match=words):
        complete_matrix(**{"observed": half_observed(0)[1], "rank": 10, "sigma": 1.0, **change})
