"""How the traces of a bin are spread over offset: in offset-vector tiles, or in classes of offset and azimuth.

An offset is x + iy along the grid's axes, and a cell is a pair of whole numbers, also as a complex number.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from seispipe.errors import InputError
from seispipe.geometry.grid import Lattice
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.pattern import Pattern

# Lines repeat along an axis only if they cross it at a steeper angle than this, in degrees.
CROSSING = 20


@dataclass(frozen=True)
class OffsetTiles:
    """Tiles of this `size`, of which one has this `centre`. Along an axis with a size of 0 there is one."""

    size: complex
    centre: complex = 0j

    is_reciprocal: ClassVar[bool] = False

    @classmethod
    def natural(cls, survey: Acquisition, direction: complex, bin_size: complex) -> "OffsetTiles":
        """Return the tiles of twice the line intervals, each of which the survey covers once, with a corner at 0.

        x runs in `direction`. Lines and towed cables record too little across themselves for more than one tile.
        """
        axes = {"along": (direction, bin_size.real), "across": (1j * direction, bin_size.imag)}
        if survey.is_narrow or survey.is_towed or survey.is_line:
            del axes["across"]
        sides = []
        for name, (axis, side) in axes.items():
            intervals = [_interval(each, axis) for each in (survey.source_pattern, survey.receiver_pattern)]
            if None in intervals and len(axes) > 1:
                raise InputError(
                    f"The stations repeat at no interval {name} the receiver lines, which would give the size of the "
                    "offset tiles. Give it with --offset-bins, or use --offset-classes."
                )
            longest = max(filter(None, intervals), default=max(survey.source_spacing, survey.receiver_spacing))
            sides.append(side * max(round(2 * longest / side), 1))
        return cls(size := complex(*sides), size / 2)

    def cells(self, offsets: np.ndarray) -> np.ndarray:
        along, across = self._lattices
        return along.nearest(offsets.real) + 1j * across.nearest(offsets.imag)

    def centres(self, cells: np.ndarray) -> np.ndarray:
        along, across = self._lattices
        return along.at(cells.real) + 1j * across.at(cells.imag)

    def numbers(self, cells: np.ndarray) -> np.ndarray:
        """Number the cells in square rings outwards from zero offset, so that a number means one tile in any survey."""
        relative = cells - self.cells(np.array([1e-3 * self.size]))
        x, y = (np.where(each < 0, -2 * each - 1, 2 * each).astype(np.int64) for each in (relative.real, relative.imag))
        return 1 + (np.where(x > y, x * x + y, y * y + y + x) if self.size.imag else x)

    def describe(self) -> str:
        if not self.size.imag:
            return f"tiles of {self.size.real:g} m, one centred on {self.centre.real:g} m"
        size, centre = self.size, self.centre
        return f"tiles of {size.real:g} x {size.imag:g} m, one centred on {centre.real:g}, {centre.imag:g} m"

    @property
    def _lattices(self) -> tuple[Lattice, Lattice]:
        return Lattice(self.centre.real, self.size.real), Lattice(self.centre.imag, self.size.imag)


@dataclass(frozen=True)
class OffsetClasses:
    """Classes of offset that are `step` wide from 0 on, in so many `sectors` of half a turn. The first is along x."""

    step: float
    sectors: int = 1

    is_reciprocal: ClassVar[bool] = True

    def cells(self, offsets: np.ndarray) -> np.ndarray:
        sectors = np.rint(np.angle(offsets) / np.pi * self.sectors) % self.sectors
        return np.floor(np.abs(offsets) / self.step) + 1j * sectors

    def centres(self, cells: np.ndarray) -> np.ndarray:
        return (cells.real + 0.5) * self.step * np.exp(1j * np.pi * cells.imag / self.sectors).round(15)

    def numbers(self, cells: np.ndarray) -> np.ndarray:
        return (1 + cells.real * self.sectors + cells.imag).astype(np.int64)

    def describe(self) -> str:
        sectors = f", in {self.sectors} sectors of {180 / self.sectors:g} degrees" * (self.sectors > 1)
        return f"offset classes of {self.step:g} m{sectors}"


OffsetCells = OffsetTiles | OffsetClasses


def widest_interval(survey: Acquisition) -> float:
    """Return the longest distance by which the survey's lines, or else its stations, are planned to lie apart."""
    direction, patterns = survey.frame.direction, (survey.source_pattern, survey.receiver_pattern)
    intervals = [_interval(pattern, axis) for pattern in patterns for axis in (direction, 1j * direction)]
    return max(filter(None, intervals), default=survey.spacing)


def _interval(pattern: Pattern, axis: complex) -> float | None:
    """Return the distance along an axis after which a pattern repeats, or None if it never does."""
    if carpet := pattern.carpet:
        turn = axis / carpet.direction
        return carpet.x.spacing if abs(turn.real) > abs(turn.imag) else carpet.y.spacing
    if not (parallel := pattern.parallel):
        return None
    if (crossing := abs((axis / parallel.direction).imag)) < np.sin(np.radians(CROSSING)):
        return pattern.step
    # A few skidded stations may pass for a line.
    longest = max(map(len, parallel.lines))
    places = [np.median(line.imag) for line in parallel.lines if 4 * len(line) >= longest]
    return float(np.median(np.diff(places))) / crossing if len(places) > 1 else None
