"""Sharing a model's size fairly between its two factors."""

import numpy as np

from seispipe.solvers.factors import SIDES, Factors
from seispipe.solvers.lowrank.penalty import Prior
from seispipe.solvers.sampling.base import Sampling


def rebalance(sampling: Sampling, factors: Factors, prior: Prior) -> tuple[Factors, float]:
    """Return the factors of the same `L Rᴴ` with the least penalty, each group's strongest first, and that penalty.

    Sweeps alone take hundreds of rounds to share the size fairly between `L` and `R` when λ is small.
    """
    if len(groups := sampling.column_groups(factors.rank)) == 1:
        return _rebalanced(sampling, factors, prior)
    (left, right), penalty = map(np.empty_like, factors), 0.0
    for columns in groups:
        some = Factors(factors.left[:, columns], factors.right[:, columns])
        (left[:, columns], right[:, columns]), part = _rebalanced(sampling, some, prior)
        penalty += part
    return Factors(left, right), penalty


def _rebalanced(sampling: Sampling, factors: Factors, prior: Prior) -> tuple[Factors, float]:
    team, roots = sampling.team, []
    for side, factor in zip(SIDES, factors, strict=True):
        own = factor[sampling.share(side)]
        form = team.sum(own.conj().T @ prior.penalties[side].apply(own, team))
        power, axes = np.linalg.eigh(form.astype(np.promote_types(form.dtype, float)))
        if power[-1] <= 0:
            return factors, 0.0
        # Rounding leaves the form's null directions slightly negative.
        roots.append(axes * np.sqrt(np.maximum(power, 1e-7 * power[-1])))
    u, size, vh = np.linalg.svd(roots[0].conj().T @ roots[1])
    mixes = roots[1] @ vh.conj().T / np.sqrt(size), roots[0] @ u / np.sqrt(size)
    left, right = (factor @ mix.astype(factor.dtype) for factor, mix in zip(factors, mixes, strict=True))
    return Factors(left, right), 2 * float(size.sum())
