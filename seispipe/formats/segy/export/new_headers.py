"""Headers for the traces that no file held."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.conventions import Conventions
from seispipe.geometry.grid import Frame
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.spreads import Geometry

SCALARS = (-10000, -1000, -100, -10, 1, 10, 100, 1000, 10000)
LARGEST = 2**31 - 1


@dataclass(frozen=True, eq=False)
class NewHeaders:
    """`geometry` is in the grid coordinates of `frame`. `moved` are the coordinate fields that the input had at other
    bytes. Without `conventions`, the store never came from SEG-Y."""

    geometry: Geometry
    frame: Frame
    conventions: Conventions | None
    moved: dict[str, h.Field]

    def make(self, sx: int, sy: int, channels: np.ndarray, taken: np.ndarray) -> np.ndarray:
        """For some flat channels of a shot, whose other traces have the channel numbers `taken`."""
        x, y = self.geometry.x, self.geometry.y
        rx, ry = x.start[sx] + channels // y.width, y.start[sy] + channels % y.width
        shot = sx * len(y.sources) + sy
        headers = np.zeros((len(channels), h.HEADER), np.uint8)
        source = np.full(len(channels), self._source_node(sx, sy))
        receivers = self.frame.to_map(x.receivers[rx] + 1j * y.receivers[ry])
        ordinals = np.cumsum(self.geometry.wanted(sx, sy))[channels]
        if self.conventions:
            index = np.column_stack([np.full_like(rx, sx), np.full_like(rx, sy), rx, ry])
            self._follow(self.conventions, headers, index, source, receivers)
        h.RECORD.write(headers, self._records[shot])
        h.CHANNEL.write(headers, _distinct_numbers(h.CHANNEL.read(headers), ordinals, taken))
        h.CODE.write(headers, self.code)
        self._locate(headers, source, receivers)
        return headers

    def _follow(
        self, crew: Conventions, headers: np.ndarray, index: np.ndarray, source: np.ndarray, receivers: np.ndarray
    ) -> None:
        """Fills in what the recorded traces tell of these: headers, and the surveyed positions."""
        headers[:] = crew.constant
        for field, rule in crew.numberings.items():
            field.write(headers, rule(index))
        y = self.geometry.y
        station, known = crew.stations.find(index[:, 2] * len(y.receivers) + index[:, 3])
        if crew.planted:
            receivers[known] = crew.stations.rows[station[known]].receivers
        own = crew.stations.steady
        headers[np.ix_(known, own)] = crew.stations.rows.headers[station[known]][:, own]
        shot, fired = crew.shots.find(index[:1, 0] * len(y.sources) + index[:1, 1])
        if fired[0]:
            headers[:, crew.shots.steady] = crew.shots.rows.headers[shot[0], crew.shots.steady]
            source[:] = crew.shots.rows[shot].sources
            return
        nearest = crew.shots.rows.headers[np.abs(self._fired_at - source[0]).argmin()]
        for field in (h.HEIGHT_SCALAR, *h.SOURCE_HEIGHTS):
            headers[:, field.span] = nearest[field.span]

    def _locate(self, headers: np.ndarray, sources: np.ndarray, receivers: np.ndarray) -> None:
        self.write_positions(headers, sources, receivers, self.scalar)
        self.write_midpoints(headers, (sources + receivers) / 2, self.scalar)
        values = [field.read(headers) for field in h.COORDINATES]
        for name, field in self.moved.items():
            if not any(field.overlaps(standard) for standard in (h.SCALAR, *h.COORDINATES)):
                field.write(headers, self.scalar if name == "scalar" else values[h.COORDINATE_NAMES.index(name)])
        h.UNITS.write(headers, 1)
        ahead = ((receivers - sources) * self.frame.direction.conjugate()).real
        h.OFFSET.write(headers, np.abs(receivers - sources) * np.where(ahead * self._offset_sign < 0, -1, 1))

    @staticmethod
    def write_positions(
        headers: np.ndarray, sources: np.ndarray, receivers: np.ndarray, scalar: np.ndarray | int
    ) -> None:
        h.SCALAR.write(headers, np.asarray(scalar))
        for field, values in zip(
            h.COORDINATES, (sources.real, sources.imag, receivers.real, receivers.imag), strict=True
        ):
            field.write(headers, h.unscaled(values, scalar))

    def write_midpoints(self, headers: np.ndarray, midpoints: np.ndarray, scalar: np.ndarray | int) -> None:
        if not any(field.overlaps(other) for field in h.MIDPOINT for other in self.moved.values()):
            for field, values in zip(h.MIDPOINT, (midpoints.real, midpoints.imag), strict=True):
                field.write(headers, h.unscaled(values, scalar))

    @cached_property
    def code(self) -> int:
        return (self.conventions.usual(h.CODE) if self.conventions else 0) or 1

    @cached_property
    def scalar(self) -> int:
        """The input's own if that is fine enough for the grid's nodes, or else the first of centimetres and finer."""
        x, y = self.geometry.x, self.geometry.y
        nodes = np.concatenate(
            [
                self.frame.to_map(np.add.outer(_some(along), 1j * _some(across))).ravel()
                for along, across in ((x.sources, y.sources), (x.receivers, y.receivers))
            ]
        ).view(np.float64)
        reach = 1.001 * np.abs(nodes).max()
        if not (fitting := [scalar for scalar in SCALARS if h.unscaled(reach, scalar) < LARGEST]):
            raise InputError(f"A coordinate of {reach:.3g} is too large for SEG-Y. Give the coordinates in metres.")
        spacing = min(
            min(axis.source_spacing, axis.receiver_spacing) for axis in (x, y) if not axis.is_point or axis is x
        )
        usual = [self.conventions.usual(h.SCALAR) or 1] if self.conventions else []
        for scalar in (*usual, -100, -1000):
            error = np.abs(h.scaled(np.rint(h.unscaled(nodes, scalar)), scalar) - nodes).max()
            if scalar in fitting and error <= min(0.051, 0.005 * spacing):
                return scalar
        return fitting[0]

    @cached_property
    def _records(self) -> np.ndarray:
        """Of every shot on the grid. New ones continue the crew's numbering if it leaves room, or else follow it."""
        shots = np.arange(np.prod(self.geometry.source_shape))
        if not (crew := self.conventions):
            return shots + 1
        if rule := crew.numberings.get(h.RECORD):
            numbers = rule(np.column_stack([*np.divmod(shots, self.geometry.source_shape[1]), 0 * shots, 0 * shots]))
            whole = np.rint(numbers)
            if np.abs(numbers - whole).max() < 0.01 and whole.min() >= 1 and len(np.unique(whole)) == len(shots):
                return whole
        at, fired = crew.shots.find(shots)
        return np.where(fired, h.RECORD.read(crew.shots.rows.headers)[at], crew.highest[h.RECORD] + np.cumsum(~fired))

    @cached_property
    def _offset_sign(self) -> int:
        """1 if the input's offsets are negative behind the source, −1 if ahead of it, and 0 if they have no sign."""
        if not self.conventions or not ((offsets := h.OFFSET.read(self.conventions.sample.headers)) < 0).any():
            return 0
        sample = self.conventions.sample
        ahead = ((sample.receivers - sample.sources) * self.frame.direction.conjugate()).real
        return 1 if np.sum(np.sign(ahead) * np.sign(offsets)) >= 0 else -1

    @cached_property
    def _fired_at(self) -> np.ndarray:
        return self.conventions.shots.rows.sources if self.conventions else np.zeros(0, complex)

    def _source_node(self, sx: int, sy: int) -> np.ndarray:
        along, across = self.geometry.x.sources[sx], self.geometry.y.sources[sy]
        bend = np.interp(along, self._bends.real, self._bends.imag) if len(self._bends) else 0
        return self.frame.to_map(np.array(along + 1j * (across + bend)))

    @cached_property
    def _bends(self) -> np.ndarray:
        """How a crooked line's receivers stray from its axis. Empty where they only scatter about it."""
        crew, y = self.conventions, self.geometry.y
        if not (crew and crew.planted and y.is_point and len(crew.stations.keys) > 5):
            return np.zeros(0, complex)
        course = np.sort(self.frame.to_grid(crew.stations.rows.receivers)) - 1j * y.receivers[0]
        return course if np.diff(course.imag).std() < 0.5 * course.imag.std() else course[:0]


def _some(positions: np.ndarray) -> np.ndarray:
    return np.r_[positions[0], thinned(positions, 30), positions[-1]]


def _distinct_numbers(preferred: np.ndarray, ordinals: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Channel numbers that a shot does not yet have."""
    for numbers in (preferred, ordinals):
        if numbers.min() >= 1 and len(np.unique(numbers)) == len(numbers) and not np.isin(numbers, taken).any():
            return numbers
    return taken.max(initial=0) + 1 + np.arange(len(ordinals))
