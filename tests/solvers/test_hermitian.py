import numpy as np
import pytest

from seispipe.solvers.hermitian import solve_by_lag


@pytest.mark.parametrize(("count", "systems"), [(1, 3), (7, 16), (12, 37)])
def test_the_lanes_agree_with_lapack(count, systems):
    random = np.random.default_rng(count)
    places = random.permutation(30)[: count + 3]
    lags = places[:, None] - places[:count] + 30
    power = random.random((64, systems)) ** 4 + 0.02
    table = np.exp(2j * np.pi * np.outer(np.arange(-30, 31), np.arange(64)) / 64) @ (power / power.sum(axis=0))
    data = random.standard_normal((count, systems, 2)) @ [1, 1j]

    solved = solve_by_lag(np.stack([table.real, table.imag], axis=1).reshape(-1, systems), lags, data)

    for system in range(systems):
        inverse, across = np.linalg.inv(table[lags[:count], system]), table[lags[count:], system]
        by_lag = np.zeros(61, complex)
        np.add.at(by_lag, lags[:count], np.tril(inverse) + np.tril(inverse, -1))
        np.testing.assert_allclose(solved.weights[:, system], inverse @ data[:, system], atol=1e-4)
        np.testing.assert_allclose(solved.explained[:, system], np.diag(across @ inverse @ across.conj().T).real, 1e-4)
        np.testing.assert_allclose(solved.inverse_by_lag[:, system], by_lag.view(float), atol=1e-3)
