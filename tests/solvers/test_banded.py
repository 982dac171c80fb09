import numpy as np
import pytest

from seispipe.solvers.banded import banded_inverse


@pytest.mark.parametrize("size", [1, 2, 3, 40])
def test_each_column_is_solved_as_its_dense_system_is(size):
    random = np.random.default_rng(0)
    second = np.diff(np.eye(size + 2), 2, axis=0)[:, 1:-1]
    rough, diagonal = 30 * second.T @ second, random.uniform(0.01, 2, (size, 3))
    bands = np.array([np.append(np.diagonal(rough, -below), [0] * below)[:size] for below in range(3)])
    columns = random.normal(size=(size, 6)).view(complex)
    expected = [
        np.linalg.solve(rough + np.diag(own), column) for own, column in zip(diagonal.T, columns.T, strict=True)
    ]
    np.testing.assert_allclose(banded_inverse(diagonal, bands)(columns), np.transpose(expected), atol=1e-5)
