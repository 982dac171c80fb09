"""The local predictor of an areal grid: kriging, as for scattered traces."""

from collections.abc import Sequence

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.spreads import Geometry
from seispipe.methods.local.covariance import PROBES, choose_covariance
from seispipe.methods.local.kriging import Covariance, LocalPredictor
from seispipe.methods.local.shots import Guess, ShotPredictor
from seispipe.methods.scattered.scatter import PATCH, Scatter
from seispipe.settings import Settings


class OverArea(ShotPredictor):
    def __init__(self, geometry: Geometry, known: np.ndarray, targets: np.ndarray, covariance: Covariance) -> None:
        self.known, self.targets = geometry.positions(known), geometry.positions(targets)
        self.shape, self.covariance = (len(targets), *geometry.shot_shape), covariance

    def guess(self, values: np.ndarray, present: np.ndarray, bins: Sequence[int]) -> Guess:
        predictor = LocalPredictor(self.known[present.ravel()], self.covariance)
        return Guess(predictor.predict(values[present], self.targets).reshape(*self.shape, len(bins)))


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
