"""The plain guess that a result must beat: the mean of the nearest few traces at about the same offset."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.table.positions import Positions, pairs
from seispipe.methods.neighbours.kriging import SLACK, weighted
from seispipe.methods.predictors.base import Prediction, Predictor, why_no_blend
from seispipe.methods.transforms.sample import Sample

# Records change far faster with offset than with midpoint, so a metre of offset counts as this many of midpoint.
OFFSET_WEIGHT = 4.0
AVERAGED = 4


class NearestMean(Predictor):
    name = "baseline"
    target_seconds, entry_seconds = 3e-6, 1e-8

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        # A table's result is always compared with it. A grid's slices work out a baseline of their own.
        return why_no_blend(sample) if sample.is_on_grid else None

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Each target's neighbours, and their weights by inverse square distance."""
        tree = KDTree(self._places(self.known.traces), leafsize=32, balanced_tree=False)
        ranks = list(range(1, min(AVERAGED, len(self.known)) + 1))
        distances, rows = tree.query(self._places(self.targets), ranks, eps=SLACK)
        weights = 1 / (distances + 1e-6) ** 2
        return rows.astype(np.int32), (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)

    def _places(self, traces: Positions) -> np.ndarray:
        return np.hstack([pairs(traces.midpoints), OFFSET_WEIGHT * pairs(traces.offsets)]) / self.known.spacing

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> Prediction:
        return Prediction(weighted(values, *self._weights))
