"""How the velocities depart from a survey's one trend, with time and from place to place."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from seispipe.geometry.table.positions import pairs

# An analysis reaches this share of the way to the next, as a standard deviation. Only the nearest so many count.
REACH, NEAREST = 0.6, 16


class TraceFactors(NamedTuple):
    """The factors of some traces' slowness as (trace, knot), with the knots spread evenly over so many `seconds`."""

    values: np.ndarray
    seconds: float


@dataclass(frozen=True, eq=False)
class Centres:
    points: np.ndarray

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(pairs(self.points))

    @cached_property
    def _width(self) -> float:
        return REACH * float(np.median(self._tree.query(self._tree.data, [min(2, len(self.points))])[0])) or 1.0

    def weights(self, points: np.ndarray) -> sparse.csr_array:
        """Return the weight of each centre at each point, as (point, centre). They add up to 1."""
        apart, near = self._tree.query(pairs(points), list(range(1, min(NEAREST, len(self.points)) + 1)))
        weights = np.exp((apart[:, :1] ** 2 - apart**2) / (2 * self._width**2))
        weights /= weights.sum(axis=1, keepdims=True)
        starts = near.shape[1] * np.arange(len(points) + 1)
        return sparse.csr_array((weights.ravel(), near.ravel(), starts), (len(points), len(self.points)))


@dataclass(frozen=True, eq=False)
class VelocityField:
    """The `factors` of the trend's slowness, as (centre, knot), at the map positions `centres`.

    The knots are evenly spread over so many `seconds`, from the moveout's delay on.
    """

    centres: np.ndarray
    factors: np.ndarray
    seconds: float

    @cached_property
    def _centres(self) -> Centres:
        return Centres(self.centres)

    def at(self, midpoints: np.ndarray) -> TraceFactors:
        """Return the factors at these midpoints. They vary smoothly, or the correction would put steps into events."""
        return TraceFactors(self._centres.weights(midpoints) @ self.factors, self.seconds)
