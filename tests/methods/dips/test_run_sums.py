import numpy as np
import pytest

from seispipe.methods.dips.run_sums import RUN, RUNS, SHOTS, covariances, summed_products, summed_vectors

# One run alone, whole patches, and patches that the line's ends cut short.
SHAPES = [(1, RUN), (SHOTS, RUNS + RUN - 1), (2 * SHOTS + 1, 2 * RUNS + RUN), (7, 61)]


def noise(random, *shape):
    return (random.standard_normal((*shape, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize(("shots", "offsets"), SHAPES)
def test_the_compiled_sums_are_those_of_a_plain_loop_over_the_runs(shots, offsets):
    random = np.random.default_rng(offsets)
    values, counts = noise(random, 3, shots, offsets), random.random((shots, offsets - RUN + 1)) < 0.8
    counts[-1, -1] = True
    matrices = noise(random, 3, -(-shots // SHOTS), -(-counts.shape[1] // RUNS), RUN, RUN)
    vectors = matrices[..., 0].real.copy()

    outer, products, sums = np.zeros(matrices.shape, complex), np.zeros(values.shape, complex), np.zeros(values.shape)
    for shot, first in np.argwhere(counts):
        patch, channels = np.s_[:, shot // SHOTS, first // RUNS], np.s_[:, shot, first : first + RUN]
        outer[patch] += np.einsum("si,sj->sij", values[channels], values[channels].conj())
        products[channels] += np.einsum("sij,sj->si", matrices[patch], values[channels])
        sums[channels] += vectors[patch]

    np.testing.assert_allclose(covariances(values, counts), outer, atol=1e-3)
    np.testing.assert_allclose(summed_products(matrices, values, counts), products, atol=1e-4)
    np.testing.assert_allclose(summed_vectors(vectors, counts), sums, atol=1e-5)
