import numpy as np
import pytest

from seispipe.solvers.kriging import SUPPORT, kriging_weights


def wendland(apart):
    r = np.minimum(np.linalg.norm(apart, axis=-1) / SUPPORT, 1)
    return (1 - r) ** 7 * (16 * r**2 + 7 * r + 1)


@pytest.mark.parametrize(("targets", "count", "dims"), [(1, 1, 5), (16, 2, 2), (17, 7, 5), (37, 64, 5), (0, 4, 5)])
def test_the_weights_solve_the_kriging_system(targets, count, dims):
    random = np.random.default_rng(count)
    # Far from the origin, as map coordinates are, and some pairs past the support.
    known, places = (1e5 + random.uniform(0, 7, (rows, dims)) for rows in (100, targets))
    neighbours = np.ascontiguousarray(random.random((targets, 100)).argsort(axis=1)[:, :count])
    near = known[neighbours]
    systems = wendland(near[:, :, None] - near[:, None]) + 0.01 * np.eye(count)
    expected = np.linalg.solve(systems, wendland(near - places[:, None])[..., None])[..., 0]
    np.testing.assert_allclose(kriging_weights(known, places, neighbours, 0.01), expected, atol=1e-4)
