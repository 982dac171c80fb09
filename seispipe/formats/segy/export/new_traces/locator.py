"""The coordinates, midpoints and offsets in the headers of new traces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.new_traces.conventions import Conventions
from seispipe.geometry.grid import Frame

SCALARS = (-10000, -1000, -100, -10, 1, 10, 100, 1000, 10000)
LARGEST = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Locator:
    """The writer of new traces' positions. Without `conventions`, the store never came from SEG-Y.

    A signed offset runs along the x of `frame`. `moved` are the coordinate fields that the input had at other bytes.
    `stations` are some of the map positions to be written, the outermost among them, and `spacing` their distance.
    """

    frame: Frame
    conventions: Conventions | None
    moved: dict[str, h.Field]
    stations: np.ndarray
    spacing: float

    def locate(self, headers: np.ndarray, sources: np.ndarray, receivers: np.ndarray) -> None:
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
        columns = (sources.real, sources.imag, receivers.real, receivers.imag)
        h.write_scaled(headers, h.SCALAR, dict(zip(h.COORDINATES, columns, strict=True)), np.asarray(scalar))

    def write_midpoints(self, headers: np.ndarray, midpoints: np.ndarray, scalar: np.ndarray | int) -> None:
        if not any(field.overlaps(other) for field in h.MIDPOINT for other in self.moved.values()):
            for field, values in zip(h.MIDPOINT, (midpoints.real, midpoints.imag), strict=True):
                field.write(headers, h.unscaled(values, scalar))

    @cached_property
    def code(self) -> int:
        return (self.conventions.usual(h.CODE) if self.conventions else 0) or 1

    @cached_property
    def scalar(self) -> int:
        """The coordinate scalar: the input's if it is fine enough, or else the first of centimetres and finer."""
        values = self.stations.view(np.float64)
        reach = 1.001 * np.abs(values).max()
        if not (fitting := [scalar for scalar in SCALARS if h.unscaled(reach, scalar) < LARGEST]):
            raise InputError(f"A coordinate of {reach:.3g} is too large for SEG-Y. Give the coordinates in metres.")
        usual = [self.conventions.usual(h.SCALAR) or 1] if self.conventions else []
        # Positions that a user has listed are kept exactly, if centimetres can do that.
        near = min(0.051, 0.005 * self.spacing)
        exact, close = [(each, 1e-6) for each in (*usual, -100)], [(each, near) for each in (*usual, -100, -1000)]
        for scalar, tolerance in exact + close:
            error = np.abs(h.scaled(np.rint(h.unscaled(values, scalar)), scalar) - values).max()
            if scalar in fitting and error <= tolerance:
                return scalar
        return fitting[0]

    @cached_property
    def _offset_sign(self) -> int:
        """The input's sign rule: 1 if offsets are negative behind the source, −1 if ahead of it, 0 if unsigned."""
        if not self.conventions or not ((offsets := h.OFFSET.read(self.conventions.sample.headers)) < 0).any():
            return 0
        sample = self.conventions.sample
        ahead = ((sample.receivers - sample.sources) * self.frame.direction.conjugate()).real
        return 1 if np.sum(np.sign(ahead) * np.sign(offsets)) >= 0 else -1
