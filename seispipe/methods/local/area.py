"""The local predictor of an areal grid: kriging, as for scattered traces."""

from collections.abc import Sequence

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.spreads import Geometry
from seispipe.methods.local.covariance import PROBES, choose_covariance
from seispipe.methods.local.shots import Guess, ShotPredictor
from seispipe.methods.neighbours.kriging import BATCH, NEIGHBOURS, Covariance, Kriging, weighted
from seispipe.methods.neighbours.scatter import PATCH, Scatter
from seispipe.settings import Settings

# Of a target's neighbours and their weights.
WEIGHT_BYTES = 8 * NEIGHBOURS


class OverArea(ShotPredictor):
    """Weights cost far more to find than to apply, so those of a `kept_share` of the targets serve later calls too."""

    def __init__(
        self, geometry: Geometry, known: np.ndarray, targets: np.ndarray, covariance: Covariance, kept_share: float
    ) -> None:
        self.known, self.targets = geometry.positions(known), geometry.positions(targets)
        self.shape, self.covariance = (len(targets), *geometry.shot_shape), covariance
        self._most_kept = kept_share * len(self.targets)
        self._kept: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._present = np.zeros(0, bool)

    def guess(self, values: np.ndarray, present: np.ndarray, bins: Sequence[int]) -> Guess:
        if not np.array_equal(present, self._present):
            self._kept, self._present = {}, present.copy()
        predictor, known = Kriging(self.known[present.ravel()], self.covariance), values[present]
        guesses = np.empty((len(self.targets), len(bins)), values.dtype)
        for first in range(0, len(self.targets), BATCH):
            guesses[first : first + BATCH] = weighted(known, *self._weights(predictor, first))
        return Guess(guesses.reshape(*self.shape, len(bins)))

    def _weights(self, predictor: Kriging, first: int) -> tuple[np.ndarray, np.ndarray]:
        if first in self._kept:
            return self._kept[first]
        rows, weights = predictor.weights(self.targets[first : first + BATCH])
        found = rows.astype(np.int32), weights
        if first + len(rows) <= self._most_kept:
            self._kept[first] = found
        return found


def covariance_for(
    geometry: Geometry, known: np.ndarray, values: np.ndarray, present: np.ndarray, settings: Settings
) -> Covariance:
    """For these slices, each of which counts alike."""
    scatter, rows = Scatter(geometry.positions(known)[present.ravel()], geometry.spacing, False).patch(PATCH)
    if not (split := scatter.split(0)):
        return Covariance.guess(geometry.spacing, settings.reciprocity is not False)
    values, probes = values[present][rows], thinned(split.held, PROBES)
    energy = np.square(np.abs(values[probes]), dtype=float).sum(axis=0) + 1e-300

    def error(guess: np.ndarray) -> float:
        missed = np.square(np.abs(guess - values[probes]), dtype=float).sum(axis=0) / energy
        return float(10 * np.log10(np.clip(missed, 1e-6, 1)).mean())

    traces = scatter.traces
    return choose_covariance(traces[split.train], values[split.train], traces[probes], error, scatter.spacing, settings)
