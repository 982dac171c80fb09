"""`complete_matrix`: low-rank completion of any partly observed matrix."""

import warnings
from dataclasses import dataclass
from typing import Any, Literal, cast, get_args

import numpy as np
from scipy import sparse

from seispipe.errors import InputError
from seispipe.solvers import arguments
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.budgeted import bcd_to_budget, is_within, misfit_of
from seispipe.solvers.lowrank.misfits import Student
from seispipe.solvers.projections import Ball
from seispipe.solvers.results import Callback, LowRankResult
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.sampling.entries import EntrySampling
from seispipe.solvers.spglr.losses import student_scale
from seispipe.solvers.spglr.pareto import spglr


@dataclass(frozen=True, kw_only=True)
class CompletionResult(LowRankResult):
    """The result of `complete_matrix`, whose docstring describes the fields."""

    misfit: float
    scale: float | None

    def predict(self, rows: Any, columns: Any) -> np.ndarray:
        """Return the entries at `rows` and `columns`, without forming the matrix."""
        return np.vecdot(self.right[columns], self.left[rows])


def complete_matrix(
    observed: Any,
    rank: int,
    sigma: float,
    misfit: Ball | Literal["student"] = "l2",
    solver: Literal["bcd", "spglr"] = "bcd",
    *,
    scale: float | None = None,
    max_rank: int | None = None,
    iterations: int | None = None,
    callback: Callback | None = None,
) -> CompletionResult:
    """Complete a partly observed matrix: find the low-rank `X` of least nuclear norm with `ψ(A(X) − b) ≤ sigma`.

    `A` picks the observed entries, and `b` holds their values.

    Parameters
    ----------
    observed : SciPy sparse array or matrix, or array_like, shape (m, n)
        The data, real or complex. A sparse array's stored entries are observed, zeros included, and repeated ones
        add up. In a dense array, NaN or a mask marks the missing entries.
    rank : int
        The number of the factors' columns, at most `min(m, n)`.
    sigma : float
        The misfit budget, in the unit of the data. For `l0` it is the number of entries to reject, and for `student`
        a bound on `Σ log(1 + |r|² / scale²)` of the residual `r`.
    misfit : {"l2", "l1", "linf", "l0", "student"}
        The measure ψ of the residual. `spglr` takes only `l2` and `student`.
    solver : {"bcd", "spglr"}
        Algorithm 4 of Baraldi, Kumar and Aravkin, or LR-BPDN of Aravkin, Kumar, Mansour, Recht and Herrmann.
    scale : float, optional
        Student's scale, in the unit of the data. The default is 0.7 times the geometric mean of their nonzero moduli.
    max_rank : int, optional
        The rank up to which `spglr` may add columns.
    iterations : int, optional
        The most iterations in all. The default is 600 sweeps of `bcd`, or 1,500 steps of `spglr`.
    callback : callable, optional
        A function that is called with each step of `history`.

    Returns
    -------
    CompletionResult
        - `left`, shape (m, k), and `right`, shape (n, k): `X = left @ right.conj().T`, in double precision.
        - `predict(rows, columns)`: entries of `X`, without forming it.
        - `converged`: whether the budget is met.
        - `misfit`: ψ of the residual.
        - `scale`: Student's scale, or None for another misfit.
        - `history`: the steps, each with `iteration`, `objective` and `misfit`.

    Raises
    ------
    InputError
        If an argument is invalid, or does not apply to the solver or the misfit.

    Warns
    -----
    RuntimeWarning
        If the budget is not met. The best fit is returned, with `converged` false.

    Examples
    --------
    Complete a matrix of rank 3 from 40% of its entries:

    >>> import numpy as np
    >>> import seispipe
    >>> rng = np.random.default_rng(0)
    >>> whole = rng.standard_normal((80, 3)) @ rng.standard_normal((3, 60))
    >>> observed = np.where(rng.random(whole.shape) < 0.4, whole, np.nan)
    >>> result = seispipe.complete_matrix(observed, rank=3, sigma=0.01)
    >>> np.allclose(result.left @ result.right.T, whole, atol=0.01)
    True
    """
    misfit = arguments.choice("misfit", misfit, (*get_args(Ball), "student"))
    solver = arguments.choice("solver", solver, ("bcd", "spglr"))
    sigma, rank = arguments.budget(sigma, misfit), arguments.count("rank", rank)
    iterations = None if iterations is None else arguments.count("iterations", iterations)
    max_rank = None if max_rank is None else arguments.count("max_rank", max_rank)
    entries = _entries(observed)
    _check_combination(entries, rank, max_rank, misfit, solver, scale)
    if misfit == "student":
        scale = student_scale(entries) if scale is None else arguments.amount("scale", scale, positive=True)

    measured = Student(scale) if misfit == "student" else misfit
    nothing = Factors(*(np.zeros((side, rank), entries.values.dtype) for side in entries.sampling.shape))
    if misfit_of(entries, nothing, measured, sigma) <= sigma:
        found = LowRankResult(left=nothing.left, right=nothing.right, converged=True, history=())
    elif solver == "bcd":
        found = bcd_to_budget(entries, rank, sigma, measured, iterations, callback)
    else:
        options = {"misfit": misfit, "scale": scale, "max_rank": max_rank, "iterations": iterations}
        found = spglr(entries, rank, sigma, callback=callback, **cast(Any, options))

    reached = misfit_of(entries, found.factors, measured, sigma)
    met = is_within(reached, sigma)
    if not met:
        warnings.warn(
            f"The {misfit} misfit is {reached:.4g} after {len(found.history)} iterations at rank {found.factors.rank}, "
            f"above the budget of {sigma:.4g}. Raise sigma, the rank or iterations.",
            RuntimeWarning,
            stacklevel=2,
        )
    return CompletionResult(
        left=found.left, right=found.right, converged=met, history=found.history, misfit=reached, scale=scale
    )


def _entries(observed: Any) -> Observed:
    """Return the observed entries in double precision, so that no unit is too small and no budget too tight."""
    if np.ndim(observed) != 2:
        raise InputError(f"observed must be a 2D SciPy sparse array or matrix, and has shape {np.shape(observed)}.")
    if sparse.issparse(observed):
        # In a wide type, and a copy: repeated entries add up, as everywhere in SciPy.
        matrix = sparse.coo_array(observed, copy=True)
        matrix.data = _in_double(matrix.data)
        matrix.sum_duplicates()
        (rows, columns), values = matrix.coords, matrix.data
    else:
        dense = np.asarray(observed)
        rows, columns = np.nonzero((dense == dense) & ~np.ma.getmaskarray(observed))
        values = _in_double(dense[rows, columns])
    if not values.size:
        raise InputError("observed has no entries. Store at least one.")
    return Observed(EntrySampling(np.shape(observed), rows, columns), values)


def _in_double(values: np.ndarray) -> np.ndarray:
    values = arguments.floats("observed", values)
    return values.astype(np.promote_types(values.dtype, float), copy=False)


def _check_combination(
    entries: Observed, rank: int, max_rank: int | None, misfit: str, solver: str, scale: float | None
) -> None:
    rows, columns = entries.sampling.shape
    if rank > min(rows, columns):
        raise InputError(
            f"rank {rank} is above the size of the {rows} × {columns} matrix. Give at most {min(rows, columns)}."
        )
    if solver == "spglr" and misfit not in ("l2", "student"):
        raise InputError(
            f"solver spglr follows the misfit's gradient, and {misfit} has none. "
            "Use misfit l2 or student with it, or solver bcd."
        )
    if max_rank is not None and solver != "spglr":
        raise InputError("max_rank lets solver spglr add columns, and bcd keeps its rank. Use spglr, or leave it out.")
    if max_rank is not None and max_rank < rank:
        raise InputError(f"max_rank ({max_rank}) is below the first rank ({rank}). Raise it, or leave it out.")
    if scale is not None and misfit != "student":
        raise InputError(f"scale belongs to misfit student, and {misfit} has none. Leave it out.")
