"""How far a trace lies from the live stations, and which of those a trial must hide to have as wide a gap."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.infer.shape import station_distance, thinned
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.table.positions import Positions, nearest, pairs

# A place is deep in a gap from this many of the live stations' own spacings on.
DEEP = 2.2
# The doubt is the variance of kriging from so many stations, with a correlation length of so many spacings.
NEIGHBOURS, LENGTH, NUGGET = 12, 6.0, 1e-7
# A hidden block takes at most this share of the stations.
LARGEST_BLOCK = 0.25
# Its place is sought from so many of the deepest new stations, of the live ones around them, and of shifts.
MOST_IN_GAPS, MOST_AROUND, MOST_SHIFTS = 200, 4000, 300
BATCH = 4096


class Remoteness(NamedTuple):
    """For each trace. `doubt` grows with its expected error, and is 0 where both its stations are live.

    `depth` is the distance from the nearest live station to the trace's source or receiver, which is at `place`.
    It is 0 unless that is deep in a gap.
    """

    doubt: np.ndarray
    is_new_shot: np.ndarray
    depth: np.ndarray
    place: np.ndarray

    def of(self, rows: np.ndarray) -> "Remoteness":
        return Remoteness(*(each[rows] for each in self))


@dataclass(frozen=True, eq=False)
class Gaps:
    """The wanted stations that lie deep in a gap, the deepest first. No live one is within a point's depth of it."""

    points: np.ndarray
    depths: np.ndarray

    def reach(self, places: np.ndarray) -> np.ndarray:
        """Below 1 inside a gap."""
        if not len(self.points):
            return np.ones(len(places))
        distances, index = nearest(self.points, places)
        return distances / self.depths[index]


@dataclass(frozen=True, eq=False)
class LiveStations:
    """Distinct points of one kind, as x + iy."""

    points: np.ndarray
    spacing: float

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(pairs(self.points))

    def depths(self, points: np.ndarray) -> np.ndarray:
        distances = self._tree.query(pairs(points))[0]
        return distances * (distances > DEEP * self.spacing)

    def doubts(self, points: np.ndarray, length: float) -> np.ndarray:
        doubts, ranks = np.zeros(len(points)), list(range(1, min(NEIGHBOURS, len(self.points)) + 1))
        new = np.flatnonzero(self._tree.query(pairs(points))[0] > 1e-6 * length)
        for batch in np.array_split(new, len(new) // BATCH + 1):
            near = (self.points[self._tree.query(pairs(points[batch]), ranks)[1]] - points[batch, None]) / length
            system = _matern(np.abs(near[:, :, None] - near[:, None])) + NUGGET * np.eye(len(ranks))
            shared = _matern(np.abs(near))
            doubts[batch] = 1 + NUGGET - np.vecdot(shared, np.linalg.solve(system, shared[..., None])[..., 0])
        return doubts

    def gaps(self, wanted: np.ndarray) -> Gaps:
        depths = self.depths(wanted)
        deepest = np.argsort(-depths, kind="stable")[: min(np.count_nonzero(depths), MOST_IN_GAPS)]
        return Gaps(wanted[deepest], depths[deepest])

    def block(self, gaps: Gaps, shift: complex) -> np.ndarray:
        """Those that lie in the gaps, once these are moved by `shift`."""
        reach = gaps.reach(self.points - shift)
        return reach < min(0.999, np.quantile(reach, LARGEST_BLOCK, method="lower"))

    def best_shift(self, gaps: Gaps) -> complex:
        """The shortest that takes the gaps to where nearly the most stations lie in and around them."""
        outwards = self.points[np.argsort(np.abs(self.points - gaps.points[0]), kind="stable")[:MOST_AROUND]]
        shifts = outwards[:: len(outwards) // MOST_SHIFTS + 1] - gaps.points[0]
        counts = np.array([np.count_nonzero(gaps.reach(outwards - shift) <= 2) for shift in shifts])
        return shifts[np.argmax(counts >= 0.9 * counts.max())]


@dataclass(frozen=True, eq=False)
class Coverage:
    sources: LiveStations
    receivers: LiveStations

    @classmethod
    def of(cls, sources: np.ndarray, receivers: np.ndarray) -> "Coverage":
        """From the distinct live ones."""
        between_sources = station_distance(sources) or station_distance(receivers) or 1.0
        between_receivers = max(station_distance(thinned(receivers, 200_000)), between_sources)
        return cls(LiveStations(sources, between_sources), LiveStations(receivers, between_receivers))

    def without(self, sources: np.ndarray, receivers: np.ndarray) -> "Coverage":
        """Less the stations that these masks mark."""
        kinds = zip((self.sources, self.receivers), (sources, receivers), strict=True)
        return Coverage(*(replace(kind, points=kind.points[~hidden]) for kind, hidden in kinds))

    def remoteness(self, traces: Positions) -> Remoteness:
        length = LENGTH * self.sources.spacing
        (sources, shot), (receivers, station) = distinct(traces.sources), distinct(traces.receivers)
        by_source, by_receiver = self.sources.doubts(sources, length), self.receivers.doubts(receivers, length)
        source_depth, receiver_depth = self.sources.depths(sources)[shot], self.receivers.depths(receivers)[station]
        return Remoteness(
            doubt=np.maximum(by_source[shot], by_receiver[station]),
            is_new_shot=by_source[shot] > 0,
            depth=np.maximum(source_depth, receiver_depth),
            place=np.where(source_depth >= receiver_depth, traces.sources, traces.receivers),
        )

    def block(self, sources: np.ndarray, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the live sources and receivers whose loss leaves gaps like the wide ones among the wanted stations.

        They lie close by, where the geology is most alike. Without a wide gap, both masks are empty.
        """
        kinds = [(self.sources, self.sources.gaps(sources)), (self.receivers, self.receivers.gaps(receivers))]
        shift = next((live.best_shift(gaps) for live, gaps in kinds if len(gaps.points)), 0j)
        hidden_sources, hidden_receivers = (live.block(gaps, shift) for live, gaps in kinds)
        return hidden_sources, hidden_receivers


def _matern(distances: np.ndarray) -> np.ndarray:
    """Of order 3/2, under which the error grows as the cube of a short distance."""
    return (1 + distances) * np.exp(-distances)
