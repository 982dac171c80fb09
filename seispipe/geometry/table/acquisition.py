"""What the positions of a survey's traces tell of how it was shot."""

from functools import cached_property

import numpy as np

from seispipe.geometry.grid import Frame
from seispipe.geometry.infer.shape import principal_angle, row_angle, thinned
from seispipe.geometry.table.pattern import Pattern
from seispipe.geometry.table.positions import ByShot, Positions, nearest

SAMPLE_SHOTS, SAMPLE_TRACES = 15, 50_000
# A survey is narrow when its midpoints and its offsets spread less than this across it, beside their spread along it.
NARROW = 0.25
# Stations nearer than this share of their spacing are the same.
SAME_STATION = 0.05
# The direction to a towed spread is about the same for all its channels. 1 is exactly.
TRAILS = 0.7


class Acquisition(ByShot):
    """The layout of a survey."""

    @cached_property
    def stations(self) -> np.ndarray:
        """The distinct receiver positions."""
        return np.unique(self.traces.receivers)

    @cached_property
    def channels(self) -> np.ndarray:
        """The number of traces in each shot."""
        return np.bincount(self.shot)

    @cached_property
    def _by_shot(self) -> tuple[np.ndarray, np.ndarray]:
        return np.argsort(self.shot, kind="stable"), np.r_[0, np.cumsum(self.channels)]

    def rows(self, shot: int) -> np.ndarray:
        order, starts = self._by_shot
        return order[starts[shot] : starts[shot + 1]]

    def spread(self, shot: int) -> np.ndarray:
        """Return a shot's receivers, in the order of its traces."""
        return self.traces.receivers[self.rows(shot)]

    @cached_property
    def _full_shots(self) -> np.ndarray:
        return thinned(np.flatnonzero(self.channels >= np.median(self.channels)), SAMPLE_SHOTS)

    @cached_property
    def spread_pattern(self) -> Pattern:
        """The pattern of the fullest shot's receivers."""
        return Pattern(np.unique(self.spread(int(self.channels.argmax()))))

    @cached_property
    def receiver_pattern(self) -> Pattern:
        """The pattern of all stations, or of one spread where the receivers do not stand still."""
        return Pattern(self.stations) if self.has_stations else self.spread_pattern

    @cached_property
    def source_pattern(self) -> Pattern:
        return Pattern(self.sources, self.frame.direction if self.is_towed else None)

    @cached_property
    def receiver_spacing(self) -> float:
        spacing = self.spread_pattern.spacing or Pattern(thinned(self.stations, 5000)).spacing
        return spacing or Pattern(self.sources).spacing or float(self.traces.distances.max()) or 1.0

    @cached_property
    def source_spacing(self) -> float:
        return Pattern(self.sources).spacing or self.receiver_spacing

    @property
    def spacing(self) -> float:
        """The spacing of the denser kind of station. Every length that a method starts from is a multiple of it."""
        return min(self.source_spacing, self.receiver_spacing)

    @cached_property
    def is_towed(self) -> bool:
        """Whether the receivers keep their offsets from shot to shot, and not their places."""
        if len(self.sources) < 2:
            return False
        # A flip-flop source's next shot is of the other gun, so several are compared.
        _, nearby = nearest(self.sources, self.sources[self._full_shots], list(range(2, min(4, len(self.sources)) + 1)))
        tolerance, found = SAME_STATION * self.receiver_spacing, []
        for shot, others in zip(self._full_shots, nearby, strict=True):
            spread, source = self.spread(shot), self.sources[shot]
            stays = [np.mean(nearest(self.spread(other), spread)[0] < tolerance) for other in others]
            moved = (self.spread(other) - self.sources[other] + source for other in others)
            follows = [np.mean(nearest(each, spread)[0] < tolerance) for each in moved]
            found.append((max(stays), max(follows), abs(np.exp(1j * np.angle(spread - source)).mean())))
        stays, follows, trails = np.median(found, axis=0)
        return bool((trails > TRAILS and (follows >= stays or stays < 0.5)) or (follows > 0.5 and stays < 0.2))

    @cached_property
    def has_stations(self) -> bool:
        """Whether the receivers stand still, and have the same coordinates in every shot."""
        return not self.is_towed and 2 * len(self.stations) <= max(len(self.traces), 2 * self.channels.max())

    @cached_property
    def _sample(self) -> Positions:
        return self.traces[thinned(self.traces.sorted_order(), SAMPLE_TRACES)]

    @cached_property
    def is_narrow(self) -> bool:
        """Whether the survey is a 2D line, crooked or not, or a single swath of streamers."""
        turn = np.exp(-1j * principal_angle(self._sample.midpoints, self._sample.offsets))
        midpoints, offsets = self._sample.midpoints * turn, self._sample.offsets * turn
        return bool(
            midpoints.imag.std() <= NARROW * midpoints.real.std()
            and offsets.imag.std() <= NARROW * np.sqrt(np.mean(offsets.real**2))
        )

    @property
    def is_line(self) -> bool:
        patterns = self.source_pattern, self.spread_pattern
        if any(each.carpet or each.has_lines_side_by_side for each in patterns):
            return False
        if self.is_narrow or not all(each.step for each in patterns):
            return self.is_narrow
        # A line that bends widely is not narrow, but its shots still follow its receivers.
        return bool(np.quantile(nearest(self.stations, self.sources)[0], 0.9) < 2 * self.receiver_spacing)

    @cached_property
    def frame(self) -> Frame:
        """The survey's own axes, from its middle. x runs along the receiver lines, and towards the east."""
        sample, receivers = self._sample, self.spread_pattern
        if self.is_narrow:
            angle = principal_angle(np.unique(sample.sources), np.unique(sample.midpoints))
        elif self.is_towed:
            angle = float(np.angle(np.sum(sample.offsets**2)) / 2)
        elif receivers.parallel:
            angle = float(np.angle(receivers.parallel.direction))
        else:
            angle = row_angle([receivers.stations, self.sources], self.receiver_spacing)
        period = np.pi if self.is_narrow or self.is_towed or receivers.parallel else np.pi / 2
        angle -= period * np.ceil(angle / period - 0.5 - 1e-6)
        return Frame(complex(sample.midpoints.mean()), round(float(90 - np.degrees(angle)), 6))
