"""Robust statistics of a slice by offset. Amplitude falls so fast with offset that no single scale would do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from seispipe.geometry.matricization import FINEST_BINNING, offset_bins
from seispipe.geometry.offsets import FEWEST_IN_A_RING, FIRST_WIDE_RING, RINGS, ring_of
from seispipe.methods.slices.layouts.base import Layout
from seispipe.solvers.team import Team

# A ring's median is taken over a sample, the same on any number of workers.
SAMPLE_SHOTS = 48
SAMPLE_SIZE = 127
_UNMERGED = np.arange(RINGS, dtype=np.uint8)


def _merge_thin_rings(counts: np.ndarray) -> np.ndarray:
    """Return the ring that each ring joins.

    Few traces have the farthest offsets, and an outlier there is its own median.
    """
    joins, count, outer = _UNMERGED.copy(), 0, RINGS
    for ring in range(RINGS - 1, FIRST_WIDE_RING, -1):
        count += counts[ring]
        joins[ring:outer] = ring
        if count >= FEWEST_IN_A_RING:
            count, outer = 0, ring
    return joins


@dataclass(frozen=True)
class Rings:
    """Rings of offset: `table` has that of each offset, and `index` that of each of this member's entries.

    `sample` lists the entries that medians are taken over, and `slots` their places in a table by ring.
    """

    table: np.ndarray
    index: np.ndarray
    sample: np.ndarray
    slots: np.ndarray
    team: Team

    @classmethod
    def of(cls, layout: Layout) -> "Rings":
        shots, geometry = layout.shots, layout.shots.geometry
        table = ring_of(geometry, offset_bins(geometry.x)[1], offset_bins(geometry.y)[1][:, None])
        # Over sparse receivers, only one of this many shots has any given offset.
        rarity = np.prod([max(axis.receiver_spacing / axis.source_spacing, 1) for axis in geometry.axes])

        def rings_of(stations: np.ndarray, table: np.ndarray, merged: np.ndarray) -> Iterator[np.ndarray]:
            if rarity <= FINEST_BINNING:
                return (table[window] for window in shots.offset_windows(stations))
            # The table's bins may be too coarse to tell the trace at the source from its neighbours.
            x, y = geometry.x.offsets, geometry.y.offsets
            return (merged[ring_of(geometry, x[sx], y[sy][:, None])] for sx, sy in stations)

        sampled = np.stack(list(rings_of(shots.stations[: round(SAMPLE_SHOTS * rarity)], table, _UNMERGED)))
        merged = _merge_thin_rings(np.bincount(sampled.ravel(), minlength=RINGS))
        table, sampled = merged[table], merged[sampled]
        index = np.empty(shots.values.shape, np.uint8)
        for shot, rings_of_shot in zip(index, rings_of(shots.own_stations, table, merged), strict=True):
            shot[...] = rings_of_shot
        turned = layout.order[0] == "right"
        sampled = sampled.swapaxes(1, 2) if turned else sampled
        counts = np.bincount(sampled.ravel(), minlength=RINGS)
        taken = np.minimum(counts, SAMPLE_SIZE)[:, None]
        ring, place = np.nonzero(np.arange(SAMPLE_SIZE) < taken)
        # Irrational steps, so that the picks do not fall on the same channel of each shot.
        within = (place + (place * np.sqrt(2)) % 1) * counts[ring] // taken[ring, 0]
        picks = np.argsort(sampled.ravel(), kind="stable")[(np.cumsum(counts) - counts)[ring] + within.astype(int)]
        shot, first, second = np.unravel_index(picks, sampled.shape)
        y, x = (second, first) if turned else (first, second)

        local = shots.local
        mine = local[shot] >= 0
        width, height = geometry.shot_shape
        sample = (local[shot[mine]] * height + y[mine]) * width + x[mine]
        rings = cls(table, index, sample, (ring * SAMPLE_SIZE + place)[mine], shots.team)
        if shots.dead is None:
            return rings
        present = ~shots.dead.ravel()[sample]
        return replace(rings, sample=sample[present], slots=rings.slots[present])

    def medians(self, values: np.ndarray) -> np.ndarray:
        """Return the median modulus in each ring. A ring with no sample takes after its neighbours."""
        table = np.full(RINGS * SAMPLE_SIZE, np.inf, np.float32)
        table[self.slots] = np.abs(values.ravel()[self.sample])
        table = np.sort(np.minimum.reduce(self.team.collect(table)).reshape(RINGS, SAMPLE_SIZE), axis=1)
        counts = np.isfinite(table).sum(axis=1)
        (known,) = np.nonzero(counts)
        if not len(known):
            return np.zeros(RINGS, np.float32)
        return np.interp(np.arange(RINGS), known, table[known, counts[known] // 2]).astype(np.float32)
