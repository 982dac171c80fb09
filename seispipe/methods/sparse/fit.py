"""Sparse models of one gather in a tight frame, patch by patch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from seispipe.methods.sparse.patches import frame_for, patches
from seispipe.solvers.bpdn.api import bpdn
from seispipe.solvers.bpdn.continuation import Continuation
from seispipe.solvers.bpdn.operators import restriction
from seispipe.solvers.bpdn.proximal import Sparsity
from seispipe.solvers.bpdn.relaxation import Relaxation
from seispipe.solvers.bpdn.x_step import NormalEquations
from seispipe.solvers.projections import Ball, measure, project

# η₁ / η₂ where the outliers are already out. Holding x close to the records makes each iteration go further.
FIRM = 30.0
EXACT = 3e-3
ITERATIONS = 100


@dataclass(frozen=True)
class SparseFit:
    """A gather to fit. `samples` (wx, wy, nt) is finite float32 of a size near 1, and only the `known` ones count."""

    samples: np.ndarray
    known: np.ndarray
    method: str

    def model(self, looseness: float = EXACT, penalty: Sparsity = "l0", needed: np.ndarray | None = None) -> np.ndarray:
        """Return a sparse model that misses the known samples by about `looseness` of their norm.

        It is left zero in the patches that hold none of the samples `needed`.
        """
        balanced = np.where(self.known, self.samples, 0) / self._gain
        iterations = int(ITERATIONS * np.log(looseness) / np.log(EXACT))
        model = np.zeros_like(self.samples)
        for patch in patches(self.known):
            values, known = patch.cut(balanced), patch.cut(self.known)
            if not values.any() or (needed is not None and not needed[patch.core].any()):
                continue
            A, C = restriction(known.ravel(), values.dtype), frame_for(self.method, values.shape)
            problem = Relaxation(A, C, values[known], "l2", 0, FIRM, NormalEquations(A, C, FIRM).step("auto"))
            end = Continuation(problem, looseness / FIRM**0.5).solve(penalty, iterations)
            model[patch.core] = C.rmatvec(end.last.point.w1).reshape(values.shape)[patch.inner]
        return model * self._gain

    def within(self, misfit: Ball, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the ℓ1 model with a misfit of `sigma` over the gather, and its noise in the known samples."""
        records = np.where(self.known, self.samples, 0)
        # A patch gets as much of the budget as it holds of the loudest samples, or for l2, of all samples.
        claims = project(records, misfit, sigma)
        if misfit in ("l2", "linf"):
            claims = self.known * (sigma / measure(self.known.astype(np.float32), misfit))
        model, noise = np.zeros_like(records), np.zeros_like(records)
        for patch in patches(self.known):
            values, known = patch.cut(records), patch.cut(self.known)
            if not values.any():
                continue
            A, C = restriction(known.ravel(), values.dtype), frame_for(self.method, values.shape)
            budget = measure(claims[patch.reach], misfit)
            result = bpdn(A, values[known], budget, "l1", misfit, C, iterations=2 * ITERATIONS, tolerance=EXACT)
            model[patch.core] = result.x.reshape(values.shape)[patch.inner]
            noise[patch.core] = A.rmatvec(result.noise).reshape(values.shape)[patch.inner]
        return model, project(noise, misfit, sigma)

    @cached_property
    def _gain(self) -> np.ndarray:
        """Each trace's level. Without it, the few traces at the source would set every threshold."""
        energy = np.square(self.samples * self.known).sum(axis=2, dtype=float)
        heard = energy > 0
        if not heard.any():
            return np.ones((1, 1, 1), np.float32)
        nearest = tuple(ndimage.distance_transform_edt(~heard, return_distances=False, return_indices=True))
        level = np.log(energy[nearest] / self.known.sum(axis=2)[nearest]) / 2
        level = np.maximum(level, ndimage.median_filter(level, 5, mode="nearest") - 1)  # a weak channel is no trend
        # An unknown trace takes the mean of the known ones beside it, or far from any, that of the nearest.
        weight = heard + 1e-3
        between = ndimage.gaussian_filter(level * weight, 0.7) / ndimage.gaussian_filter(weight, 0.7)
        return np.exp(np.where(heard, level, between)).astype(np.float32)[..., None]
