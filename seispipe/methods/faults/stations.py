"""Channels that are reversed or weak in shot after shot. Many shots show that through noise that hides it in each."""

from collections.abc import Callable

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.spatial import KDTree

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.table.positions import Positions, nearest, pairs
from seispipe.methods.faults.channels import WEAK
from seispipe.methods.scores import power
from seispipe.methods.windows import SHORTEST_HOP, Windows

# Each channel is looked at in about so many shots, within so many samples in all, and judged if it has the fewest.
SHOTS_SEEN, MOST_SAMPLES, FEWEST_SHOTS = 24, 1 << 25, 6
COMPARED_WINDOWS = 8
# The typical channel must follow its neighbours this well, from −1 to 1, for any to be judged. A faulty one must do
# so by this share of that, with one sign in this share of its shots.
LEAST_LIKENESS, AS_TYPICAL, MOST_SHOTS = 0.25, 0.4, 0.8
# In channel intervals: how far a neighbour may lie from its place, and a trace from its channel's.
SLACK = 0.4
# Within so many intervals of its source, a sound trace need not be like its neighbours.
NEAR_SOURCE = 2.5


class ChannelGains(BaseModel):
    """The factors that undo faulty channels: as (x, y, factor) of `receivers`, and of a towed cable's `offsets`.

    An offset's x is its length. A trace belongs to a channel that lies within `reach` metres.
    """

    model_config = ConfigDict(frozen=True)

    receivers: list[tuple[float, float, float]] = []
    offsets: list[tuple[float, float, float]] = []
    reach: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.receivers or self.offsets)

    def at(self, traces: Positions) -> np.ndarray:
        gains = np.ones(len(traces), np.float32)
        for channels, places in ((self.receivers, traces.receivers), (self.offsets, traces.distances + 0j)):
            if channels and len(traces):
                x, y, factors = np.transpose(channels)
                apart, channel = nearest(x + 1j * y, places)
                gains[apart < self.reach] = factors[channel[apart < self.reach]]
        return gains


def find_faulty_channels(
    traces: Positions, read: Callable[[np.ndarray], np.ndarray], samples: int, is_line: bool
) -> ChannelGains:
    """Look at some shots of the live `traces`, whose rows `read` gives as (trace, time)."""
    sources, shot = distinct(traces.sources)
    channels, stations = len(traces) / len(sources), len(np.unique(traces.receivers))
    wanted = SHOTS_SEEN * (stations / channels if FEWEST_SHOTS * stations <= len(traces) else 1)
    count = int(min(wanted, MOST_SAMPLES / (channels * samples)))
    if min(count, len(sources)) < FEWEST_SHOTS or channels < 8:
        return ChannelGains()
    rows = np.flatnonzero(np.isin(shot, thinned(np.arange(len(sources)), count)))
    shots = np.split(order := rows[np.argsort(shot[rows], kind="stable")], 1 + np.flatnonzero(np.diff(shot[order])))
    looks = [_look_at_shot(traces.receivers[each], read(each)) for each in shots]
    likeness, loudness, steps = np.hstack(looks)
    seen = np.isfinite(likeness) & (traces.distances[order] > NEAR_SOURCE * steps)
    if not seen.any() or (typical := np.median(likeness[seen])) < LEAST_LIKENESS:
        return ChannelGains()
    step, judged, facts = float(np.median(steps[seen])), traces[order[seen]], (likeness[seen] / typical, loudness[seen])
    offsets = _faulty(judged.distances + 0j, *facts, step) if is_line else []
    return ChannelGains(receivers=_faulty(judged.receivers, *facts, step), offsets=offsets, reach=SLACK * step)


def _look_at_shot(receivers: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Return each trace's likeness to its neighbours, its amplitude over theirs, and the interval, as three rows.

    An event steps from channel to channel by one phase, whatever its dip, aliased or not. A reversed channel turns the
    steps to it and from it against those beside them. The likeness is NaN without two live neighbours on each side.
    """
    look, live = np.full((3, len(records)), np.nan), np.flatnonzero(records.any(axis=1))
    if len(live) < 5:
        return look
    points, tree = receivers[live], KDTree(pairs(receivers[live]))
    # Where two directions tie, as on a carpet, any will do.
    step = points[tree.query(pairs(points), [2])[1][:, 0]] - points
    apart, run = tree.query(pairs((points[:, None] + step[:, None] * np.arange(-2, 3)).ravel()))
    is_whole = (apart.reshape(-1, 5) < SLACK * np.abs(step[:, None]) * [2, 1, 1, 1, 2]).all(axis=1)
    if not len(run := run.reshape(-1, 5)[is_whole]):
        return look
    levels = np.sqrt(power(records[live]).mean(axis=1))
    windows = Windows(records.shape[1], max(records.shape[1] // COMPARED_WINDOWS, SHORTEST_HOP))
    spectra = windows.spectra((records[live] / levels[:, None]).astype(np.float32)).reshape(len(live), -1)
    # The loudest event must not decide alone.
    spectra /= np.sqrt(np.abs(spectra)) + np.float32(1e-10)
    steps = [spectra[run[:, at + 1]] * spectra[run[:, at]].conj() for at in range(4)]
    agreements = [
        np.vecdot(outer, inner).real / (np.vecdot(np.abs(outer), np.abs(inner)) + 1e-30)
        for outer, inner in (steps[:2], steps[:1:-1])
    ]
    # A loud neighbour on one side must not make a trace look weak.
    before, own, after = levels[run[:, 1:4]].T
    beside = np.where(own < WEAK * np.minimum(before, after), np.sqrt(before * after), own)
    look[:, live[is_whole]] = np.mean(agreements, axis=0), own / beside, np.abs(step[is_whole])
    return look


def _faulty(
    places: np.ndarray, likeness: np.ndarray, loudness: np.ndarray, step: float
) -> list[tuple[float, float, float]]:
    """Return the faulty ones among the channels at these places. A `likeness` of 1 is the typical one."""
    suspects, faulty = places[(likeness < -AS_TYPICAL) | (loudness < 1)], []
    tree = KDTree(pairs(places))
    while len(suspects):
        rows = tree.query_ball_point(pairs(suspects[:1])[0], SLACK * step)
        centre, usual, gain = places[rows].mean(), np.median(likeness[rows]), np.median(loudness[rows])
        is_sure = abs(usual) > AS_TYPICAL and np.mean(likeness[rows] * usual > 0) >= MOST_SHOTS
        if len(rows) >= FEWEST_SHOTS and is_sure and (usual < 0 or gain < 1):
            faulty.append((centre, np.sign(usual) / gain))
        suspects = suspects[np.abs(suspects - suspects[0]) >= SLACK * step]
    reversed_ones = np.array([centre for centre, factor in faulty if factor < 0])

    def is_between_two(centre: complex) -> bool:
        """A sound channel looks reversed if both of its second neighbours are."""
        return bool(np.sum(np.abs(np.abs(reversed_ones - centre) / step - 2) < SLACK) > 1)

    return [(centre.real, centre.imag, float(factor)) for centre, factor in faulty if not is_between_two(centre)]
