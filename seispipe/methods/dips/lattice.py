"""A 2D line's traces by shot and by offset, from their positions alone. The line may bend, and its cable may swing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.geometry.infer.stations import distinct, sums
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import Line

# New traces of one shot are predicted together if they lie off the lattice by the same so-many-th of a channel.
CHANNEL_PARTS = 4


@dataclass(frozen=True, eq=False)
class Gathers:
    """Traces in shots, which lie at ascending `places` along the line, in source steps.

    Each trace has its `shot`, and its `column` of offset. All those of a shot are off their columns by its `shifts`.
    """

    places: np.ndarray
    shifts: np.ndarray
    shot: np.ndarray
    column: np.ndarray

    def __len__(self) -> int:
        return len(self.shot)

    def only(self, traces: np.ndarray) -> "Gathers":
        """Return the traces that this mask marks, in the shots that have any."""
        shots, shot = np.unique(self.shot[traces], return_inverse=True)
        return Gathers(self.places[shots], self.shifts[shots], shot, self.column[traces])

    def with_cells(self, shot: np.ndarray, column: np.ndarray) -> "Gathers":
        return Gathers(self.places, self.shifts, np.r_[self.shot, shot], np.r_[self.column, column])

    @cached_property
    def first_column(self) -> int:
        return int(self.column.min())

    def cells(self, least_width: int = 1) -> np.ndarray:
        """Return the trace in each cell, as (shot, column from the first), or −1."""
        cells = np.full((len(self.places), max(int(np.ptp(self.column)) + 1, least_width)), -1)
        cells[self.shot, self.column - self.first_column] = np.arange(len(self))
        return cells


def within_spreads(is_set: np.ndarray) -> np.ndarray:
    """Mark the cells from the first to the last that is set in each row."""
    return np.maximum.accumulate(is_set, axis=1) & np.maximum.accumulate(is_set[:, ::-1], axis=1)[:, ::-1]


def line_of(live: Positions, sources: np.ndarray, receiver_spacing: float) -> Line:
    """Measure the intervals of a line along x, from its sorted `live` traces and all its distinct `sources`."""
    apart, live_apart = np.abs(np.diff(sources)), np.abs(np.diff(np.unique(live.sources)))
    # New shots may stand anywhere, but the live ones cannot show dips that are far finer than their own interval.
    finest = np.median(live_apart) / 4 if len(live_apart) else receiver_spacing
    source_step = np.quantile(np.maximum(apart, finest), 0.25) if len(apart) else finest
    channels_apart = np.abs(np.diff(live.receivers))[np.diff(live.sources) == 0]
    return Line(_mean_step(apart, float(source_step)), _mean_step(channels_apart, receiver_spacing))


def _mean_step(distances: np.ndarray, rough: float) -> float:
    """Return the mean of the distances that are about one `rough` step, whose small error would add up along a line."""
    single = distances[np.abs(distances / rough - 1) < 0.3]
    return float(single.mean()) if len(single) else rough


def on_lattice(line: Line, known: Positions, targets: Positions) -> tuple[Gathers, Gathers, np.ndarray]:
    """Return the known traces and the targets as gathers, and for each target the known shot it lies in, or −1."""
    traces, is_known = Positions.joined([known, targets]), np.arange(len(known) + len(targets)) < len(known)
    if line.runs_along_y:
        traces = Positions(-1j * traces.sources, -1j * traces.receivers)
    sources, shot = distinct(traces.sources)
    is_live = np.bincount(shot, is_known) > 0
    places, offsets = _along_line(sources, is_live) / line.source_step, _offsets(traces, shot) / line.channel_step
    offsets -= _fractions(offsets[is_known], np.zeros(len(known), int))
    own_shifts = _fractions(offsets[is_known | ~is_live[shot]], shot[is_known | ~is_live[shot]])
    part = np.round(CHANNEL_PARTS * (offsets - own_shifts[shot])).astype(int) % CHANNEL_PARTS * ~is_known

    def gathers(rows: np.ndarray) -> Gathers:
        groups, group = np.unique(CHANNEL_PARTS * shot[rows] + part[rows], return_inverse=True)
        shots = groups // CHANNEL_PARTS
        shifts = np.where(groups % CHANNEL_PARTS, _fractions(offsets[rows], group), own_shifts[shots])
        return Gathers(places[shots], shifts, group, np.round(offsets[rows] - shifts[group]).astype(int))

    in_known_shot = np.where(is_live[shot] & (part == 0), (np.cumsum(is_live) - 1)[shot], -1)
    return gathers(is_known), gathers(~is_known), in_known_shot[~is_known]


def _fractions(offsets: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return the mean fractional part of each group's offsets, from −0.5 to 0.5."""
    return np.angle(sums(group, np.exp(2j * np.pi * offsets))) / (2 * np.pi)


def _along_line(sources: np.ndarray, is_live: np.ndarray) -> np.ndarray:
    """Return the distance of each source along a smooth curve through the live ones. They are sorted by x."""
    # The line is continued past its ends, or the smoothing would draw them in.
    live = np.pad(sources[is_live], 4, "reflect", reflect_type="odd")
    curve = np.convolve(live, np.ones(5) / 5, "valid")
    y = np.interp(sources.real, curve.real, curve.imag)
    return np.r_[0, np.cumsum(np.hypot(np.diff(sources.real), np.diff(y)))]


def _offsets(traces: Positions, shot: np.ndarray) -> np.ndarray:
    """Return each trace's signed offset along its spread, counted from receiver to receiver so that bends add up."""
    order = np.lexsort((traces.receivers.real, shot))
    receivers, vectors, shot = traces.receivers[order], traces.offsets[order], shot[order]
    steps = np.diff(receivers) * (np.diff(shot) == 0)
    along = np.r_[0, np.cumsum(np.abs(steps))]
    # The receiver nearest to the source ties the spread to it.
    nearest = np.lexsort((np.abs(vectors), shot))[np.searchsorted(shot, np.arange(shot[-1] + 1))]
    heading = np.exp(1j * np.angle(np.r_[0, steps][nearest] + np.r_[steps, 0][nearest]))
    offsets = np.empty(len(order))
    offsets[order] = along + ((vectors[nearest] * heading.conj()).real - along[nearest])[shot]
    return offsets
