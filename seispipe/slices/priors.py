"""The priors of Algorithm 4 in a survey's terms: constant-offset smoothing, weighting and offset balancing."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from seispipe.slices.gathered import Gathered
from seispipe.solvers.bcd import Prior
from seispipe.solvers.penalty import Penalty, Roughness
from seispipe.solvers.results import Factors
from seispipe.solvers.sampling import SIDES, Sampling, Side
from seispipe.solvers.start import orthonormal
from seispipe.survey.geometry import Axis
from seispipe.survey.matricization import MidpointOffset, offset_bins
from seispipe.survey.offsets import next_shot, ring_of

# The share of second differences in the roughness. They carry a trend across a gap, where first differences flatten it.
CURVATURE = 0.6
# Subspace weighting trusts the previous frequency's singular vectors down to this share of the largest value.
TRUSTED = 0.01
# Balancing evens out amplitudes over this range at the most, lest it raise the noise of empty rings.
GAIN_RANGE = 1e3


def _roughness_matrix(step: sparse.csr_array) -> sparse.csr_array:
    """`DᵀD` for first and second differences along `step`, which takes each row to its successor."""
    has_next = (np.diff(step.indptr) > 0).astype(float)
    first = step - sparse.diags_array(has_next)
    second = sparse.diags_array(has_next * (abs(step) @ (1 - has_next) == 0)) @ first @ first
    return sparse.csr_array((1 - CURVATURE) * first.T @ first + CURVATURE * second.T @ second, dtype=np.float32)


@lru_cache(maxsize=4)
def _along_sources(axis: Axis) -> sparse.csr_array:
    return _roughness_matrix(next_shot(axis))


@lru_cache(maxsize=4)
def _along_midpoints(count: int) -> sparse.csr_array:
    return _roughness_matrix(sparse.eye_array(count, k=1, format="csr"))


def roughness(gathered: Gathered, sampling: Sampling) -> dict[Side, Roughness]:
    matrices: dict[Side, sparse.csr_array]
    if gathered.geometry.is_line:
        matrices = {"left": _along_midpoints(sampling.shape[0])}
    else:
        matrices = {"left": _along_sources(gathered.geometry.x), "right": _along_sources(gathered.geometry.y)}
    return {side: Roughness(matrix, sampling.shares[side], sampling.team) for side, matrix in matrices.items()}


def make_prior(
    gathered: Gathered, rough: dict[Side, Roughness], smoothing: float, weighting: float, previous: Factors | None
) -> Prior:
    """`previous` is the fit one frequency lower, in the same balancing."""
    sampling = gathered.records().sampling
    penalties = {}
    for side in SIDES:
        subspace = None
        if previous is not None and weighting < 1:
            subspace = orthonormal(getattr(leading(previous), side))[sampling.share(side)]
        penalties[side] = Penalty(smoothing, rough.get(side) if smoothing else None, weighting, subspace)
    return Prior(penalties, gathered.order)


def leading(factors: Factors) -> Factors:
    strength = np.linalg.norm(factors.left, axis=0) * np.linalg.norm(factors.right, axis=0)
    kept = strength >= TRUSTED * strength.max()
    return Factors(factors.left[:, kept], factors.right[:, kept])


def offset_gains(gathered: Gathered, amplitude: np.ndarray, balancing: float) -> tuple[np.ndarray, np.ndarray]:
    """A gain for each x offset and for each y offset. Their product folds into the factors, as a radial gain would not."""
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
