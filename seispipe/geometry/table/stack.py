"""A stack's bins as traces at positions, so that the pipeline can take it like any other table, and its outline."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from seispipe.geometry.grid import Frame
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions

# The methods go by whole bins, so these are laid out at one size in metres, whatever theirs is on the map.
BIN = 25.0
# A single gather is taken for a stack if no channel stands farther than this share of their interval from its place.
OFF_CHANNEL = 0.2
# An empty area is no accident if the cube's scattered holes would make one with less than this chance.
BY_CHANCE = 0.01
# Up to so many empty bins between recorded ones are a hole, even if they reach the edge, as lost lines do.
WIDEST_SLOT = 16


class Stack(NamedTuple):
    """The ascending `offsets` of a stack's classes. x runs along an inline, and so do the offsets.

    A single shot `is_gather`: a stack of one bin, whatever the midpoints of its channels.
    """

    offsets: tuple[float, ...] = (0.0,)
    is_gather: bool = False

    @classmethod
    def of_gather(cls, offsets: np.ndarray, step: float) -> "Stack | None":
        """Return a shot's `offsets` along its line as classes, or None unless each has a channel's place to itself."""
        places = (offsets - offsets.min()) / step
        whole = np.rint(places)
        step *= places.max() / max(whole.max(), 1)
        is_even = np.abs((offsets - offsets.min()) / step - whole).max() < OFF_CHANNEL
        if not is_even or len(np.unique(whole)) < len(whole) or whole.max() > 4 * len(whole):
            return None
        return cls(tuple((offsets.min() + step * np.arange(whole.max() + 1)).tolist()), is_gather=True)

    def cells(self, traces: Positions) -> np.ndarray:
        """Return each trace's inline, crossline and class, counted in steps, as (trace, axis)."""
        bins, offsets = np.round(traces.midpoints / BIN) * (not self.is_gather), np.array(self.offsets)
        classes = np.searchsorted((offsets[1:] + offsets[:-1]) / 2, traces.offsets.real)
        return np.column_stack([bins.imag, bins.real, classes]).astype(np.int64)


def binned_positions(rows: np.ndarray, columns: np.ndarray, offsets: np.ndarray) -> Positions:
    midpoints = BIN * (columns + 1j * rows)
    return Positions(midpoints - offsets / 2, midpoints + offsets / 2)


class BinnedAcquisition(Acquisition):
    """The layout of a stack, which has no stations to tell anything from."""

    frame = Frame()
    receiver_spacing = source_spacing = BIN
    is_towed = has_stations = is_line = False

    @cached_property
    def is_narrow(self) -> bool:
        return not np.ptp(self.traces.midpoints.imag)


def inside_outline(live: np.ndarray) -> np.ndarray:
    """Mark the bins that belong to a survey whose `live` ones are as (inline, crossline).

    Outside lie the empty areas at its edge that are too large for chance, given how many bins are missing elsewhere.
    """
    inside, box = np.zeros_like(live), tuple(_recorded_lines(live.sum(axis=1 - axis)) for axis in (0, 1))
    live, empty = live[box], ~live[box]
    in_slot = _in_slot(live, 0) | _in_slot(live, 1)
    missing = max(in_slot.sum() / (in_slot.sum() + live.sum()), 1e-9)
    cells, axes = np.log(BY_CHANCE / live.size) / np.log(missing), max(sum(side > 1 for side in live.shape), 1)
    margin = int(np.ceil(cells ** (1 / axes))) + 1
    square = np.ones(np.minimum(live.shape, margin), bool)
    # Beyond the cube all is empty. So an area that is outside reaches into the tips that no square fits into.
    padded = np.pad(empty & ~in_slot, margin, constant_values=True)
    reached = ndimage.binary_opening(padded, square)[margin:-margin, margin:-margin]
    areas = ndimage.label(reached)[0]
    at_edge = np.unique(np.concatenate([areas[[0, -1]].ravel(), areas[:, [0, -1]].ravel()]))
    large = np.unique(areas[ndimage.binary_opening(empty & ~in_slot, square)])
    inside[box] = ~(reached & np.isin(areas, np.intersect1d(at_edge, large)))
    return inside


def _recorded_lines(counts: np.ndarray) -> slice:
    """Return the span of the lines with records. Past it may lie as many as are missing in a row within it."""
    recorded = np.flatnonzero(counts)
    spare = int(np.diff(recorded).max(initial=1)) - 1
    first, stop = int(recorded[0]), int(recorded[-1]) + 1
    return slice(0 if first <= spare else first, len(counts) if len(counts) - stop <= spare else stop)


def _in_slot(live: np.ndarray, axis: int) -> np.ndarray:
    """Mark the empty bins that have live ones not far to both sides, along an axis."""
    places = np.indices(live.shape)[axis]
    before = np.maximum.accumulate(np.where(live, places, -live.size - WIDEST_SLOT), axis)
    after = np.flip(
        np.minimum.accumulate(np.flip(np.where(live, places, 2 * live.size + WIDEST_SLOT), axis), axis), axis
    )
    return ~live & (after - before <= WIDEST_SLOT + 1)
