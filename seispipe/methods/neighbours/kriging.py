"""Kriging from the nearest traces in midpoint, offset and azimuth.

It shares between azimuths, which factors in x and y cannot, and one set of weights serves many frequencies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.table.positions import Positions, pairs
from seispipe.solvers.compiling.loops import compiled
from seispipe.solvers.kriging import kriging_weights

# The neighbours of a new trace, and those of the rough kriging that the transforms are fitted with.
NEIGHBOURS, ROUGH_NEIGHBOURS = 64, 16
BATCH = 4096
# A neighbour may be farther by this share than one that is passed over, which makes the search far quicker.
SLACK = 0.5


class Covariance(NamedTuple):
    """Correlation lengths in metres, and the share of noise. If `reciprocal`, opposite azimuths are the same."""

    midpoint: float
    offset: float
    azimuth: float
    nugget: float = 1e-3
    reciprocal: bool = True

    @classmethod
    def guess(cls, spacing: float, reciprocal: bool = True) -> "Covariance":
        return cls(spacing, 2 * spacing, 6 * spacing, reciprocal=reciprocal)

    def places(self, traces: Positions) -> np.ndarray:
        """Return where the traces lie in midpoint, offset and azimuth, in correlation lengths."""
        distances, turns = traces.distances, 2 if self.reciprocal else 1
        around = distances * np.exp(1j * turns * np.angle(traces.offsets)) / turns
        midpoints = pairs(traces.midpoints) / self.midpoint
        return np.column_stack([midpoints, distances / self.offset, pairs(around) / self.azimuth])


@dataclass(frozen=True, eq=False)
class Kriging:
    """Kriging from the `count` nearest `known` traces.

    Its `values` are as (known trace, column), with a column for each frequency or time.
    """

    known: Positions
    covariance: Covariance
    count: int = NEIGHBOURS

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.covariance.places(self.known), leafsize=32, balanced_tree=False)

    def neighbours(self, targets: Positions) -> np.ndarray:
        """Return the rows of each target's neighbours in `known`."""
        ranks = list(range(1, min(self.count, len(self.known)) + 1))
        return self._tree.query(self.covariance.places(targets), ranks, eps=SLACK)[1]

    def weights(
        self, targets: Positions, is_close: Callable[[np.ndarray], np.ndarray] | None = None, kept: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of each target's neighbours, and their weights.

        `is_close` marks the rows that share a target's own faults. Then so many are `kept`, and those come last.
        """
        rows = self.neighbours(targets)
        if is_close:
            rows = np.take_along_axis(rows, np.argsort(is_close(rows), axis=1, kind="stable")[:, :kept], axis=1)
        return rows, kriging_weights(self._tree.data, self.covariance.places(targets), rows, self.covariance.nugget)

    def predict(self, values: np.ndarray, targets: Positions) -> np.ndarray:
        out = np.zeros((len(targets), values.shape[1]), values.dtype)
        for first in range(0, len(targets), BATCH):
            out[first : first + BATCH] = weighted(values, *self.weights(targets[first : first + BATCH]))
        return out

    def from_other_shots(self, values: np.ndarray, rows: np.ndarray, shot: np.ndarray) -> np.ndarray:
        """Predict some `rows` of the known traces, each without its own `shot`, or NaN where few others are near."""

        def predict(batch: np.ndarray) -> np.ndarray:
            own, kept = shot[batch, None], min(self.count, len(self.known)) // 2
            near, weights = self.weights(self.known[batch], lambda rows: shot[rows] == own, kept)
            return np.where((shot[near] == own).any(axis=1, keepdims=True), np.nan, weighted(values, near, weights))

        return np.concatenate([predict(rows[first : first + BATCH]) for first in range(0, len(rows), BATCH)])


def weighted(values: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return, for each target, the sum of its `rows` of `values` times their `weights`."""
    parts = np.ascontiguousarray(values).view(np.float32)
    out = np.zeros((len(rows), parts.shape[1]), np.float32)
    _add_weighted(parts, rows, weights, out)
    return out.view(values.dtype)


@compiled
def _add_weighted(values: np.ndarray, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for target in range(len(rows)):
        for at in range(rows.shape[1]):
            row, weight = values[rows[target, at]], weights[target, at]
            for column in range(len(row)):
                out[target, column] += weight * row[column]
