"""Where traces lie. A point is a complex number, x + iy, in metres."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from seispipe.geometry.grid import Frame
from seispipe.geometry.infer.stations import distinct


@dataclass(frozen=True, eq=False)
class Positions:
    """The source and the receiver of each trace."""

    sources: np.ndarray
    receivers: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray) -> "Positions":
        """Build the positions from rows of source x, y and receiver x, y."""
        return cls(*np.ascontiguousarray(columns, float).reshape(-1, 4).view(complex).T.copy())

    @classmethod
    def joined(cls, parts: Sequence["Positions"]) -> "Positions":
        return cls.of(np.concatenate([np.zeros((0, 4)), *(part.columns for part in parts)]))

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, rows: slice | np.ndarray) -> "Positions":
        return Positions(self.sources[rows], self.receivers[rows])

    @property
    def columns(self) -> np.ndarray:
        return np.stack([self.sources, self.receivers], axis=1, dtype=complex).view(float)

    @property
    def midpoints(self) -> np.ndarray:
        return (self.sources + self.receivers) / 2

    @property
    def offsets(self) -> np.ndarray:
        """The vector from each trace's source to its receiver."""
        return self.receivers - self.sources

    @property
    def distances(self) -> np.ndarray:
        return np.abs(self.offsets)

    def in_frame(self, frame: Frame) -> "Positions":
        return Positions(frame.to_grid(self.sources), frame.to_grid(self.receivers))

    def on_map(self, frame: Frame) -> "Positions":
        return Positions(frame.to_map(self.sources), frame.to_map(self.receivers))

    def scaled(self, factor: float) -> "Positions":
        return Positions(self.sources * factor, self.receivers * factor)

    def sorted_order(self) -> np.ndarray:
        """Return the order by source and then by receiver, which makes work independent of the input's order."""
        return np.lexsort((self.receivers, self.sources))


@dataclass(frozen=True, eq=False)
class ByShot:
    """Traces in shots. A shot is all the traces of one source position, numbered in the order of `sources`."""

    traces: Positions

    @cached_property
    def _shots(self) -> tuple[np.ndarray, np.ndarray]:
        return distinct(self.traces.sources)

    @property
    def sources(self) -> np.ndarray:
        return self._shots[0]

    @property
    def shot(self) -> np.ndarray:
        """The shot number of each trace."""
        return self._shots[1]


def pairs(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])


def nearest(among: np.ndarray, points: np.ndarray, count: int | list[int] = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's distance to the nearest of `among`, and that one's index. `count` is `KDTree`'s `k`."""
    return KDTree(pairs(among)).query(pairs(points), count)


def beyond_outline(among: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return how far each point lies outside the convex hull of `among`, which may be one line; 0 inside."""
    centred, beyond = among - among.mean(), np.zeros(len(points))
    along = np.angle(np.sum(centred**2)) / 2
    for turn in np.exp(-1j * (along + np.linspace(0, 2 * np.pi, 72, endpoint=False))):
        np.maximum(beyond, ((points - among.mean()) * turn).real - (centred * turn).real.max(), out=beyond)
    return beyond


def group_numbers(*columns: np.ndarray) -> np.ndarray:
    """Number the distinct rows of some real columns, from 0."""
    group = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        group = np.unique(group + 1j * column, return_inverse=True)[1]
    return group


def linked_groups(count: int, links: np.ndarray) -> np.ndarray:
    """Number the groups into which `links`, which are as (link, 2), join so many points."""
    return csgraph.connected_components(coo_array((np.ones(len(links)), links.T), (count, count)))[1]


def ordinals(groups: np.ndarray) -> np.ndarray:
    """Return the place of each item among those of its group, from 0."""
    order, counts = np.argsort(groups, kind="stable"), np.bincount(groups)
    places = np.empty(len(groups), np.int64)
    places[order] = np.arange(len(groups)) - np.repeat(np.cumsum(counts) - counts, counts)
    return places
