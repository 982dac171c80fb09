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

# Lines repeat along the receiver lines if they cross those at over so many degrees, and otherwise across them.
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
        is_narrow, sides = survey.is_narrow or survey.is_towed or survey.is_line, []
        by_kind = [_intervals(each, direction) for each in (survey.source_pattern, survey.receiver_pattern)]
        for axis, side in enumerate([bin_size.real] if is_narrow else [bin_size.real, bin_size.imag]):
            intervals = [each[axis] for each in by_kind]
            if not (all(intervals) or is_narrow):
                raise InputError(
                    f"The stations repeat at no interval {('along', 'across')[axis]} the receiver lines, which would "
                    "give the size of the offset tiles. Give it with --offset-bins, or use --offset-classes."
                )
            longest = max(intervals) or max(survey.source_spacing, survey.receiver_spacing)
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
        return f"tiles of {size.real:g} × {size.imag:g} m, one centred on {centre.real:g}, {centre.imag:g} m"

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
    patterns = survey.source_pattern, survey.receiver_pattern
    return max(survey.spacing, *(max(_intervals(pattern, survey.frame.direction)) for pattern in patterns))


def _intervals(pattern: Pattern, direction: complex) -> tuple[float, float]:
    """Return the distances after which a pattern repeats along a direction and across it, or 0 where it never does."""
    if carpet := pattern.carpet:
        turn, spacings = direction / carpet.direction, (carpet.x.spacing, carpet.y.spacing)
        return spacings if abs(turn.real) > abs(turn.imag) else spacings[::-1]
    if not (parallel := pattern.parallel):
        return 0, 0
    # A few skidded stations may pass for a line.
    longest = max(map(len, parallel.lines))
    places = [np.median(line.imag) for line in parallel.lines if 4 * len(line) >= longest]
    apart = float(np.median(np.diff(places))) if len(places) > 1 else 0
    crossing = abs((direction / parallel.direction).imag)
    return (apart / crossing, pattern.step) if crossing > np.sin(np.radians(CROSSING)) else (pattern.step, apart)
