"""A slice's live shots as one member of a team holds them."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from seispipe.geometry.matricization import offset_bins
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.solution import Slice
from seispipe.methods.trial.ordering import held_out_count, shot_order, y_leads
from seispipe.solvers.team import Team


@dataclass(frozen=True, eq=False)
class LiveShots:
    """A slice's shots, whose `stations` are rows of (sx, sy) in a seeded order. The last are held out first.

    `values[i]` is the shot at `stations[own[i]]`, as (channel y, channel x) and divided by `unit`. `dead` marks its
    dead traces, if any shot has one. Member `m` holds the source lines `lines[m]`.
    """

    geometry: Geometry
    team: Team
    lines: list[range]
    y_leads: bool
    stations: np.ndarray
    own: np.ndarray
    values: np.ndarray
    dead: np.ndarray | None
    unit: float

    @property
    def own_stations(self) -> np.ndarray:
        return self.stations[self.own]

    @property
    def missing(self) -> np.ndarray:
        """The stations with no live shot."""
        return np.argwhere(~self.live)

    @property
    def held_out_count(self) -> int:
        return held_out_count(len(self.stations))

    @cached
    def live(self) -> np.ndarray:
        live = np.zeros(self.geometry.source_shape, bool)
        live[tuple(self.stations.T)] = True
        return live

    @cached
    def local(self) -> np.ndarray:
        """The place of each of the team's shots in `values`, or -1."""
        local = np.full(len(self.stations), -1)
        local[self.own] = np.arange(len(self.own))
        return local

    @cached
    def dead_share(self) -> float:
        dead = self.team.sum(0 if self.dead is None else int(np.count_nonzero(self.dead)))
        return float(dead / (len(self.stations) * np.prod(self.geometry.shot_shape)))

    def with_dead(self, mask: np.ndarray) -> np.ndarray:
        """Return the entries that `mask` marks, and the dead ones."""
        return mask if self.dead is None else mask | self.dead

    def subset(self, keep: np.ndarray) -> "LiveShots":
        """Return the shots that `keep` marks. A leading run of them shares its memory with the whole."""
        part = self.index_of(keep)
        return replace(
            self,
            stations=self.stations[keep],
            own=(np.cumsum(keep) - 1)[self.own[part]],
            values=self.values[part],
            dead=None if self.dead is None else self.dead[part],
        )

    def without(self, traces: np.ndarray) -> "LiveShots":
        """Return the shots with the entries that `traces` marks as dead."""
        return replace(self, values=self.values * ~traces, dead=self.with_dead(traces))

    def index_of(self, keep: np.ndarray) -> slice | np.ndarray:
        """Return where the shots that `keep` marks are among this member's."""
        (index,) = np.nonzero(keep[self.own])
        return slice(len(index)) if len(index) == 0 or index[-1] == len(index) - 1 else index

    def as_read(self, mask: np.ndarray) -> np.ndarray:
        """Take a mask from the order and shape of `values` to those of `Slice.read`."""
        return mask[_reading_order(self.own_stations)].swapaxes(1, 2)

    def as_recorded(self, sx: int, sy: int) -> np.ndarray:
        """One of this member's shots, as `Slice.read` gave it."""
        (index,) = np.flatnonzero((self.own_stations == (sx, sy)).all(axis=1))
        shot = self.values[index].astype(complex) * self.unit
        return (shot if self.dead is None else np.where(self.dead[index], np.nan, shot)).T

    def offset_windows(self, stations: np.ndarray) -> list[tuple]:
        """Return the index of each of these shots' channels in a table by y offset and x offset."""
        across, along = _bin_indexers(self.geometry.y), _bin_indexers(self.geometry.x)
        pairs = ((across[sy], along[sx]) for sx, sy in stations.tolist())
        return [np.ix_(y, x) if isinstance(y, np.ndarray) and isinstance(x, np.ndarray) else (y, x) for y, x in pairs]


def load_shots(slice_: Slice, team: Team) -> LiveShots:
    geometry, live = slice_.geometry, slice_.live
    stations = shot_order(geometry, live)
    lines = team.divide(live.sum(axis=1))
    mine = lines[team.member]
    (own,) = np.nonzero((stations[:, 0] >= mine.start) & (stations[:, 0] < mine.stop))
    # By source line, for long GEMMs, but with the held-out shots last, so that the others are a plain view.
    held_out = own >= len(stations) - held_out_count(len(stations))
    own = own[np.lexsort((stations[own, 1], stations[own, 0], held_out))]

    values = _read(slice_, mine, stations[own])
    dead, peaks = None, _peaks(values)
    if np.isnan(peaks).any():
        dead = np.isnan(values)
        values[dead] = 0
        peaks = _peaks(values)
    unit = _unit(team.join(peaks))
    values *= 1 / unit
    return LiveShots(geometry, team, lines, y_leads(geometry, live), stations, own, values, dead, unit)


def _read(slice_: Slice, lines: range, stations: np.ndarray) -> np.ndarray:
    values = np.empty((len(stations), *slice_.geometry.shot_shape[::-1]), np.complex64)
    if len(stations):
        for index, shot in zip(_reading_order(stations), slice_.read(lines), strict=True):
            values[index] = shot.T
    return values


def _reading_order(stations: np.ndarray) -> np.ndarray:
    return np.lexsort((stations[:, 1], stations[:, 0]))


def _unit(peaks: np.ndarray) -> float:
    """Return a power of two, which loses no bits, that keeps any finite input's squares within single precision."""
    typical = float(np.exp2(np.ceil(np.log2(np.median(peaks[peaks > 0]))))) if peaks.any() else 1.0
    return max(typical, float(peaks.max(initial=0)) * 2.0**-50, 2.0**-120)


def _peaks(values: np.ndarray) -> np.ndarray:
    parts = values.view(np.float32)
    return np.maximum(parts.max(axis=(1, 2), initial=0), -parts.min(axis=(1, 2), initial=0)).astype(float)


@lru_cache(maxsize=4)
def _bin_indexers(axis: Axis) -> list[slice | np.ndarray]:
    def indexer(bins: np.ndarray) -> slice | np.ndarray:
        steps = np.unique(np.diff(bins))
        return bins if len(steps) > 1 else slice(bins[0], bins[-1] + 1, steps[0] if len(steps) else 1)

    return [indexer(bins) for bins in offset_bins(axis)[0]]
