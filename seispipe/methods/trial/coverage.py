"""How far a trace lies from the live stations, and which of those a trial must hide to have as wide a gap."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.infer.shape import station_distance, thinned
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.table.positions import Positions, nearest, pairs

# A place lies in a wide gap from this many of the live stations' own spacings on.
WIDE_GAP = 2.2
# The prediction variance is that of kriging from so many stations, with a correlation length of so many spacings.
KRIGED_STATIONS, CORRELATION_LENGTH, NUGGET = 12, 6.0, 1e-7
# A hidden block takes at most this share of the stations.
LARGEST_BLOCK = 0.25
# Its place is sought from so many of the deepest new stations, of the live ones around them, and of shifts.
MOST_IN_GAPS, MOST_AROUND, MOST_SHIFTS = 200, 4000, 300
POINTS_AT_ONCE = 4096


class Remoteness(NamedTuple):
    """How far each of some traces lies from the live stations.

    `variance` is its prediction variance, which grows with its expected error, and is 0 where both stations are live.
    `depth` is the distance from the nearest live station to the trace's source or receiver, which is at `place`.
    It is 0 unless that lies in a wide gap.
    """

    variance: np.ndarray
    is_new_shot: np.ndarray
    depth: np.ndarray
    place: np.ndarray

    def of(self, rows: np.ndarray) -> "Remoteness":
        return Remoteness(*(each[rows] for each in self))


@dataclass(frozen=True, eq=False)
class Gaps:
    """The wanted stations that lie in a wide gap, the deepest first. No live one is within a point's depth of it."""

    points: np.ndarray
    depths: np.ndarray

    def reach(self, places: np.ndarray) -> np.ndarray:
        """Return how far each place lies from the gaps, on a scale that is below 1 inside them."""
        if not len(self.points):
            return np.ones(len(places))
        distances, index = nearest(self.points, places)
        return distances / self.depths[index]


@dataclass(frozen=True, eq=False)
class LiveStations:
    """The distinct live stations of one kind, as x + iy."""

    points: np.ndarray
    spacing: float

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(pairs(self.points))

    def distances(self, points: np.ndarray) -> np.ndarray:
        return self._tree.query(pairs(points))[0]

    def depths(self, points: np.ndarray) -> np.ndarray:
        distances = self.distances(points)
        return distances * (distances > WIDE_GAP * self.spacing)

    def variances(self, points: np.ndarray, length: float) -> np.ndarray:
        variances, ranks = np.zeros(len(points)), list(range(1, min(KRIGED_STATIONS, len(self.points)) + 1))
        new = np.flatnonzero(self.distances(points) > 1e-6 * length)
        for batch in np.array_split(new, len(new) // POINTS_AT_ONCE + 1):
            near = (self.points[self._tree.query(pairs(points[batch]), ranks)[1]] - points[batch, None]) / length
            system = _matern(np.abs(near[:, :, None] - near[:, None])) + NUGGET * np.eye(len(ranks))
            shared = _matern(np.abs(near))
            variances[batch] = 1 + NUGGET - np.vecdot(shared, np.linalg.solve(system, shared[..., None])[..., 0])
        return variances

    def gaps(self, wanted: np.ndarray) -> Gaps:
        depths = self.depths(wanted)
        deepest = np.argsort(-depths, kind="stable")[: min(np.count_nonzero(depths), MOST_IN_GAPS)]
        return Gaps(wanted[deepest], depths[deepest])

    def block(self, gaps: Gaps, shift: complex) -> np.ndarray:
        """Mark the stations that lie in the gaps, once these are moved by `shift`."""
        reach = gaps.reach(self.points - shift)
        return reach < min(0.999, np.quantile(reach, LARGEST_BLOCK, method="lower"))

    def best_shift(self, gaps: Gaps) -> complex:
        """Return the shortest shift that takes the gaps to where nearly the most stations lie in and around them."""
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
        """Build the coverage of these distinct live sources and receivers."""
        between_sources = station_distance(sources) or station_distance(receivers) or 1.0
        between_receivers = max(station_distance(thinned(receivers, 200_000)), between_sources)
        return cls(LiveStations(sources, between_sources), LiveStations(receivers, between_receivers))

    def without(self, sources: np.ndarray, receivers: np.ndarray) -> "Coverage":
        """Return the coverage without the stations that these masks mark."""
        kinds = zip((self.sources, self.receivers), (sources, receivers), strict=True)
        return Coverage(*(replace(kind, points=kind.points[~hidden]) for kind, hidden in kinds))

    @property
    def length(self) -> float:
        """The correlation length behind the prediction variances."""
        return CORRELATION_LENGTH * self.sources.spacing

    def remoteness(self, traces: Positions) -> Remoteness:
        length = self.length
        (sources, shot), (receivers, station) = distinct(traces.sources), distinct(traces.receivers)
        by_source, by_receiver = self.sources.variances(sources, length), self.receivers.variances(receivers, length)
        source_depth, receiver_depth = self.sources.depths(sources)[shot], self.receivers.depths(receivers)[station]
        return Remoteness(
            variance=np.maximum(by_source[shot], by_receiver[station]),
            is_new_shot=by_source[shot] > 0,
            depth=np.maximum(source_depth, receiver_depth),
            place=np.where(source_depth >= receiver_depth, traces.sources, traces.receivers),
        )

    def block(self, sources: np.ndarray, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark the live sources and receivers whose loss leaves gaps like the wide ones among the wanted stations.

        They lie close by, where the geology is most alike. Without a wide gap, both masks are empty.
        """
        kinds = [(self.sources, self.sources.gaps(sources)), (self.receivers, self.receivers.gaps(receivers))]
        shift = next((live.best_shift(gaps) for live, gaps in kinds if len(gaps.points)), 0j)
        hidden_sources, hidden_receivers = (live.block(gaps, shift) for live, gaps in kinds)
        return hidden_sources, hidden_receivers


def _matern(distances: np.ndarray) -> np.ndarray:
    """Return Matérn's correlation of order 3/2, under which the error grows as the cube of a short distance."""
    return (1 + distances) * np.exp(-distances)
