"""The priors of Algorithm 4 in a survey's terms: constant-offset smoothing, weighting and offset balancing."""

import numpy as np
from scipy import sparse

from seispipe.geometry.matricization import offset_bins
from seispipe.geometry.offsets import ring_of
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.layouts.base import Layout
from seispipe.solvers.factors import SIDES, Factors
from seispipe.solvers.lowrank.penalty import Penalty, Prior
from seispipe.solvers.svd import orthonormal

# Subspace weighting trusts the previous frequency's singular vectors down to this share of the largest value.
TRUSTED = 0.01
# Balancing evens out amplitudes over this range at the most, lest it raise the noise of empty rings.
GAIN_RANGE = 1e3


def roughness_matrix(step: sparse.csr_array, curvature: float) -> sparse.csr_array:
    """Return `DᵀD` for first and second differences along `step`, which takes each row to its successor.

    Second differences carry a trend across a gap, where first differences flatten it; they also carry noise.
    """
    has_next = (np.diff(step.indptr) > 0).astype(float)
    first = step - sparse.diags_array(has_next)
    second = sparse.diags_array(has_next * (abs(step) @ (1 - has_next) == 0)) @ first @ first
    return sparse.csr_array((1 - curvature) * first.T @ first + curvature * second.T @ second, dtype=np.float32)


def make_prior(layout: Layout, choice: Choice, previous: Factors | None) -> Prior:
    """Return the prior of a choice. `previous` is the fit one frequency lower, in the same balancing."""
    rough = layout.roughness(choice.curvature) if choice.smoothing else {}
    penalties = {}
    for side in SIDES:
        subspace = None
        if previous is not None and choice.needs_previous:
            subspace = orthonormal(getattr(_leading(previous), side))[layout.sampling.share(side)]
        penalties[side] = Penalty(choice.smoothing, rough.get(side), choice.weighting, subspace)
    return Prior(penalties, layout.order, steps=3 if choice.smoothing else 6)


def _leading(factors: Factors) -> Factors:
    strength = np.linalg.norm(factors.left, axis=0) * np.linalg.norm(factors.right, axis=0)
    kept = strength >= TRUSTED * strength.max()
    return Factors(factors.left[:, kept], factors.right[:, kept])


def offset_gains(layout: Layout, amplitude: np.ndarray, balancing: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a gain for each x offset and each y offset. Their product goes into the factors, unlike a radial gain."""
    geometry = layout.geometry
    relative = np.maximum(amplitude / max(amplitude.max(), 1e-30), 1 / GAIN_RANGE)
    x, y = (offset_bins(axis)[1] for axis in (geometry.x, geometry.y))
    along_x, along_y = relative[ring_of(geometry, x, np.abs(y).min())], relative[ring_of(geometry, np.abs(x).min(), y)]
    exponent = layout.gain_exponent(balancing)
    return along_x**exponent, along_y**exponent
