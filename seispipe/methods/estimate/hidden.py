"""What the trial of a grid hides: some shots, and where the survey has a wide gap, a block that is as wide."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.geometry.offsets import ring_at
from seispipe.geometry.spreads import Geometry
from seispipe.geometry.table.positions import Positions
from seispipe.methods.estimate.judging import choose_probes
from seispipe.methods.slices.tuning.ordering import TUNING_SETS, held_out_count, shot_order
from seispipe.methods.transforms.flattening import Flattening
from seispipe.methods.trial.coverage import Coverage, Remoteness

# A larger slice has no room for a second copy of its records. Its trial hides the shots that lie last in memory.
MOST_COPIED = 1 << 21
# On a line, one held-out shot in so many has its two nearest hidden too, to show how the error grows with the
# distance. Over an area that would hardly change the distance.
FLANKED = 4
ONE_SLICE = Flattening(samples=1, dt=1)


@dataclass(frozen=True, eq=False)
class Hidden:
    """`live` marks the live shots over the sources, and `heard` the receivers that recorded any trace.

    If the run `is_tuned`, some of the shots have chosen its settings.
    """

    geometry: Geometry
    live: np.ndarray
    heard: np.ndarray
    is_tuned: bool
    flattening: Flattening = ONE_SLICE

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage.of(self.geometry.source_points[self.live], self.geometry.receiver_points[self.heard])

    @cached_property
    def _groups(self) -> list[np.ndarray]:
        """The held-out shots as rows of (sx, sy): each alone, or with its two nearest."""
        stations = shot_order(self.geometry, self.live)[::-1]
        count = held_out_count(len(stations))
        if not self._has_room:
            return list(stations[:count, None])
        stations = stations[TUNING_SETS * count * self.is_tuned :]  # not those that chose the settings
        live, points, groups = np.argwhere(self.live), self.geometry.source_points, list[np.ndarray]()
        for number, (sx, sy) in enumerate(stations[:count].tolist(), 1):
            size = min(3 if self.geometry.is_line and not number % FLANKED else 1, count - sum(map(len, groups)))
            groups.append(live[np.argsort(np.abs(points[self.live] - points[sx, sy]), kind="stable")[:size]])
        return groups

    @property
    def _has_room(self) -> bool:
        return bool(np.count_nonzero(self.live) * np.prod(self.geometry.shot_shape) <= MOST_COPIED)

    @cached_property
    def _masks(self) -> tuple[np.ndarray, np.ndarray]:
        geometry, shots, receivers = self.geometry, np.zeros_like(self.live), np.zeros_like(self.heard)
        if self._groups and self._has_room:
            wanted = geometry.source_points[~self.live], geometry.receiver_points[geometry.reached & ~self.heard]
            shots[self.live], receivers[self.heard] = self.coverage.block(*wanted)
        for group in self._groups:
            shots[tuple(group.T)] = True
        return shots, receivers

    @property
    def flanked(self) -> np.ndarray:
        """Over the sources: those that are hidden together with their neighbours."""
        flanked = np.zeros_like(self.live)
        for group in self._groups:
            flanked[tuple(group.T)] |= len(group) > 1
        return flanked

    @property
    def shots(self) -> np.ndarray:
        return self._masks[0]

    def channels(self, stations: np.ndarray) -> np.ndarray:
        """Which channels of these shots have a hidden receiver, as (shot, channel x, channel y)."""
        masks = [self._masks[1][self.geometry.window(sx, sy)[2:]] for sx, sy in stations.tolist()]
        return np.reshape(masks, (len(stations), *self.geometry.shot_shape))

    @property
    def has_receivers(self) -> bool:
        return bool(self._masks[1].any())

    @cached_property
    def deep_shots(self) -> np.ndarray:
        """Over the sources: the new shots that lie deep in a gap, and the hidden ones that do in the trial."""
        deep, points = np.zeros_like(self.live), self.geometry.source_points
        for shots, coverage in ((~self.live, self.coverage), (self.shots, self._trial_coverage)):
            deep[shots] = coverage.sources.depths(points[shots]) > 0
        return deep

    @cached_property
    def probe_shot(self) -> tuple[int, int] | None:
        """The hidden shot that the report shows: the nearest to the middle, but none that is deep in the block."""
        if not len(stations := np.argwhere(self.shots)):
            return None
        off_centre = np.abs(2 * stations + 1 - self.live.shape).sum(axis=1)
        sx, sy = stations[np.lexsort((off_centre, self.deep_shots[self.shots]))[0]].tolist()
        return sx, sy

    @cached_property
    def judged(self) -> np.ndarray:
        """A sample of the hidden traces, as ascending rows of (sx, sy, channel x, channel y)."""
        geometry, rows, rings = self.geometry, [np.zeros((0, 4), np.int32)], [np.zeros(0, np.uint8)]
        for station in np.argwhere(self.live if self.has_receivers else self.shots):
            heard = self.heard[geometry.window(*station)[2:]] & geometry.wanted(*station)
            hidden = heard & (self.shots[tuple(station)] | self.channels(station[None])[0])
            channels = np.argwhere(hidden)
            rows.append(np.hstack([np.broadcast_to(station, channels.shape), channels], dtype=np.int32))
            rings.append(self.rings(geometry.positions_of(rows[-1])))
        return np.concatenate(rows)[choose_probes(np.concatenate(rings), self.flattening.samples)]

    @cached_property
    def probes(self) -> np.ndarray:
        """The traces that a trial predicts: the judged ones, then all those of the probe shot."""
        if self.probe_shot is None:
            return self.judged
        return np.vstack([self.judged, self.geometry.channels(np.array([self.probe_shot]))])

    @cached_property
    def remoteness(self) -> Remoteness:
        """Of the judged traces, from what the trial sees."""
        return self._trial_coverage.remoteness(self.geometry.positions_of(self.judged))

    def rings(self, traces: Positions) -> np.ndarray:
        return ring_at(traces.distances / self.geometry.spacing)

    @cached_property
    def _trial_coverage(self) -> Coverage:
        return self.coverage.without(self.shots[self.live], self._masks[1][self.heard])
