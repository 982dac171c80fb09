"""Robust statistics of a slice by offset. Amplitude falls so fast with offset that no single scale would do."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from seispipe.geometry.matricization import offset_bins
from seispipe.geometry.offsets import FIRST_WIDE_RING, RINGS, ring_of
from seispipe.geometry.spreads import Axis
from seispipe.methods.slices.shots import Gathered
from seispipe.solvers.team import Team

# A ring's median is taken over a sample, the same on any number of workers.
SAMPLE_SHOTS = 48
SAMPLE_SIZE = 127
FEWEST_IN_A_RING = 20


@lru_cache(maxsize=4)
def _bin_indexers(axis: Axis) -> list[slice | np.ndarray]:
    def indexer(bins: np.ndarray) -> slice | np.ndarray:
        steps = np.unique(np.diff(bins))
        return bins if len(steps) > 1 else slice(bins[0], bins[-1] + 1, steps[0] if len(steps) else 1)

    return [indexer(bins) for bins in offset_bins(axis)[0]]


def windows(gathered: Gathered, shots: np.ndarray) -> list[tuple]:
    """For each shot, the index of its channels in a table by y offset and x offset."""
    across, along = _bin_indexers(gathered.geometry.y), _bin_indexers(gathered.geometry.x)
    pairs = ((across[sy], along[sx]) for sx, sy in shots.tolist())
    return [np.ix_(y, x) if isinstance(y, np.ndarray) and isinstance(x, np.ndarray) else (y, x) for y, x in pairs]


def _merge_thin_rings(counts: np.ndarray) -> np.ndarray:
    """The ring that each ring joins. Few traces have the farthest offsets, and an outlier there is its own median."""
    joins, gathered, outer = np.arange(RINGS, dtype=np.uint8), 0, RINGS
    for ring in range(RINGS - 1, FIRST_WIDE_RING, -1):
        gathered += counts[ring]
        joins[ring:outer] = ring
        if gathered >= FEWEST_IN_A_RING:
            gathered, outer = 0, ring
    return joins


@dataclass(frozen=True)
class Rings:
    """`table` is the ring of each offset, and `index` that of each of this member's entries.

    `sample` lists the entries that medians are taken over, and `slots` their places in a table by ring.
    """

    table: np.ndarray
    index: np.ndarray
    sample: np.ndarray
    slots: np.ndarray
    team: Team

    @classmethod
    def of(cls, gathered: Gathered) -> "Rings":
        geometry = gathered.geometry
        table = ring_of(geometry, offset_bins(geometry.x)[1], offset_bins(geometry.y)[1][:, None])
        sampled = np.stack([table[window] for window in windows(gathered, gathered.shots[:SAMPLE_SHOTS])])
        merged = _merge_thin_rings(np.bincount(sampled.ravel(), minlength=RINGS))
        table, sampled = merged[table], merged[sampled]
        index = np.empty(gathered.values.shape, np.uint8)
        for shot, window in zip(index, windows(gathered, gathered.shots[gathered.own]), strict=True):
            shot[...] = table[window]

        turned = gathered.order[0] == "right"
        sampled = sampled.swapaxes(1, 2) if turned else sampled
        counts = np.bincount(sampled.ravel(), minlength=RINGS)
        taken = np.minimum(counts, SAMPLE_SIZE)[:, None]
        ring, place = np.nonzero(np.arange(SAMPLE_SIZE) < taken)
        # Irrational steps, so that the picks do not fall on the same channel of each shot.
        within = (place + (place * np.sqrt(2)) % 1) * counts[ring] // taken[ring, 0]
        picks = np.argsort(sampled.ravel(), kind="stable")[(np.cumsum(counts) - counts)[ring] + within.astype(int)]
        shot, first, second = np.unravel_index(picks, sampled.shape)
        y, x = (second, first) if turned else (first, second)

        local = gathered.local
        mine = local[shot] >= 0
        width, height = geometry.shot_shape
        sample = (local[shot[mine]] * height + y[mine]) * width + x[mine]
        rings = cls(table, index, sample, (ring * SAMPLE_SIZE + place)[mine], gathered.team)
        if gathered.dead is None:
            return rings
        present = ~gathered.dead.ravel()[sample]
        return replace(rings, sample=sample[present], slots=rings.slots[present])

    def medians(self, values: np.ndarray) -> np.ndarray:
        """The median modulus in each ring. A ring with no sample takes after its neighbours."""
        table = np.full(RINGS * SAMPLE_SIZE, np.inf, np.float32)
        table[self.slots] = np.abs(values.ravel()[self.sample])
        table = np.sort(np.minimum.reduce(self.team.gather(table)).reshape(RINGS, SAMPLE_SIZE), axis=1)
        counts = np.isfinite(table).sum(axis=1)
        (known,) = np.nonzero(counts)
        if not len(known):
            return np.zeros(RINGS, np.float32)
        return np.interp(np.arange(RINGS), known, table[known, counts[known] // 2]).astype(np.float32)
