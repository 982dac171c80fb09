"""Static corrections that are known at the stations, and what they imply between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.infer.shape import station_distance, thinned
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.table.positions import Positions, pairs
from seispipe.solvers.kriging import kriging_weights

# A point within this share of the spacing from a station is that station. Any other is kriged from so many around it.
AT_A_STATION, NEIGHBOURS = 0.3, 40
# The correlation length in station spacings, and the shares of a station's own part that are tried, on so many.
LENGTH, NUGGETS, TRIED_STATIONS = 5.0, (0.01, 0.05, 0.25, 1.0, 4.0), 500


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

    @cached_property
    def _nugget(self) -> float:
        """The share with which the stations best predict each other. Their own part says nothing of a neighbour's."""
        if len(self.points) < 3:
            return NUGGETS[0]
        rows = thinned(np.arange(len(self.points)), TRIED_STATIONS)
        others = self._nearest(self.points[rows])[1][:, 1:]
        return min(NUGGETS, key=lambda each: np.var(self._kriged(self.points[rows], others, each) - self.seconds[rows]))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return a station's own static, and elsewhere what the stations around have in common."""
        places, place = distinct(points)
        apart, near = self._nearest(places)
        statics = self.seconds[near[:, 0]]
        if (is_new := apart[:, 0] >= AT_A_STATION * self._spacing).any():
            statics[is_new] = self._kriged(places[is_new], near[is_new], self._nugget)
        return statics[place]

    def _nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._tree.query(pairs(points), list(range(1, min(NEIGHBOURS, len(self.points)) + 1)))

    def _kriged(self, points: np.ndarray, near: np.ndarray, nugget: float) -> np.ndarray:
        length, around = LENGTH * self._spacing, self.seconds[near]
        weights = kriging_weights(self._tree.data / length, pairs(points) / length, np.ascontiguousarray(near), nugget)
        level = around.mean(axis=1)
        return level + np.vecdot(weights, around - level[:, None])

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
