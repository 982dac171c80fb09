"""A project's grid of midpoint bins, and fitting one to points whose inline and crossline numbers are known."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from seispipe.geometry.grid import Lattice

# A side of a bin matches a wanted size within this share, which allows for feet and for a projection's scale.
SAME_SIZE = 0.02


def bearing_of(direction: complex) -> float:
    """Return a direction on the map in degrees clockwise from north."""
    return round(90 - float(np.degrees(np.angle(direction))), 3) % 360


class BinNumbers(NamedTuple):
    inlines: np.ndarray
    crosslines: np.ndarray


@dataclass(frozen=True)
class BinGrid:
    """The bin with the numbers `inline` and `crossline` is centred on `origin`.

    The centres of the next inline and the next crossline lie one step away, and their numbers are higher by the
    increments. The steps may turn either way from each other. A bin's row and column count those steps.
    """

    origin: complex
    inline_step: complex
    crossline_step: complex
    inline: int = 1
    crossline: int = 1
    inline_increment: int = 1
    crossline_increment: int = 1

    @classmethod
    def through(cls, numbers: BinNumbers, points: np.ndarray) -> "BinGrid | None":
        """Fit a grid with increments of 1 by least squares. Return None if the numbers all lie along one line."""
        first = [int(each[0]) for each in numbers]
        system = np.column_stack([np.ones(len(points)), numbers.inlines - first[0], numbers.crosslines - first[1]])
        fitted, _, rank, _ = np.linalg.lstsq(system, points - points[0], rcond=1e-9)
        if rank < 3 or not (fitted[1] * fitted[2].conjugate()).imag:
            return None
        return cls(complex(points[0] + fitted[0]), complex(fitted[1]), complex(fitted[2]), *first)

    def centres(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.origin + rows * self.inline_step + columns * self.crossline_step

    def places(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the column of each point, as fractions."""
        along, across, relative = self.crossline_step, self.inline_step, points - self.origin
        return (relative / along).imag / (across / along).imag, (relative / across).imag / (along / across).imag

    def bins_of(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the column of the bin that holds each point."""
        rows, columns = (Lattice(0.0, 1.0).nearest(each).astype(np.int64) for each in self.places(points))
        return rows, columns

    def numbers(self, rows: np.ndarray, columns: np.ndarray) -> BinNumbers:
        return BinNumbers(
            self.inline + rows * self.inline_increment, self.crossline + columns * self.crossline_increment
        )

    def at(self, numbers: BinNumbers) -> np.ndarray:
        """Return the points that have these numbers, which need not be those of a bin."""
        rows = (numbers.inlines - self.inline) / self.inline_increment
        return self.centres(rows, (numbers.crosslines - self.crossline) / self.crossline_increment)

    @property
    def size(self) -> complex:
        """A bin's length along an inline, plus i times its width."""
        return complex(abs(self.crossline_step), abs(self.inline_step))

    @property
    def bearing(self) -> float:
        """The direction of an inline, towards higher crosslines."""
        return bearing_of(self.crossline_step)

    @property
    def skew(self) -> float:
        """The degrees by which inlines and crosslines are off a right angle."""
        return abs(abs(float(np.degrees(np.angle(self.inline_step / self.crossline_step)))) - 90)

    def runs_along(self, direction: complex) -> bool:
        """Tell whether the inlines lie nearer to this direction than the crosslines do."""
        along, across = (abs((step / direction).real / step) for step in (self.crossline_step, self.inline_step))
        return along >= across

    def with_size(self, size: complex, numbers: BinNumbers) -> "BinGrid | None":
        """Return the grid whose increments give bins of this `size`, if there is one that has bins at all `numbers`."""
        increments = []
        for wanted, step, own in zip(
            (size.imag, size.real), (self.inline_step, self.crossline_step), numbers, strict=True
        ):
            increments.append(increment := max(round(wanted / abs(step)), 1))
            if abs(increment * abs(step) - wanted) > SAME_SIZE * wanted or np.any((own - own[0]) % increment):
                return None
        steps = increments[0] * self.inline_step, increments[1] * self.crossline_step
        return BinGrid(self.origin, *steps, self.inline, self.crossline, *increments)

    def moved(self, to: Callable[[np.ndarray], np.ndarray]) -> "BinGrid":
        """Return the grid in other coordinates."""
        origin, *ends = to(self.origin + np.array([0, self.inline_step, self.crossline_step])).tolist()
        return replace(self, origin=origin, inline_step=ends[0] - origin, crossline_step=ends[1] - origin)

    def to_json(self) -> dict[str, Any]:
        facts = asdict(self).items()
        return {name: [value.real, value.imag] if isinstance(value, complex) else value for name, value in facts}

    @classmethod
    def from_json(cls, facts: dict[str, Any]) -> "BinGrid":
        values: dict[str, Any] = {
            name: complex(*each) if isinstance(each, list) else each for name, each in facts.items()
        }
        return cls(**values)
