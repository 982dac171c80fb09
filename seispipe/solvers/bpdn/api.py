"""Basis pursuit denoise with nonsmooth constraints (Baraldi, Kumar and Aravkin, Algorithms 1 to 3)."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from seispipe.errors import InputError
from seispipe.solvers import arguments
from seispipe.solvers.bpdn.continuation import Continuation
from seispipe.solvers.bpdn.operators import Linear, as_linear, identity
from seispipe.solvers.bpdn.proximal import Sparsity
from seispipe.solvers.bpdn.relaxation import Iterate, Relaxation
from seispipe.solvers.bpdn.x_step import Method, NormalEquations, XStep
from seispipe.solvers.projections import Ball, measure
from seispipe.solvers.results import Callback, SolverResult, Step


@dataclass(frozen=True)
class RelaxedStep(Step):
    """One iteration of `bpdn`. Its objective is the relaxed problem's, so it compares only at equal `eta`."""

    eta: float


@dataclass(frozen=True, kw_only=True)
class SparseResult(SolverResult):
    """The result of `bpdn`, whose docstring describes the fields."""

    x: np.ndarray
    coefficients: np.ndarray
    noise: np.ndarray
    x_step: str


def bpdn(
    A: Any,
    b: Any,
    sigma: float,
    penalty: Sparsity = "l1",
    misfit: Ball = "l2",
    transform: Any = None,
    *,
    algorithm: int = 3,
    x_step: Method = "auto",
    cg_steps: int = 5,
    eta: float | tuple[float, float] | None = None,
    momentum: bool = True,
    iterations: int | None = None,
    tolerance: float | None = None,
    callback: Callback | None = None,
) -> SparseResult:
    """Find a sparse solution of `Ax ≈ b`: minimise `φ(Cx)` subject to `ψ(Ax − b) ≤ sigma`.

    This is Algorithms 1 to 3 of Baraldi, Kumar and Aravkin. They relax `Cx` to `w₁` and `Ax − b` to `w₂`, and lower
    the relaxation's parameter η until the gap closes.

    Parameters
    ----------
    A : array, sparse matrix, or SciPy or PyLops operator, shape (m, n)
        The forward operator, real or complex. An operator must pass the dot test.
    b : array_like, shape (m,)
        The data, real or complex.
    sigma : float
        The misfit budget, in the unit of `b`. For `misfit="l0"` it is the number of entries to reject.
    penalty : {"l1", "l0"}
        The sparsity penalty φ. `l0` starts from the `l1` solution, unless `eta` is given.
    misfit : {"l2", "l1", "linf", "l0"}
        The measure ψ of the residual.
    transform : array, sparse matrix, or SciPy or PyLops operator, shape (c, n), optional
        The map `C` from `x` to its coefficients. By default it is the identity.
    algorithm : {3, 2, 1}
        The paper's number: 1 takes gradient steps, 2 solves for `x`, and 3 also takes exact steps in `w₁` and `w₂`.
    x_step : {"auto", "diagonal", "cholesky", "cg"}
        How Algorithms 2 and 3 solve for `x`. `auto` chooses by probing the operators.
    cg_steps : int
        The conjugate-gradient steps that `cg` takes in each iteration, from the last `x`.
    eta : float or (float, float), optional
        A fixed η, or (η₁, η₂), at which to solve the relaxed problem with no continuation.
    momentum : bool
        Whether to use Nesterov's momentum. False gives the iteration as printed.
    iterations : int, optional
        The most iterations in all. The default is 20,000, down to 200 for large problems.
    tolerance : float, optional
        The gap to reach, relative to `‖Ax‖`. The default is 1e-7, or 1.2e-5 in single precision.
    callback : callable, optional
        A function that is called with each step of `history`.

    Returns
    -------
    SparseResult
        - `x`, shape (n,): the solution, complex if `A` or `b` is. Without a transform it is exactly sparse.
        - `coefficients`, shape (c,): `w₁ ≈ Cx`, exactly sparse.
        - `noise`, shape (m,): `−w₂ ≈ b − Ax`, exactly within the budget.
        - `converged`: false if the iterations ran out, or if no `x` meets the budget.
        - `history`: the steps, each with `iteration`, `objective`, `misfit` and `eta`.
        - `x_step`: the method that was used.

    Raises
    ------
    InputError
        If an argument is invalid, or the shapes do not agree.

    Examples
    --------
    Recover three spikes from 60 measurements, of which two are outliers:

    >>> import numpy as np
    >>> import seispipe
    >>> A = np.random.default_rng(0).standard_normal((60, 200))
    >>> b = A[:, [5, 70, 150]] @ [1, -2, 1]
    >>> b[[3, 40]] += 50
    >>> result = seispipe.bpdn(A, b, sigma=2, misfit="l0")
    >>> result.x[[5, 70, 150]].round(2).tolist()
    [1.0, -2.0, 1.0]
    >>> np.flatnonzero(result.noise).tolist()
    [3, 40]
    """
    penalty = arguments.choice("penalty", penalty, get_args(Sparsity))
    misfit = arguments.choice("misfit", misfit, get_args(Ball))
    sigma = arguments.budget(sigma, misfit)
    A, C, b = _operands(A, transform, b)
    if iterations is None:
        iterations = int(np.clip(1e8 / (sum(A.shape) + C.shape[0]), 200, 20_000))
    iterations = arguments.count("iterations", iterations)
    if tolerance is None:
        tolerance = max(1e-7, 100 * float(np.finfo(b.dtype).eps))
    tolerance = arguments.amount("tolerance", tolerance, positive=True)

    # Left to us, η₁ / η₂ makes the two terms weigh alike whatever the units of A and C.
    etas = None if eta is None else _etas(eta)
    rho = etas[0] / etas[1] if etas else C.gain / A.gain
    equations = NormalEquations(A, C, rho)
    method, step, reach = _scheme(equations, algorithm, x_step, cg_steps, tilt=rho if etas else 1.0)
    problem = Relaxation(A, C, b, misfit, sigma, rho, step, reach)
    if measure(b, misfit) <= sigma:
        x, w1, _ = problem.origin()
        return SparseResult(x=x, coefficients=w1, noise=b.copy(), x_step=method, converged=True, history=())

    history: list[Step] = []

    def note(now: Iterate, eta: float) -> None:
        history.append(RelaxedStep(len(history) + 1, now.objective, now.misfit, eta))
        if callback:
            callback(history[-1])

    run = Continuation(problem, tolerance, momentum, note)
    end = run.at(problem.origin(), penalty, etas[0], iterations) if etas else run.solve(penalty, iterations)
    x, w1, w2 = end.last.point
    return SparseResult(
        x=w1 if transform is None else x,
        coefficients=w1,
        noise=0 - w2,
        x_step=method,
        converged=end.converged,
        history=tuple(history),
    )


def _operands(A: Any, transform: Any, b: Any) -> tuple[Linear, Linear, np.ndarray]:
    b = arguments.floats("b", b)
    own = as_linear("A", A)
    if b.size != own.shape[0] or (b.ndim > 1 and own.matrix is not None and b.size not in b.shape):
        raise InputError(f"A has {own.shape[0]:,} rows, and b has shape {b.shape}. Give one value of b for each row.")
    dtype = np.result_type(own.dtype, b)
    A = own if dtype == own.dtype else as_linear("A", A, dtype)
    C = identity(A.shape[1], dtype) if transform is None else as_linear("transform", transform, dtype)
    if C.shape[1] != A.shape[1]:
        raise InputError(
            f"A takes {A.shape[1]:,} unknowns, and the transform takes {C.shape[1]:,}. The transform maps x to its "
            "coefficients: if yours maps coefficients to x, pass its adjoint."
        )
    for name, operator in (("A", A), ("transform", C)):
        if not operator.gain:
            raise InputError(f"{name} maps everything to zero, so there is nothing to solve.")
    return A, C, b.ravel().astype(dtype)


def _etas(eta: Any) -> list[float]:
    pair = eta if isinstance(eta, tuple | list) and len(eta) == 2 else (eta, eta)
    return [arguments.amount("eta", each, positive=True) for each in pair]


def _scheme(
    equations: NormalEquations, algorithm: Any, method: Method, cg_steps: Any, tilt: float
) -> tuple[str, XStep, tuple[float, float]]:
    """Return the `x` step's name, the step, and (β / η₁, β / η₂) at the longest safe β. `tilt` is η₁ / η₂."""
    method = arguments.choice("x_step", method, get_args(Method))
    cg_steps = arguments.count("cg_steps", cg_steps)
    if algorithm not in (1, 2, 3):
        raise InputError(f"algorithm cannot be {algorithm!r}: it takes 1, 2 or 3.")
    if algorithm == 1:
        if method != "auto":
            raise InputError("Algorithm 1 takes a gradient step in x and solves nothing. Leave x_step out.")
        length = 1 / (equations.largest_eigenvalue() + max(1, tilt))
        return "gradient", lambda g, x: x + length * (g - equations(x)), (length, length * tilt)
    method = equations.choose() if method == "auto" else method
    reach = (min(1, 1 / tilt), min(1, tilt)) if algorithm == 2 else (1, 1)
    return method, equations.step(method, cg_steps), reach
