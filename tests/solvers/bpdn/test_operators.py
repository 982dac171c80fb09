import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from seispipe.solvers.bpdn.frames import curvelet_frame, fourier_frame
from seispipe.solvers.bpdn.operators import as_linear, identity, restriction
from seispipe.solvers.bpdn.x_step import NormalEquations

COMPLEX = np.dtype(complex)


def draw(*shape, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return real + 1j * imaginary


@pytest.mark.parametrize("frame", [curvelet_frame, fourier_frame])
@pytest.mark.parametrize("shape", [(37, 90), (5, 3), (150, 130), (9, 11, 21)])
def test_frame_is_tight_and_passes_the_dot_test(frame, shape):
    C = frame(shape)
    x, y = C.probe(), draw(C.shape[0], seed=1)
    np.testing.assert_allclose(C.normal(x), x, atol=1e-4)
    assert np.vdot(y, C.matvec(x)).real == pytest.approx(np.vdot(C.rmatvec(y), x), abs=1e-4 * x.size**0.5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix, sparse.coo_array, aslinearoperator])
@pytest.mark.parametrize("matrix", [draw(4, 7), draw(4, 7).real], ids=["complex", "real"])
def test_every_form_of_a_matrix_acts_as_the_matrix(form, matrix):
    A, x, y = as_linear("A", form(matrix), COMPLEX), draw(7), draw(4)
    np.testing.assert_allclose(A.matvec(x), matrix @ x)
    np.testing.assert_allclose(A.rmatvec(y), matrix.conj().T @ y)


def test_real_pylops_operator_keeps_the_imaginary_part():
    A, y = as_linear("A", pylops.Restriction(5, [1, 3]), COMPLEX), draw(2)
    np.testing.assert_array_equal(A.rmatvec(y), [0, y[0], 0, y[1], 0])


def matrix_of(operator):
    return np.stack([operator.matvec(unit) for unit in np.eye(operator.shape[1], dtype=operator.dtype)], axis=1)


EYE = identity(12, COMPLEX)
DIFFERENCE = np.diff(np.eye(12), axis=0)
SYSTEMS = {
    "restriction and tight frame": (
        restriction(np.arange(12) % 3 > 0, COMPLEX),
        np.linalg.qr(draw(20, 12))[0],
        "diagonal",
    ),
    "orthogonal rows": (np.arange(1, 6)[:, None] * np.linalg.qr(draw(12, 5))[0].T, EYE, "diagonal"),
    "wide": (draw(5, 12), EYE, "cholesky"),
    "wide with weights": (sparse.csr_array(draw(5, 12)), np.diag(np.arange(1.0, 13)), "cholesky"),
    "wide operator": (aslinearoperator(draw(5, 12)), EYE, "cholesky"),
    "tall": (draw(20, 12), EYE, "cholesky"),
    "differences": (draw(5, 12), DIFFERENCE, "cholesky"),
    "differences as an operator": (draw(5, 12), aslinearoperator(DIFFERENCE), "cholesky"),
}


@pytest.mark.parametrize(("A", "C", "picked"), SYSTEMS.values(), ids=SYSTEMS)
def test_x_step_is_picked_from_the_operators_and_solves_the_normal_equations(A, C, picked):
    A, C = as_linear("A", A, COMPLEX), as_linear("C", C, COMPLEX)
    equations, g = NormalEquations(A, C, 0.7), draw(12)
    a, c = matrix_of(A), matrix_of(C)
    expected = np.linalg.solve(c.conj().T @ c + 0.7 * a.conj().T @ a, g)
    assert equations.choose() == picked
    for method in {picked, "cholesky", "cg"}:
        np.testing.assert_allclose(equations.step(method, 60)(g, np.zeros_like(g)), expected, atol=1e-4)


def test_large_operator_without_structure_gets_conjugate_gradients():
    A = as_linear("A", pylops.signalprocessing.Convolve1D(5000, np.hanning(9)))
    assert NormalEquations(A, identity(5000, A.dtype), 1.0).choose() == "cg"
