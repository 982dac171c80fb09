import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seispipe.geometry.tiles import Tiling


@given(st.integers(1, 30), st.sampled_from([0, 0.01, 1, 50]), st.sampled_from([1e-6, 200]), st.integers(0, 99))
def test_any_point_has_weights_that_add_up_to_one_in_tiles_that_hold_it(count, aspect, lattice, seed):
    random = np.random.default_rng(seed)
    live, wanted = (
        np.round(random.normal(0, size, (500, 2)) / lattice) * lattice @ [1, aspect * 1j] for size in (300, 900)
    )
    tiling, total = Tiling.of(live, count), np.zeros(len(wanted))
    assert all(len(rows) for rows in tiling.holding(live))
    for held, (rows, weights) in zip(tiling.holding(wanted), tiling.weighing(wanted), strict=True):
        assert np.isin(rows, held).all()
        total[rows] += weights
    np.testing.assert_allclose(total, 1, atol=1e-5)


@pytest.mark.parametrize(("height", "strips"), [(0, 16), (1000, 8), (4000, 4)])
def test_tiles_are_square_and_alike_in_their_traces(height, strips):
    midpoints = np.random.default_rng(0).random((20_000, 2)) @ [4000, height * 1j]
    tiling = Tiling.of(midpoints, 16)
    sizes = [len(rows) for rows in tiling.holding(midpoints)]
    assert (len(tiling.along), len(sizes)) == (strips, 16)
    assert 20_000 / 16 < min(sizes) <= max(sizes) < 1.5 * 20_000 / 16


def test_a_weight_has_no_step():
    line = np.linspace(0, 1000, 2001) + 0j
    for rows, weights in Tiling.of(line, 4).weighing(line):
        whole = np.zeros(len(line))
        whole[rows] = weights
        assert np.abs(np.diff(whole)).max() < 0.04
