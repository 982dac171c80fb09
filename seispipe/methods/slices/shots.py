"""A slice's live shots as one member of a team holds them."""

from dataclasses import dataclass, replace

import numpy as np

from seispipe.geometry.matricization import Matricization, MidpointOffset, matricize
from seispipe.geometry.offsets import reciprocals
from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.solution import Slice
from seispipe.solvers.sampling.base import SIDES, Records, Sampling, Side
from seispipe.solvers.sampling.blocks import Blocks
from seispipe.solvers.sampling.dead import Masked
from seispipe.solvers.sampling.entries import Entries
from seispipe.solvers.sampling.reciprocal import MirroredBlocks, MirroredEntries
from seispipe.solvers.team import ALONE, Team

MOST_HELD_OUT = 64
FEWEST_TO_HOLD_OUT = 4
# A source line with fewer live shots than this is thin.
THIN_LINE = 3
MANY_DEAD = 0.12


@dataclass(frozen=True, eq=False)
class Gathered:
    """`shots` lists the team's shots as (sx, sy), in a seeded order whose last ones are held out first.

    `values[i]` is shot `shots[own[i]]`, transposed as `Blocks` wants it and divided by `unit`.
    """

    layout: Matricization
    team: Team
    lines: list[range]
    order: tuple[Side, Side]
    shots: np.ndarray
    own: np.ndarray
    values: np.ndarray
    dead: np.ndarray | None
    unit: float

    @property
    def geometry(self) -> Geometry:
        return self.layout.geometry

    @cached
    def live(self) -> np.ndarray:
        live = np.zeros(self.geometry.source_shape, bool)
        live[tuple(self.shots.T)] = True
        return live

    @cached
    def local(self) -> np.ndarray:
        """Where each of the team's shots is in `values`, or -1."""
        local = np.full(len(self.shots), -1)
        local[self.own] = np.arange(len(self.own))
        return local

    def subset(self, keep: np.ndarray) -> "Gathered":
        """The shots that `keep` marks. A leading run of them shares its memory with the whole."""
        part = self.index_of(keep)
        return replace(
            self,
            shots=self.shots[keep],
            own=(np.cumsum(keep) - 1)[self.own[part]],
            values=self.values[part],
            dead=None if self.dead is None else self.dead[part],
        )

    def index_of(self, keep: np.ndarray) -> slice | np.ndarray:
        """Where the shots that `keep` marks are among this member's."""
        (index,) = np.nonzero(keep[self.own])
        return slice(len(index)) if len(index) == 0 or index[-1] == len(index) - 1 else index

    def records(self, reciprocity: bool = False) -> Records:
        dead = None if self.dead is None else self.dead.ravel()
        return Records(self._mirrored if reciprocity else self._plain, self.values.ravel(), dead)

    def records_to_fit(self, reciprocity: bool) -> Records:
        """As `records`, but where many traces are dead, the normal equations leave them out."""
        records = self.records(reciprocity)
        if self.dead_share < MANY_DEAD or not isinstance(records.sampling, Blocks | MirroredBlocks):
            return records
        dead = np.zeros(self.values.shape, bool) if self.dead is None else self.dead
        return replace(records, sampling=Masked(records.sampling, dead, self.dead_share))

    @cached
    def dead_share(self) -> float:
        dead = self.team.sum(0 if self.dead is None else int(np.count_nonzero(self.dead)))
        return float(dead / (len(self.shots) * np.prod(self.geometry.shot_shape)))

    @cached
    def _plain(self) -> Sampling:
        held = self.shots[self.own]
        if not isinstance(self.layout, MidpointOffset):
            return Blocks(self.live, self.geometry.shot_shape, held, self.lines, self.team)
        rows, columns = (cell[held.sum(axis=1)].ravel() for cell in self.layout.cells)
        present = None if self.dead is None else ~self.dead.ravel()
        return Entries(self.layout.shape, rows, columns, present)

    @cached
    def _mirrored(self) -> Sampling:
        plain = self._plain
        if isinstance(plain, Blocks):
            return MirroredBlocks(plain, {"left": reciprocals(self.geometry.x), "right": reciprocals(self.geometry.y)})
        assert isinstance(plain, Entries) and isinstance(self.layout, MidpointOffset)
        axis = self.layout.axis
        image = reciprocals(axis).reshape(-1, axis.width)[self.shots[self.own].sum(axis=1)].ravel()
        rows, columns = (np.where(image >= 0, cell.ravel()[image], -1) for cell in self.layout.cells)
        return MirroredEntries(plain, (rows, columns))


def held_out_count(live_shots: int) -> int:
    """A tenth of the live shots, or up to a seventh where a tenth would be too few to judge by."""
    if live_shots < FEWEST_TO_HOLD_OUT:
        return 0
    return min(max(live_shots // 10, min(round(live_shots / 7), 24)), MOST_HELD_OUT)


def gather(slice_: Slice, team: Team) -> Gathered:
    geometry, live = slice_.geometry, slice_.live
    if geometry.is_line:
        team = ALONE  # a line's slice is far too small to gain from a split: each member solves all of it
    y_leads = _y_leads(geometry, live)
    shots = _seeded_order(live.T)[:, ::-1] if y_leads else _seeded_order(live)
    lines = team.divide(live.sum(axis=1))
    mine = lines[team.member]
    (own,) = np.nonzero((shots[:, 0] >= mine.start) & (shots[:, 0] < mine.stop))
    # By source line, for long GEMMs, but with the held-out shots last, so that the others are a plain view.
    held_out = own >= len(shots) - held_out_count(len(shots))
    own = own[np.lexsort((shots[own, 1], shots[own, 0], held_out))]
    as_read = np.argsort(np.argsort(np.ravel_multi_index(tuple(shots[own].T), live.shape)))

    read = slice_.read(mine) if len(own) else np.empty((0, *geometry.shot_shape), np.complex64)
    values = np.empty((len(own), *geometry.shot_shape[::-1]), np.complex64)
    for shot, index in zip(values, as_read, strict=True):
        shot[...] = read[index].T
    del read
    dead, peaks = None, _peaks(values)
    if np.isnan(peaks).any():
        dead = np.isnan(values)
        values[dead] = 0
        peaks = _peaks(values)
    # A power of two loses no bits, and keeps the squares of any finite input within single precision.
    peaks = team.join(peaks)
    unit = float(np.exp2(np.ceil(np.log2(np.median(peaks[peaks > 0]))))) if peaks.any() else 1.0
    unit = max(unit, float(peaks.max(initial=0)) * 2.0**-50, 2.0**-120)
    values *= 1 / unit
    order: tuple[Side, Side] = ("right", "left") if y_leads and not geometry.is_line else SIDES
    return Gathered(matricize(geometry), team, lines, order, shots, own, values, dead, unit)


def _peaks(values: np.ndarray) -> np.ndarray:
    parts = values.view(np.float32)
    return np.maximum(parts.max(axis=(1, 2), initial=0), -parts.min(axis=(1, 2), initial=0)).astype(float)


def _y_leads(geometry: Geometry, live: np.ndarray) -> bool:
    """Picks an axis by the survey alone, not by its name, so that swapping x and y changes no decision."""
    keys = [
        (*axis.offsets.shape, pattern.tobytes(), axis.receiver_spacing, axis.source_spacing)
        for axis, pattern in ((geometry.x, live), (geometry.y, live.T))
    ]
    return keys[1] > keys[0]


def _seeded_order(live: np.ndarray) -> np.ndarray:
    """The live shots, so ordered that any run of them is spread over the survey."""
    shots = np.argwhere(live)
    # The golden ratio spreads a run most evenly; the jitter keeps it out of step with a regular grid.
    count = len(shots)
    jitter = np.random.default_rng(0).uniform(0, 0.05, count)
    order = np.argsort((np.arange(count) * (np.sqrt(5) - 1) / 2 + jitter) % 1, kind="stable")
    return _with_lines_last(live, shots[order])


def _with_lines_last(live: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Where a source line is thin or empty, holding out makes another as thin, or no score would show how it fares."""
    last = np.zeros(len(shots), bool)
    for axis in (0, 1) if min(live.shape) > 1 else ():
        counts = live.sum(axis=1 - axis)
        if counts.min() < min(THIN_LINE - 1, counts.max()):
            central = np.abs(np.arange(len(counts)) - len(counts) / 2)
            line = np.lexsort((central, np.where(counts > counts.min(), counts, np.inf)))[0]
            taken = np.flatnonzero(shots[:, axis] == line)[counts.min() :]
            if np.count_nonzero(last) + len(taken) <= held_out_count(len(shots)):
                last[taken] = True
    return shots[np.argsort(last, kind="stable")]
