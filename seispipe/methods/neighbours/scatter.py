"""Traces at their positions, with what the methods need to know of the survey that they belong to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.offsets import FEWEST_IN_A_RING, RINGS, ring_at
from seispipe.geometry.spreads import Geometry
from seispipe.geometry.table.positions import ByShot, pairs
from seispipe.geometry.table.stack import Stack

# More traces than these add nothing to the median of a ring of offset.
MOST_IN_A_MEDIAN = 500
CHANNELS_AROUND = 6


class Line(NamedTuple):
    """The intervals of a 2D line in metres: between its shots, live and new, and between a shot's channels."""

    source_step: float
    channel_step: float
    runs_along_y: bool = False


class SurveyShape(NamedTuple):
    """What holds for a whole survey. `spacing`, `is_narrow` and `is_towed` are as in `Acquisition`.

    `gap` is the typical distance from a new shot to the nearest live one, and `line` is None over an area. With
    `is_between_stations`, most new traces have neither a live source nor a live receiver, as those of bins. With
    `extends_spread`, some lie past the end of a towed or rolling spread, or inside a line's nearest offset.
    A `stack` has bins and no shots. A table's channels lie a `channel_step` apart.
    """

    spacing: float
    is_narrow: bool = False
    gap: float = 0.0
    line: Line | None = None
    is_between_stations: bool = False
    stack: Stack | None = None
    extends_spread: bool = False
    is_towed: bool = False
    channel_step: float = 0.0

    @property
    def has_sources(self) -> bool:
        return self.stack is None or self.stack.is_gather


@dataclass(frozen=True, eq=False)
class Scatter(ByShot):
    """Traces in the survey's own axes, sorted by source. `grid` is the grid that they lie on, if there is one."""

    shape: SurveyShape
    grid: Geometry | None = None

    @property
    def spacing(self) -> float:
        return self.shape.spacing

    def __getitem__(self, rows: np.ndarray) -> "Scatter":
        return replace(self, traces=self.traces[rows])

    def __len__(self) -> int:
        return len(self.traces)

    @cached_property
    def ring(self) -> np.ndarray:
        """Each trace's ring of offset, from 0."""
        fine = ring_at(self.traces.distances / self.spacing)
        return joined_rings(fine)[fine]

    @cached_property
    def _ring_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Some rows of each ring, as (ring, row) and padded with −1, and how many."""
        rings = [thinned(np.flatnonzero(self.ring == ring), MOST_IN_A_MEDIAN) for ring in range(self.ring.max() + 1)]
        counts = np.array(list(map(len, rings)))
        return np.array([np.pad(rows, (0, counts.max() - len(rows)), constant_values=-1) for rows in rings]), counts

    def typical(self, sizes: np.ndarray) -> np.ndarray:
        """Return, for each trace, the median of `sizes` in its ring."""
        rows, counts = self._ring_samples
        samples, rings = sizes[rows], np.arange(len(rows))
        samples[rows < 0] = np.inf
        samples.sort(axis=1)
        return (samples[rings, (counts - 1) // 2] / 2 + samples[rings, counts // 2] / 2)[self.ring]

    @cached_property
    def _channel_tree(self) -> KDTree:
        receivers = self.traces.receivers
        apart = 4 * (np.abs(receivers).max() + self.spacing)
        return KDTree(np.column_stack([pairs(receivers), apart * self.shot]), balanced_tree=False)

    def around(self, rows: np.ndarray) -> np.ndarray:
        """Return, for each of these rows, the rows of the nearest other traces of its shot."""
        ranks = list(range(2, min(CHANNELS_AROUND + 1, len(self)) + 1)) or [1]
        return self._channel_tree.query(self._channel_tree.data[rows], ranks)[1]

    def patch(self, most: int) -> tuple["Scatter", np.ndarray]:
        """Return the traces whose midpoints lie nearest to the middle, and their rows."""
        if len(self) <= most:
            return self, np.arange(len(self))
        midpoints = self.traces.midpoints
        middle = midpoints[np.abs(midpoints - midpoints.mean()).argmin()]
        rows = np.sort(np.argpartition(np.abs(midpoints - middle), most)[:most])
        return self[rows], rows


def joined_rings(fine: np.ndarray, fewest: int = FEWEST_IN_A_RING) -> np.ndarray:
    """Number the rings that `ring_at` can give from 0, joining those that hold few of `fine` to the next."""
    joins, ring, count = np.zeros(RINGS, np.uint8), 0, 0
    for at, size in enumerate(np.bincount(fine, minlength=RINGS)):
        joins[at], count = ring, count + size
        if count >= fewest:
            ring, count = ring + 1, 0
    return np.minimum(joins, max(ring - 1, 0))
