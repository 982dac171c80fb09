"""Blend and coupling as further columns of the factors, so that any shot is made from the factors alone."""

import numpy as np

from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.problem import Problem
from seispipe.solvers.factors import Factors
from seispipe.solvers.svd import random_basis, subspace_iteration


def with_corrections(problem: Problem, factors: Factors, choice: Choice) -> Factors:
    """Return the factors, with columns added that move the missing shots by `choice.blend` and `choice.coupling`."""
    layout = problem.layout
    if not choice.has_corrections or layout.shots.live.all():
        return factors
    product = layout.correction(factors, choice, problem.filled_in(factors), problem.rejected)
    shape, order, columns = layout.matrix.shape, layout.order, layout.correction_columns
    basis = random_basis(shape[order[1] == "right"], min(*shape, columns), np.dtype(np.complex64))
    extra = subspace_iteration(product, basis, order, passes=1 if min(shape) <= columns else 2)
    # A full fallback is kept whole; a partial blend can spare its weakest columns.
    tail = np.cumsum(np.linalg.norm(extra.left, axis=0)[::-1].astype(float) ** 4)[::-1]
    kept = tail > (0.01 * (1 - choice.blend) + 1e-9) * tail[0]
    return Factors(*(np.hstack([fit, more[:, kept]]) for fit, more in zip(factors, extra, strict=True)))
