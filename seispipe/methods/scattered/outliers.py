"""Finding outliers among scattered traces, by the rules that `methods.slices.outliers` has for a grid."""

import numpy as np
from scipy import fft

from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.scores import power
from seispipe.methods.slices.outliers.detection import BAD_SHOT, ISOLATED, LOUD, NEGLIGIBLE, STANDS_OUT, UNEXPLAINED
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.misfits import Gap, Ignoring, Misfit
from seispipe.solvers.sampling.base import Observed

OCTAVES = 4
# A trace is suspect when an octave of it is this many times louder than its ring and its neighbours are.
SUSPECT = 5.0
# A suspect trace's entry need only stand out this far, and need not stand alone.
SUSPECT_STANDS_OUT = 3.0


def octave_levels(traces: np.ndarray) -> np.ndarray:
    """Return the amplitudes as (trace, octave), up to Nyquist. A burst shows where the signal is weakest."""
    energies = power(fft.rfft(traces))
    edges = [0, *(energies.shape[1] >> octave for octave in range(OCTAVES - 1, 0, -1))]
    return np.sqrt(np.add.reduceat(energies, edges, axis=1)).clip(max=1e38).astype(np.float32)


def suspect_traces(scatter: Scatter, levels: np.ndarray) -> np.ndarray:
    """Mark the traces that look too noisy for a fit to start from. `levels` are `octave_levels`."""
    typical = scatter.typical(levels)
    ratios = levels / np.maximum(typical, NEGLIGIBLE * typical.max(axis=1, keepdims=True) + 1e-37).astype(float)
    loud = np.flatnonzero((ratios > SUSPECT).any(axis=1))
    nearby = np.maximum(np.quantile(ratios[scatter.around(loud)], 0.25, axis=1), 1) if len(loud) else 1
    suspect = np.zeros(len(scatter), bool)
    suspect[loud] = (ratios[loud] > np.minimum(SUSPECT * nearby, 2 * LOUD)).any(axis=1)
    return suspect


def sound_traces(scatter: Scatter, traces: np.ndarray) -> np.ndarray:
    """Mark the traces that are neither suspect nor dead."""
    return ~suspect_traces(scatter, octave_levels(traces)) & traces.any(axis=1)


def loud_entries(scatter: Scatter, values: np.ndarray) -> np.ndarray:
    amplitude = scatter.typical(np.abs(values))
    return (np.abs(values) > LOUD * amplitude) & (amplitude > 0)


class TraceOutliers(Misfit):
    """The ℓ0 step with no count given. For its first `patience` steps it rejects what it `starts_with`."""

    rejected: np.ndarray

    def __init__(
        self, scatter: Scatter, values: np.ndarray, suspect: np.ndarray, starts_with: np.ndarray, patience: int
    ) -> None:
        self.scatter, self.suspect, self.rejected, self.patience = scatter, suspect, starts_with, patience
        self.sizes = np.abs(values)
        self.amplitude = scatter.typical(self.sizes)

    def start(self, observed: Observed, factors: Factors, out: np.ndarray) -> None:
        if self.patience <= 0:
            self.step(observed, factors, out)
            return
        self.patience -= 1
        Ignoring(self.rejected).step(observed, factors, out)

    def step(self, observed: Observed, factors: Factors, out: np.ndarray) -> Gap:
        residual = observed.residual(factors, out)
        self.patience -= 1
        if self.patience < 0:
            self.rejected = self._find(np.abs(residual))
        gap = float(np.linalg.norm(residual[~self.rejected]))
        residual[~self.rejected] = 0
        out += observed.values
        return Gap(gap, float(np.count_nonzero(self.rejected)))

    def _find(self, misses: np.ndarray) -> np.ndarray:
        typical = np.maximum(self.scatter.typical(misses), NEGLIGIBLE / STANDS_OUT * self.amplitude)
        # Where most of a ring is exactly zero, as in a mute, there is no scale to judge by.
        ratios = misses / np.where(self.amplitude > 0, typical, np.inf)
        rejected = self.suspect & (ratios > SUSPECT_STANDS_OUT)
        if len(rows := np.flatnonzero((ratios > STANDS_OUT) & ~rejected)):
            isolated = ratios[rows] > ISOLATED * np.median(ratios[self.scatter.around(rows)], axis=1)
            rejected[rows] = isolated | (np.minimum(misses, self.sizes)[rows] > LOUD * self.amplitude[rows])
        shot = self.scatter.shot
        channels = np.bincount(shot)
        bad = np.minimum(np.bincount(shot, ratios > BAD_SHOT), np.bincount(shot, misses > UNEXPLAINED * self.sizes))
        return rejected | ((bad > channels / 2) & (channels >= 8))[shot]
