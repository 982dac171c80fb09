"""The live traces as the method sees them, and which of their shots are held out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.offsets import RINGS, ring_at
from seispipe.geometry.table.positions import Positions, nearest, pairs
from seispipe.methods.slices.tuning.ordering import held_out_count

FEWEST_IN_A_RING, MOST_IN_A_MEDIAN = 20, 500
CHANNELS_AROUND = 6
# The shots around the held-out ones are left out too, but never so many that less than this share remains.
LEAST_TRAINING = 0.7
# A larger survey is tuned on a patch of this many traces.
PATCH = 80_000


@dataclass(frozen=True)
class Split:
    """Rows that are fitted, and rows that are predicted. Those in neither lie between the two."""

    train: np.ndarray
    held: np.ndarray


@dataclass(frozen=True, eq=False)
class Scatter:
    """`traces` are in the survey's own axes, and sorted by source. `spacing` and `is_narrow` are as in `Acquisition`.

    `gap` is the typical distance from a new shot to the nearest live one.
    """

    traces: Positions
    spacing: float
    is_narrow: bool
    gap: float = 0.0

    def __len__(self) -> int:
        return len(self.traces)

    @cached_property
    def _shots(self) -> tuple[np.ndarray, np.ndarray]:
        return distinct(self.traces.sources)

    @property
    def shot(self) -> np.ndarray:
        return self._shots[1]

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
        """For each trace, the median of `sizes` in its ring."""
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
        """The nearest other traces of each one's shot."""
        ranks = list(range(2, min(CHANNELS_AROUND + 1, len(self)) + 1)) or [1]
        return self._channel_tree.query(self._channel_tree.data[rows], ranks)[1]

    def patch(self, most: int) -> tuple["Scatter", np.ndarray]:
        """The traces whose midpoints lie nearest to the middle, and their rows."""
        if len(self) <= most:
            return self, np.arange(len(self))
        midpoints = self.traces.midpoints
        middle = midpoints[np.abs(midpoints - midpoints.mean()).argmin()]
        rows = np.sort(np.argpartition(np.abs(midpoints - middle), most)[:most])
        return replace(self, traces=self.traces[rows]), rows

    def split(self, number: int) -> Split | None:
        """The `number`th set of held-out shots, each about as far from the others as a new shot is."""
        sources = self._shots[0]
        if not (count := held_out_count(len(sources))):
            return None
        # By distance from the middle, which does not change when the survey is turned or mirrored.
        outwards = np.argsort(np.round(np.abs(sources - sources.mean()) / self.spacing, 4), kind="stable")
        order = outwards[np.argsort((np.arange(1, len(sources) + 1) * (np.sqrt(5) - 1) / 2) % 1)]
        held = order[number * count : (number + 1) * count]
        distance = nearest(sources[held], sources)[0]
        guard = min(0.8 * self.gap, np.quantile(distance, 1 - LEAST_TRAINING, method="lower"))
        return Split(np.flatnonzero((distance > guard)[self.shot]), np.flatnonzero((distance == 0)[self.shot]))


def joined_rings(fine: np.ndarray) -> np.ndarray:
    """A number from 0 for each ring that `ring_at` can give. Those with few of `fine` are joined to the next."""
    joins, ring, count = np.zeros(RINGS, np.uint8), 0, 0
    for at, size in enumerate(np.bincount(fine, minlength=RINGS)):
        joins[at], count = ring, count + size
        if count >= FEWEST_IN_A_RING:
            ring, count = ring + 1, 0
    return np.minimum(joins, max(ring - 1, 0))
