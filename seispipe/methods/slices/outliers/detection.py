"""Finding outliers with no count given: the ℓ0 step in a norm weighted by offset, with σ read off the data."""

import numpy as np

from seispipe.methods.slices.outliers.rings import Rings
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.misfits import Gap, Misfit
from seispipe.solvers.projections import chunks
from seispipe.solvers.sampling.base import Observed

# An outlier's residual is this many times its ring's median: Gaussian noise gets there once in 30 million.
STANDS_OUT = 5.0
# It is also this many times its neighbours', since sound entries that fit badly come in patches...
ISOLATED = 4.0
# ...unless it is this many times louder than the records of its ring, as a burst on adjacent channels is.
LOUD = 8.0
# A shot is bad when its residuals are this many times the other shots', and the model explains little of it.
BAD_SHOT = 3.0
UNEXPLAINED = 0.85
# Nothing is an outlier for missing the model by less than this share of its ring's amplitude.
NEGLIGIBLE = 0.04
SETTLED = 2e-4

_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]).T
_ALONG = np.array([-3, -2, -1, 1, 2, 3])


def exceeding(values: np.ndarray, rings: Rings, limits: np.ndarray) -> np.ndarray:
    """Return a flat mask of the entries whose modulus is above their ring's limit."""
    values, ring = values.ravel(), rings.index.ravel()
    mask = np.empty(values.size, bool)
    for at in chunks(values.size):
        np.greater(np.abs(values[at]), limits.take(ring[at]), out=mask[at])
    return mask


class Outliers(Misfit):
    """The ℓ0 step that finds outliers by itself. `amplitude` is the median size of the records in each ring."""

    rejected: np.ndarray

    def __init__(self, rings: Rings, amplitude: np.ndarray) -> None:
        self.rings, self.amplitude = rings, amplitude
        self.misfit, self._count, self._rests = 0.0, 0, False

    def step(self, observed: Observed, factors: Factors, out: np.ndarray) -> Gap:
        at_dead = observed.split_residual(factors, out)
        self._search(observed, out)
        index = np.flatnonzero(self.rejected)
        model = observed.values[index] + out[index]
        out[index] = 0
        gap, count = self.rings.team.sum(np.array([np.vdot(out, out).real, len(index)], float))
        self.misfit = float(gap)
        out[:] = observed.values
        out[index] = model
        if observed.dead is not None:
            out[observed.dead] = at_dead
        return Gap(float(np.sqrt(gap)), float(count))

    def _search(self, observed: Observed, residual: np.ndarray) -> None:
        """Renew `rejected`. After a search that changed next to nothing, the next one is skipped."""
        if self._rests:
            self._rests = False
            return
        self.rejected = self.find(observed, residual)
        before, self._count = self._count, int(np.count_nonzero(self.rejected))
        changed, total = self.rings.team.sum(np.array([abs(before - self._count), residual.size]))
        self._rests = changed < SETTLED * total

    def find(self, observed: Observed, residual: np.ndarray) -> np.ndarray:
        """Return a flat mask of the outliers."""
        typical = np.maximum(self.rings.medians(residual), NEGLIGIBLE / STANDS_OUT * self.amplitude)
        # Where most of a ring is exactly zero, as in a mute, there is no scale to judge by.
        typical[self.amplitude == 0] = np.inf
        rejected = exceeding(residual, self.rings, STANDS_OUT * typical)
        suspects = np.flatnonzero(rejected)
        for at in chunks(len(suspects)):
            rejected[suspects[at]] = self._confirm(observed, residual, suspects[at], typical)
        rejected.reshape(self.rings.index.shape)[self._bad_shots(observed, residual, typical)] = True
        if observed.dead is not None:
            rejected[observed.dead] = False
        return rejected

    def _confirm(
        self, observed: Observed, residual: np.ndarray, suspects: np.ndarray, typical: np.ndarray
    ) -> np.ndarray:
        ring = self.rings.index.ravel()
        _, height, width = self.rings.index.shape
        shot, y, x = (at[:, None] for at in np.unravel_index(suspects, self.rings.index.shape))
        step_y, step_x = _AROUND if min(height, width) > 1 else (_ALONG * (height > 1), _ALONG * (width > 1))
        around = (shot * height + _reflect(y + step_y, height)) * width + _reflect(x + step_x, width)
        nearby = np.abs(residual[around]) / typical[ring[around]]
        if observed.dead is not None:
            nearby[observed.dead[around]] = 1
        size = np.abs(residual[suspects])
        isolated = size / typical[ring[suspects]] > ISOLATED * np.sort(nearby, axis=1)[:, nearby.shape[1] // 2 - 1]
        loud = np.minimum(size, np.abs(observed.values[suspects])) > LOUD * self.amplitude[ring[suspects]]
        return isolated | loud

    def _bad_shots(self, observed: Observed, residual: np.ndarray, typical: np.ndarray) -> np.ndarray:
        shape = self.rings.index.shape
        some = (slice(None), *(slice(None, None, max(1, n // (8 if min(shape[1:]) > 1 else 64))) for n in shape[1:]))
        misses, sizes = (np.abs(values.reshape(shape)[some]) for values in (residual, observed.values))
        judged = (sizes > 0).sum(axis=(1, 2))
        stands_out = ((misses > BAD_SHOT * typical[self.rings.index[some]]) & (sizes > 0)).sum(axis=(1, 2))
        unexplained = ((misses > UNEXPLAINED * sizes) & (sizes > 0)).sum(axis=(1, 2))
        return (np.minimum(stands_out, unexplained) > judged / 2) & (judged >= 8)


def _reflect(index: np.ndarray, length: int) -> np.ndarray:
    return np.clip(length - 1 - np.abs(length - 1 - np.abs(index)), 0, length - 1)
