"""A large grid in tiles: boxes of shots and channels, each with a margin of records around it."""

from dataclasses import dataclass
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from seispipe.geometry.spreads import Geometry

# A grid of up to the first so many traces is one tile. A larger one is cut into tiles of at most the second.
UNTILED_TRACES, BOX_TRACES = 1 << 20, 1 << 18
# The margin spans so many live shots: over an area as far as kriging looks, and on a line half a patch of the dips.
AREA_MARGIN, LINE_MARGIN = 2, 8


class Box(NamedTuple):
    """Slices of the sources in x and y, and of the channels in x and y."""

    sx: slice
    sy: slice
    cx: slice
    cy: slice

    @property
    def corner(self) -> np.ndarray:
        return np.array([each.start for each in self])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(each.stop - each.start for each in self)

    def shots(self, among: np.ndarray) -> np.ndarray:
        """Return those of its shots that a mask over the sources marks, as ascending rows of (sx, sy)."""
        return np.argwhere(among[self.sx, self.sy]) + self.corner[:2]


@dataclass(frozen=True, eq=False)
class GridTiling:
    """The four axes of a `Box`, which have these `sizes`, each cut into `parts` that reach out by `margins`."""

    sizes: tuple[int, ...]
    parts: tuple[int, ...]
    margins: tuple[int, ...]

    @classmethod
    def of(cls, geometry: Geometry, live: np.ndarray, may_cut: bool) -> "GridTiling":
        sizes, parts = np.array([*geometry.source_shape, *geometry.shot_shape]), np.ones(4, int)
        if geometry.is_line:
            margins = np.array([*[ceil(LINE_MARGIN / live.mean())] * 2, *geometry.shot_shape])
        else:
            shots = ceil(AREA_MARGIN / np.sqrt(live.mean()))
            # Over a fixed spread, a shot that far away has the same offset at another channel.
            steps = [
                axis.source_spacing / axis.receiver_spacing * (not axis.start.any())
                for axis in (geometry.x, geometry.y)
            ]
            margins = np.array([shots, shots, *(max(ceil(shots * step), 2 * AREA_MARGIN) for step in steps)])
        while may_cut and prod(sizes) > UNTILED_TRACES and prod(cores := -(-sizes // parts)) > BOX_TRACES:
            parts[np.argmax(cores / margins * (cores > 1))] += 1
        return cls(*(tuple(each.tolist()) for each in (sizes, parts, margins)))

    def __len__(self) -> int:
        return prod(self.parts)

    def _edges(self, axis: int) -> np.ndarray:
        return np.arange(self.parts[axis] + 1) * self.sizes[axis] // self.parts[axis]

    def core(self, tile: int) -> Box:
        """Return the traces that a tile answers for."""
        places = enumerate(np.unravel_index(tile, self.parts))
        return Box(*(slice(*self._edges(axis)[part : part + 2].tolist()) for axis, part in places))

    def reach(self, tile: int) -> Box:
        """Return the traces that a tile draws on."""
        spans = zip(self.core(tile), self.margins, self.sizes, strict=True)
        return Box(*(slice(max(at.start - margin, 0), min(at.stop + margin, size)) for at, margin, size in spans))

    def tiles_of(self, channels: np.ndarray) -> np.ndarray:
        """Return the tile of each row of (sx, sy, channel x, channel y)."""
        places = [np.searchsorted(self._edges(axis), channels[:, axis], side="right") - 1 for axis in range(4)]
        return np.ravel_multi_index(places, self.parts)

    def tiles_with(self, shots: np.ndarray) -> list[int]:
        """Return the tiles that hold any channel of these rows of (sx, sy)."""
        firsts = np.unique(self.tiles_of(np.hstack([shots, np.zeros_like(shots)])))
        return (firsts[:, None] + np.arange(prod(self.parts[2:]))).ravel().tolist()

    def counts(self, live: np.ndarray) -> list[tuple[int, int]]:
        """Return the live traces that each tile draws on, and the new ones that it makes."""
        boxes = [(self.reach(tile), self.core(tile)) for tile in range(len(self))]
        return [
            (int(live[reach[:2]].sum()) * prod(reach.shape[2:]), int(np.sum(~live[core[:2]])) * prod(core.shape[2:]))
            for reach, core in boxes
        ]
