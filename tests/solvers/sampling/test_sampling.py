import numpy as np
import pytest

from seispipe.solvers.factors import Factors
from seispipe.solvers.sampling.blocks import Blocks, SharedGram
from seispipe.solvers.sampling.dead import WithoutDead
from seispipe.solvers.sampling.entries import EntrySampling
from seispipe.solvers.sampling.reciprocal import ReciprocalBlocks, ReciprocalEntries
from seispipe.solvers.sampling.weighted import Weighted


def complex_normal(random, *shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)).astype(np.complex64)


def blocks(random):
    live = random.random((4, 5)) < 0.5
    live[2] = False
    held = np.argwhere(live)
    block, column, row = np.indices((len(held), 6, 3)).reshape(3, -1)
    return Blocks(live, (3, 6), held), held[block, 0] * 3 + row, held[block, 1] * 6 + column


def entries(fill):
    def make(random):
        rows, columns = random.permutation(np.argwhere(random.random((40, 30)) < fill)).T
        return EntrySampling((40, 30), rows, columns), rows, columns

    return make


def dense(shape, rows, columns, values):
    matrix = np.zeros(shape, complex)
    np.add.at(matrix, (rows, columns), values)
    return matrix


def assert_normal_equations(sampling, values, weighted, pattern, factors):
    """`weighted` is Aᴴ(values) as a dense matrix, and `pattern` how often each cell counts."""
    left, right = factors
    fitted = pattern * (left @ right.conj().T)
    close = {"rtol": 1e-3, "atol": 1e-3}
    np.testing.assert_allclose(sampling.product("left", values, right), weighted @ right, **close)
    np.testing.assert_allclose(sampling.product("right", values, left), weighted.conj().T @ left, **close)
    np.testing.assert_allclose(sampling.gram("left", right)(left), fitted @ right, **close)
    np.testing.assert_allclose(sampling.gram("right", left)(right), fitted.conj().T @ left, **close)


def test_the_grams_of_a_long_factor_are_whole_though_made_in_parts():
    random = np.random.default_rng(0)
    pattern, right = random.random((5, 700)) < 0.3, complex_normal(random, 700, 11)
    grams = EntrySampling(pattern.shape, *np.nonzero(pattern)).gram("left", right).matrices
    np.testing.assert_allclose(grams, np.einsum("ij,jk,jl->ikl", pattern, right.conj(), right), atol=1e-3)


@pytest.mark.parametrize("rank", [3, 20])
@pytest.mark.parametrize("make", [blocks, entries(0.5), entries(0.04)])
def test_samplings_agree_with_dense_matrices(make, rank):
    random = np.random.default_rng(rank)
    sampling, rows, columns = make(random)
    factors = Factors(*(complex_normal(random, length, rank) for length in sampling.shape))
    values = complex_normal(random, sampling.size)
    model = (factors.left @ factors.right.conj().T)[rows, columns]
    np.testing.assert_allclose(sampling.sample(factors), model, atol=1e-4)
    np.testing.assert_allclose(sampling.sample_at(factors, np.array([7, 2])), model[[7, 2]], atol=1e-4)
    weighted, pattern = (dense(sampling.shape, rows, columns, each) for each in (values, 1))
    assert_normal_equations(sampling, values, weighted, pattern, factors)


def test_reciprocal_blocks_count_each_record_at_its_image_too():
    random = np.random.default_rng(0)
    plain, rows, columns = blocks(random)
    images = {"left": random.permutation(12), "right": random.permutation(30)}
    for image in images.values():
        image[::3] = -1
    values = complex_normal(random, plain.size)
    factors = Factors(complex_normal(random, 12, 4), complex_normal(random, 30, 4))
    has = (images["left"][rows] >= 0) & (images["right"][columns] >= 0)
    cells = np.append(rows, images["left"][rows[has]]), np.append(columns, images["right"][columns[has]])
    weighted, pattern = dense(plain.shape, *cells, np.append(values, values[has])), dense(plain.shape, *cells, 1)
    assert_normal_equations(ReciprocalBlocks(plain, images), values, weighted, pattern, factors)

    dead = random.random(plain.size) < 0.5
    weighted, pattern = (dense(plain.shape, *cells, np.append(each, each[has])) for each in (values * ~dead, ~dead))
    masked = WithoutDead(ReciprocalBlocks(plain, images), dead.reshape(-1, 6, 3), 0.5)
    assert_normal_equations(masked, values, weighted, pattern, factors)


def test_reciprocal_entries_fill_only_the_cells_without_a_record():
    random = np.random.default_rng(0)
    rows, columns = np.nonzero(random.random((12, 12)) < 0.5)
    values = complex_normal(random, len(rows))
    known, matrix = dense((12, 12), rows, columns, 1) != 0, dense((12, 12), rows, columns, values)
    sampling = ReciprocalEntries(EntrySampling((12, 12), rows, columns), (columns, rows))
    factors = Factors(complex_normal(random, 12, 3), complex_normal(random, 12, 3))
    assert_normal_equations(sampling, values, np.where(known, matrix, matrix.T), known | known.T, factors)


def test_blocks_without_dead_leave_the_dead_entries_out():
    random = np.random.default_rng(0)
    plain, rows, columns = blocks(random)
    dead, values = random.random(plain.size) < 0.5, complex_normal(random, plain.size)
    factors = Factors(complex_normal(random, 12, 4), complex_normal(random, 30, 4))
    weighted, pattern = (dense(plain.shape, rows, columns, each * ~dead) for each in (values, 1))
    assert_normal_equations(WithoutDead(plain, dead.reshape(-1, 6, 3), 0.5), values, weighted, pattern, factors)


def test_weighted_sampling_fits_the_records_divided_by_the_gains():
    random = np.random.default_rng(0)
    plain, rows, columns = blocks(random)
    gains = Factors(*(random.uniform(0.2, 3, (length, 1)).astype(np.float32) for length in plain.shape))
    values = complex_normal(random, plain.size)
    factors = Factors(complex_normal(random, 12, 4), complex_normal(random, 30, 4))
    weighted = dense(plain.shape, rows, columns, values) / (gains.left * gains.right.T)
    assert_normal_equations(Weighted(plain, gains), values, weighted, dense(plain.shape, rows, columns, 1), factors)


@pytest.mark.parametrize("shift", [1e-4, 1.0])
def test_gram_inverse_undoes_the_shifted_gram(shift):
    random = np.random.default_rng(0)
    roots = complex_normal(random, 3, 37, 60)
    gram, rows = SharedGram(roots @ roots.conj().swapaxes(1, 2)), complex_normal(random, 6, 37)
    np.testing.assert_allclose(gram.inverse(shift)(gram(rows) + shift * rows), rows, atol=1e-3)
