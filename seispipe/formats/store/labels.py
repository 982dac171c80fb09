"""A volume's coordinates as they are stored, and the way between that order and the ascending one of a Geometry."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from seispipe.geometry.spreads import Axis, Geometry

SOURCE_DIMS = ("src_x", "src_y")
SPATIAL_DIMS = (*SOURCE_DIMS, "rec_x", "rec_y")
DIMS = (*SPATIAL_DIMS, "time")

Shot = tuple[int, int]


@dataclass(frozen=True)
class Selection:
    """A box of a stored array, with the index into it of each of some shots' channels."""

    box: dict[str, slice]
    picks: list[tuple]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.box.values())


@dataclass(frozen=True, eq=False)
class Labels:
    """A volume's coordinates, with an entry in `coords` for each stored dim: a 2D line may have no y."""

    coords: dict[str, np.ndarray]

    @classmethod
    def of(cls, geometry: Geometry, time: np.ndarray) -> "Labels":
        x, y = geometry.x, geometry.y
        coords = dict(zip(DIMS, (x.sources, y.sources, x.receivers, y.receivers, np.asarray(time)), strict=True))
        return cls({dim: values for dim, values in coords.items() if not (y.is_point and dim.endswith("_y"))})

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in DIMS if dim in self.coords)

    def size(self, dim: str) -> int:
        return len(self._order[dim])

    def ascending(self, dim: str) -> np.ndarray:
        return np.sort(self.coords.get(dim, np.zeros(1)))

    def fixed_spread(self) -> Geometry:
        """Return the geometry in which every shot sees every receiver."""
        x, y = (Axis.fixed(self.ascending(f"src_{axis}"), self.ascending(f"rec_{axis}")) for axis in "xy")
        return Geometry(x, y)

    def stored_index(self, shot: Shot) -> Shot:
        return int(self._order["src_x"][shot[0]]), int(self._order["src_y"][shot[1]])

    def shots_in(self, x: slice, y: slice) -> list[Shot]:
        """Return the shots in a box of the stored source grid."""
        return list(product(self.rank["src_x"][x].tolist(), self.rank["src_y"][y].tolist()))

    def tiles(self, shape: tuple[int, int]) -> Iterator[list[Shot]]:
        """Yield all shots, in boxes of the stored source grid. Boxes as large as the chunks share no chunk."""
        for x, y in product(range(0, self.size("src_x"), shape[0]), range(0, self.size("src_y"), shape[1])):
            yield self.shots_in(slice(x, x + shape[0]), slice(y, y + shape[1]))

    def select(self, geometry: Geometry, shots: Sequence[Shot]) -> Selection:
        """Return the smallest box that holds these shots' channels. It has all of `SPATIAL_DIMS`, stored or not."""
        sources = np.array([self.stored_index(shot) for shot in shots])
        rec_x = np.array([self._order["rec_x"][geometry.x.window(sx)] for sx, _ in shots])
        rec_y = np.array([self._order["rec_y"][geometry.y.window(sy)] for _, sy in shots])
        indices = (*sources.T, rec_x, rec_y)
        box = {dim: slice(int(at.min()), int(at.max()) + 1) for dim, at in zip(SPATIAL_DIMS, indices, strict=True)}
        picks = []
        for i, j, x, y in zip(*(at - at.min() for at in indices), strict=True):
            channels = _as_slice(x), _as_slice(y)
            picks.append((i, j, *(np.ix_(x, y) if None in channels else channels)))
        return Selection(box, picks)

    @property
    def forwards(self) -> slice:
        """The slice that turns the stored time axis into an ascending one, and back."""
        time = self.coords["time"]
        return slice(None, None, -1 if time[0] > time[-1] else 1)

    @cached_property
    def _order(self) -> dict[str, np.ndarray]:
        return {dim: np.argsort(self.coords.get(dim, np.zeros(1))) for dim in DIMS}

    @cached_property
    def rank(self) -> dict[str, np.ndarray]:
        """The place of each stored index in ascending order, for each dim."""
        return {dim: np.argsort(order) for dim, order in self._order.items()}


def _as_slice(indices: np.ndarray) -> slice | None:
    """Return consecutive indices as a slice, which gives a view and not a copy. Return None for any others."""
    return slice(int(indices[0]), int(indices[-1]) + 1) if (np.diff(indices) == 1).all() else None
