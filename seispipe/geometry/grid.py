"""A regular grid laid on the map. A point is a complex number: easting + i northing, or grid x + i grid y."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Lattice:
    """Evenly spaced positions. With a spacing of 0 there is one, and everything is nearest to it."""

    first: float
    spacing: float = 0.0
    count: int = 1

    @property
    def positions(self) -> np.ndarray:
        return np.round(self.at(np.arange(self.count)), 9) + 0.0

    @property
    def last(self) -> float:
        return self.first + self.spacing * (self.count - 1)

    def at(self, index: np.ndarray) -> np.ndarray:
        return self.first + self.spacing * index

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Return each value's nearest index, which may lie past either end. All ties go to the lower index."""
        if not self.spacing:
            return np.zeros(np.shape(values), np.int32)
        return np.floor((values - self.first) / self.spacing + 0.499999).clip(-(1 << 29), 1 << 29).astype(np.int32)

    def between(self, low: int, high: int) -> "Lattice":
        """Return the positions from index `low` to index `high`."""
        return Lattice(self.first + self.spacing * int(low), self.spacing, int(high) - int(low) + 1)

    def shifted(self, distance: float) -> "Lattice":
        return replace(self, first=self.first + distance)


@dataclass(frozen=True)
class GridAxis:
    """The source and receiver lattices of one axis. A towed spread, which moves with its source, has `offsets` too."""

    sources: Lattice
    receivers: Lattice
    offsets: Lattice | None = None

    def place(self, sources: np.ndarray, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        source = self.sources.nearest(sources)
        if self.offsets:
            receivers = self.sources.at(source) + self.offsets.at(self.offsets.nearest(receivers - sources))
        return source, self.receivers.nearest(receivers)


@dataclass(frozen=True)
class Frame:
    """A grid's axes on the map: x points `bearing` degrees clockwise from north, and y a right angle to its left.
    `origin` is in map units, each `unit` metres long; grid coordinates are in metres."""

    origin: complex = 0j
    bearing: float = 90.0
    unit: float = 1.0

    @property
    def direction(self) -> complex:
        return complex(np.round(np.exp(1j * np.radians(90 - self.bearing)), 15))

    def to_grid(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) * (self.unit * self.direction.conjugate())

    def to_map(self, points: np.ndarray) -> np.ndarray:
        return points * (self.direction / self.unit) + self.origin

    def to_json(self) -> dict[str, Any]:
        return {"origin": [self.origin.real, self.origin.imag], "bearing": self.bearing, "unit": self.unit}

    @classmethod
    def from_json(cls, facts: dict[str, Any]) -> "Frame":
        return cls(complex(*facts["origin"]), float(facts["bearing"]), float(facts["unit"]))


@dataclass(frozen=True)
class Grid:
    frame: Frame
    x: GridAxis
    y: GridAxis

    @property
    def lattices(self) -> tuple[Lattice, Lattice, Lattice, Lattice]:
        """The lattices in the order of a volume's dims: source x, source y, receiver x, receiver y."""
        return self.x.sources, self.y.sources, self.x.receivers, self.y.receivers

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(lattice.count for lattice in self.lattices)

    @property
    def finest_spacing(self) -> float:
        """The least spacing between stations of one kind. A towed spread's nodes may be closer than its channels."""
        lattices = [each for axis in (self.x, self.y) for each in (axis.sources, axis.offsets or axis.receivers)]
        return min((lattice.spacing for lattice in lattices if lattice.spacing), default=1.0)

    @property
    def is_line(self) -> bool:
        return self.y.sources.count == self.y.receivers.count == 1

    def place(self, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """Return the four indices of each trace, as rows, from its map positions. They may lie outside `shape`."""
        sources, receivers = self.frame.to_grid(sources), self.frame.to_grid(receivers)
        (sx, rx), (sy, ry) = self.x.place(sources.real, receivers.real), self.y.place(sources.imag, receivers.imag)
        return np.array([sx, sy, rx, ry])

    def source_node(self, sx: Any, sy: Any) -> np.ndarray:
        """Return the map position of the source node with these indices."""
        return self.frame.to_map(self.x.sources.at(sx) + 1j * self.y.sources.at(sy))

    def receiver_node(self, rx: Any, ry: Any) -> np.ndarray:
        return self.frame.to_map(self.x.receivers.at(rx) + 1j * self.y.receivers.at(ry))

    def to_json(self) -> dict[str, Any]:
        names = "source_x", "source_y", "receiver_x", "receiver_y"
        placement = self.frame.to_json()
        return placement | {name: asdict(lattice) for name, lattice in zip(names, self.lattices, strict=True)}

    @classmethod
    def from_json(cls, facts: dict[str, Any]) -> "Grid":
        x, y = (GridAxis(Lattice(**facts[f"source_{axis}"]), Lattice(**facts[f"receiver_{axis}"])) for axis in "xy")
        return cls(Frame.from_json(facts), x, y)
