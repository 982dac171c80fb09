"""Where a survey's sources and receivers stand, and which receivers each shot sees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.geometry.table.positions import Positions

# A spread is fixed when the typical shot spans this much of all the receivers that were ever live.
FIXED_SPREAD_SPAN = 0.9
# Stations nearer to each other than this share of the spacing are twins: they count as one station.
TWINS = 0.1


@dataclass(frozen=True, eq=False)
class Axis:
    """One horizontal direction. Positions are in metres and ascend.

    Source `s` has `width` channels, the receivers from `start[s]` on. In a fixed spread those are all the
    receivers. In a rolling one they move with the source, so that work follows the traces that exist.
    `wanted[s, c]` says whether the output should hold that channel. `twins` is as `TWINS`.
    """

    sources: np.ndarray
    receivers: np.ndarray
    start: np.ndarray
    wanted: np.ndarray
    twins: float = TWINS

    @classmethod
    def fixed(cls, sources: np.ndarray, receivers: np.ndarray) -> "Axis":
        everywhere = np.broadcast_to(True, (len(sources), len(receivers)))
        return cls(np.asarray(sources, float), np.asarray(receivers, float), np.zeros(len(sources), int), everywhere)

    @classmethod
    def around(cls, sources: np.ndarray, receivers: np.ndarray, seen: tuple[np.ndarray, np.ndarray]) -> "Axis":
        """Return the axis that holds the live traces, given as source and receiver indices, and their offsets."""
        whole = cls.fixed(sources, receivers)
        source, receiver = seen
        if len(source) == 0 or _is_fixed(whole.sources, whole.receivers, source, receiver):
            return whole
        # Less than a station, so that a source between pegs gets the offsets on either side but no more.
        reach = 0.51 * whole.receiver_spacing
        recorded = np.unique(whole.receivers[receiver] - whole.sources[source])
        first = np.searchsorted(whole.receivers, whole.sources + recorded[0] - reach)
        stop = np.searchsorted(whole.receivers, whole.sources + recorded[-1] + reach)
        width = int((stop - first).max())
        start = np.minimum(first, len(receivers) - width)
        offsets = whole.receivers[start[:, None] + np.arange(width)] - whole.sources[:, None]
        wanted = np.searchsorted(recorded, offsets + reach) > np.searchsorted(recorded, offsets - reach)
        return cls(whole.sources, whole.receivers, start, wanted)

    @cached_property
    def width(self) -> int:
        return int(self.wanted.shape[1])

    def window(self, source: int) -> slice:
        """Return the receivers that are this source's channels."""
        start = int(self.start[source])
        return slice(start, start + self.width)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Receiver minus source position, for each source and channel."""
        return self.receivers[self.start[:, None] + np.arange(self.width)] - self.sources[:, None]

    @property
    def reached(self) -> np.ndarray:
        source, channel = np.nonzero(self.wanted)
        return np.bincount(self.start[source] + channel, minlength=len(self.receivers)) > 0

    @cached_property
    def receiver_spacing(self) -> float:
        return _spacing(self.receivers, self.twins) or _spacing(self.sources, self.twins) or 1.0

    @cached_property
    def source_spacing(self) -> float:
        return _spacing(self.sources, self.twins) or self.receiver_spacing

    @property
    def is_point(self) -> bool:
        return len(self.sources) == len(self.receivers) == 1


@dataclass(frozen=True, eq=False)
class Geometry:
    """A shot is an array of `x.width` × `y.width` channels. A 2D line has one source and receiver in y."""

    x: Axis
    y: Axis

    @classmethod
    def line(cls, x: Axis) -> "Geometry":
        return cls(x, Axis.fixed(np.zeros(1), np.zeros(1)))

    @property
    def axes(self) -> list[Axis]:
        """The axes that have more than one station."""
        return [axis for axis in (self.x, self.y) if not axis.is_point]

    @property
    def is_line(self) -> bool:
        return self.x.is_point or self.y.is_point

    @property
    def source_shape(self) -> tuple[int, int]:
        return len(self.x.sources), len(self.y.sources)

    @property
    def shot_shape(self) -> tuple[int, int]:
        return self.x.width, self.y.width

    @property
    def spacing(self) -> float:
        """The spacing of the denser kind of station."""
        return min((min(axis.receiver_spacing, axis.source_spacing) for axis in self.axes), default=1.0)

    @property
    def source_points(self) -> np.ndarray:
        """The sources' positions as x + iy."""
        return np.add.outer(self.x.sources, 1j * self.y.sources)

    @property
    def receiver_points(self) -> np.ndarray:
        return np.add.outer(self.x.receivers, 1j * self.y.receivers)

    @property
    def reached(self) -> np.ndarray:
        """The receivers at which the output holds any trace."""
        return np.outer(self.x.reached, self.y.reached)

    def positions_of(self, traces: np.ndarray) -> Positions:
        """Return the positions of the traces at rows of (sx, sy, channel x, channel y)."""
        x, y, (sx, sy, cx, cy) = self.x, self.y, traces.T
        receivers = x.receivers[x.start[sx] + cx] + 1j * y.receivers[y.start[sy] + cy]
        return Positions(x.sources[sx] + 1j * y.sources[sy], receivers)

    def channels_at(self, traces: Positions) -> np.ndarray:
        """Return the rows that `positions_of` takes to these positions, which must lie on the grid."""
        x, y, sources, receivers = self.x, self.y, traces.sources, traces.receivers
        sx, sy = np.searchsorted(x.sources, sources.real), np.searchsorted(y.sources, sources.imag)
        rx, ry = np.searchsorted(x.receivers, receivers.real), np.searchsorted(y.receivers, receivers.imag)
        return np.column_stack([sx, sy, rx - x.start[sx], ry - y.start[sy]])

    def channels(self, shots: np.ndarray) -> np.ndarray:
        """Every channel of these rows of (sx, sy), as `positions_of` takes them."""
        shot, cx, cy = np.indices((len(shots), *self.shot_shape)).reshape(3, -1)
        return np.column_stack([shots[shot], cx, cy])

    def positions(self, shots: np.ndarray) -> Positions:
        return self.positions_of(self.channels(shots))

    def window(self, sx: int, sy: int) -> tuple[int, int, slice, slice]:
        """Return the index of a shot's channels in an array over all sources and receivers."""
        return sx, sy, self.x.window(sx), self.y.window(sy)

    def wanted(self, sx: int, sy: int) -> np.ndarray:
        """Return which channels of a shot the output should hold."""
        return self.x.wanted[sx, :, None] & self.y.wanted[sy]


def _spacing(positions: np.ndarray, twins: float) -> float:
    if not len(apart := np.diff(positions)):
        return 0.0
    return float(np.median(apart[apart > twins * np.quantile(apart, 0.75, method="lower")]))


def _is_fixed(sources: np.ndarray, receivers: np.ndarray, source: np.ndarray, receiver: np.ndarray) -> bool:
    first, last = np.full(len(sources), receiver.max()), np.full(len(sources), -1)
    np.minimum.at(first, source, receiver)
    np.maximum.at(last, source, receiver)
    fired = last >= 0
    ends = receivers[np.stack([first[fired], last[fired]])]
    if ((ends - sources[fired]).std(axis=1) < ends.std(axis=1) / 2).all():
        return False  # both ends move with the source, however short the line
    # Dead channels at the ends shorten a shot's span, so the test is on the better shots.
    return bool(np.quantile((last - first + 1)[fired], 0.75) >= FIXED_SPREAD_SPAN * (np.ptp(receiver) + 1))
