import numpy as np
import pytest

from seispipe.solvers.compiling.lanes import WIDTH
from seispipe.solvers.hermitian import solve_by_lag


def in_lanes(values):
    return np.stack([values.real, values.imag], axis=1).astype(np.float32).ravel()


def from_lanes(lanes):
    parts = lanes.reshape(-1, 2, WIDTH)
    return parts[:, 0] + 1j * parts[:, 1]


@pytest.mark.parametrize("count", [1, 7, 12])
def test_the_lanes_agree_with_lapack(count):
    random = np.random.default_rng(count)
    places = random.permutation(30)[: count + 3]
    lags = places[:, None] - places[:count] + 30
    power = random.random((64, WIDTH)) ** 4 + 0.02
    table = np.exp(2j * np.pi * np.outer(np.arange(-30, 31), np.arange(64)) / 64) @ (power / power.sum(axis=0))
    data = random.standard_normal((count, WIDTH, 2)) @ [1, 1j]
    weights, by_lag, explained = in_lanes(data), in_lanes(table), np.empty(3 * WIDTH, np.float32)

    solve_by_lag(in_lanes(table), lags, weights, by_lag, explained)

    for lane in range(WIDTH):
        inverse, across = np.linalg.inv(table[lags[:count], lane]), table[lags[count:], lane]
        sums = np.zeros(61, complex)
        np.add.at(sums, lags[:count], np.tril(inverse) + np.tril(inverse, -1))
        np.testing.assert_allclose(from_lanes(weights)[:, lane], inverse @ data[:, lane], atol=1e-4)
        np.testing.assert_allclose(explained[lane::WIDTH], np.diag(across @ inverse @ across.conj().T).real, 1e-4)
        np.testing.assert_allclose(from_lanes(by_lag)[:, lane], sums, atol=1e-3)
