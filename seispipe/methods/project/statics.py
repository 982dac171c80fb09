"""Static corrections that are known at the stations, and what they imply between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.infer.shape import station_distance, thinned
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.table.positions import Positions, pairs

# A point within this share of the spacing from a station is that station. Any other goes by so many around it.
AT_A_STATION, NEIGHBOURS = 0.3, 24


@dataclass(frozen=True, eq=False)
class StationStatics:
    """The statics of one kind of station, in `seconds`."""

    points: np.ndarray
    seconds: np.ndarray

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(pairs(self.points))

    @cached_property
    def _spacing(self) -> float:
        return station_distance(thinned(self.points, 200_000)) or 1.0

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return a station's own static, and elsewhere a mean that falls off with the cube of the distance."""
        places, place = distinct(points)
        apart, near = self._tree.query(pairs(places), list(range(1, min(NEIGHBOURS, len(self.points)) + 1)))
        # The weights reach 0 just past the last neighbour, so that no step is left where that changes.
        weights = np.hypot(apart, self._spacing) ** -3 - np.hypot(1.01 * apart[:, -1:], 1.01 * self._spacing) ** -3
        between = np.vecdot(weights, self.seconds[near]) / weights.sum(axis=1)
        return np.where(apart[:, 0] < AT_A_STATION * self._spacing, self.seconds[near[:, 0]], between)[place]

    def joined(self, other: "StationStatics") -> "StationStatics":
        """Add the other's stations that are not among these."""
        is_new = self._tree.query(pairs(other.points))[0] >= AT_A_STATION * self._spacing
        return StationStatics(np.r_[self.points, other.points[is_new]], np.r_[self.seconds, other.seconds[is_new]])


@dataclass(frozen=True, eq=False)
class SurveyedStatics:
    """The statics of a survey's headers, which hold whole multiples of `step` seconds.

    `scatter` is the rms by which the traces of one station differ in theirs.
    """

    sources: StationStatics
    receivers: StationStatics
    step: float
    scatter: float = 0.0

    def at(self, traces: Positions) -> tuple[np.ndarray, np.ndarray]:
        """Return the traces' source and receiver statics, as a header can hold them."""
        statics = self.sources.at(traces.sources), self.receivers.at(traces.receivers)
        return np.rint(statics[0] / self.step) * self.step, np.rint(statics[1] / self.step) * self.step

    def moved(self, to: Callable[[np.ndarray], np.ndarray]) -> "SurveyedStatics":
        """Return the statics in other coordinates."""
        sources, receivers = (replace(each, points=to(each.points)) for each in (self.sources, self.receivers))
        return replace(self, sources=sources, receivers=receivers)
