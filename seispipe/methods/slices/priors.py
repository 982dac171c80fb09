"""The priors of Algorithm 4 in a survey's terms: constant-offset smoothing, weighting and offset balancing."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from seispipe.geometry.matricization import MidpointOffset, offset_bins
from seispipe.geometry.offsets import next_shot, ring_of
from seispipe.geometry.spreads import Axis
from seispipe.methods.slices.shots import Gathered
from seispipe.solvers.lowrank.bcd import Prior
from seispipe.solvers.lowrank.penalty import Penalty, Roughness
from seispipe.solvers.results import Factors
from seispipe.solvers.sampling.base import SIDES, Sampling, Side
from seispipe.solvers.svd import orthonormal

# Subspace weighting trusts the previous frequency's singular vectors down to this share of the largest value.
TRUSTED = 0.01
# Balancing evens out amplitudes over this range at the most, lest it raise the noise of empty rings.
GAIN_RANGE = 1e3


def _roughness_matrix(step: sparse.csr_array, curvature: float) -> sparse.csr_array:
    """`DᵀD` for first and second differences along `step`, which takes each row to its successor.

    Second differences carry a trend across a gap, where first differences flatten it; they also carry noise.
    """
    has_next = (np.diff(step.indptr) > 0).astype(float)
    first = step - sparse.diags_array(has_next)
    second = sparse.diags_array(has_next * (abs(step) @ (1 - has_next) == 0)) @ first @ first
    return sparse.csr_array((1 - curvature) * first.T @ first + curvature * second.T @ second, dtype=np.float32)


@lru_cache(maxsize=8)
def _along_sources(axis: Axis, curvature: float) -> sparse.csr_array:
    return _roughness_matrix(next_shot(axis), curvature)


@lru_cache(maxsize=8)
def _along_midpoints(count: int, curvature: float) -> sparse.csr_array:
    return _roughness_matrix(sparse.eye_array(count, k=1, format="csr"), curvature)


def roughness(gathered: Gathered, sampling: Sampling, curvature: float) -> dict[Side, Roughness]:
    geometry, shares, team = gathered.geometry, sampling.shares, sampling.team
    if geometry.is_line:
        return {"left": Roughness(_along_midpoints(sampling.shape[0], curvature), shares["left"], team, banded=True)}
    axes = zip(SIDES, (geometry.x, geometry.y), strict=True)
    return {side: Roughness(_along_sources(axis, curvature), shares[side], team) for side, axis in axes}


def make_prior(
    gathered: Gathered, smoothing: float, curvature: float, weighting: float, previous: Factors | None
) -> Prior:
    """`previous` is the fit one frequency lower, in the same balancing."""
    sampling = gathered.records().sampling
    rough = roughness(gathered, sampling, curvature) if smoothing else {}
    penalties = {}
    for side in SIDES:
        subspace = None
        if previous is not None and weighting < 1:
            subspace = orthonormal(getattr(leading(previous), side))[sampling.share(side)]
        penalties[side] = Penalty(smoothing, rough.get(side), weighting, subspace)
    return Prior(penalties, gathered.order, steps=3 if smoothing else 6)


def leading(factors: Factors) -> Factors:
    strength = np.linalg.norm(factors.left, axis=0) * np.linalg.norm(factors.right, axis=0)
    kept = strength >= TRUSTED * strength.max()
    return Factors(factors.left[:, kept], factors.right[:, kept])


def offset_gains(gathered: Gathered, amplitude: np.ndarray, balancing: float) -> tuple[np.ndarray, np.ndarray]:
    """A gain for each x offset and each y offset. Their product folds into the factors, unlike a radial gain."""
    geometry = gathered.geometry
    relative = np.maximum(amplitude / max(amplitude.max(), 1e-30), 1 / GAIN_RANGE)
    x, y = (offset_bins(axis)[1] for axis in (geometry.x, geometry.y))
    along_x, along_y = relative[ring_of(geometry, x, np.abs(y).min())], relative[ring_of(geometry, np.abs(x).min(), y)]
    exponent = balancing if geometry.is_line else balancing / 2
    return along_x**exponent, along_y**exponent


def gain_factors(gathered: Gathered, along_x: np.ndarray, along_y: np.ndarray) -> Factors:
    if isinstance(gathered.layout, MidpointOffset):
        return Factors(np.ones((gathered.layout.shape[0], 1), np.float32), np.outer(along_x, along_y).reshape(-1, 1))
    x, y = (offset_bins(axis)[0].reshape(-1, 1) for axis in (gathered.geometry.x, gathered.geometry.y))
    return Factors(along_x[x], along_y[y])
