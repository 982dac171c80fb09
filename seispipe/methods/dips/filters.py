"""A missing shot from the shots beside it, by filters that are learnt where the line's live shots stand alike.

Raw records are aliased and their stations differ, so that no model of events may fit them. But one shot follows from
its neighbours in much the same way all along the line. Each offset and frequency has a filter of its own.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.dips.lattice import Gathers, on_lattice
from seispipe.methods.neighbours.scatter import Line

# A neighbour gives the channel at the same receiver, and one on each side.
CHANNELS = np.array([-1, 0, 1])
# A filter is learnt from at least so many shots and at most so many, and reaches over so many stations.
FEWEST_EXAMPLES, MOST_EXAMPLES, FARTHEST_STATION = 4, 120, 4
# Offsets are told apart to half a channel interval. What is learnt is shared over so many of those, and of slices.
CELLS_A_CHANNEL, OFFSET_BLUR, FREQUENCY_BLUR = 2, 1.6, 0.8
RIDGE = 0.04

Lags = tuple[int, ...]


class Shot(NamedTuple):
    """The `rows` of a shot's traces, their `receivers` as numbered along the line, and their `cells` of offset."""

    station: int
    rows: np.ndarray
    receivers: np.ndarray
    cells: np.ndarray


class ShotFilters:
    """A predictor of `targets` from `known` traces. It gives 0 where no live shots stand as a target's does."""

    def __init__(self, line: Line, known: Positions, targets: Positions) -> None:
        known_gathers, target_gathers, _ = on_lattice(line, known, targets)
        ratio, start = line.source_step / line.channel_step, known_gathers.places[0]
        along = (known_gathers.places - start) * ratio + known_gathers.shifts
        phase = np.angle(np.exp(2j * np.pi * along).sum()) / (2 * np.pi)

        def shots(gathers: Gathers, traces: Positions) -> list[Shot]:
            firsts = np.rint((gathers.places - start) * ratio + gathers.shifts - phase).astype(int)
            side = np.sign(traces.offsets.imag if line.runs_along_y else traces.offsets.real)
            cells = np.rint(CELLS_A_CHANNEL * side * traces.distances / line.channel_step).astype(int)
            order = np.lexsort((gathers.column, gathers.shot))
            by_shot = np.split(order, np.cumsum(np.bincount(gathers.shot))[:-1])
            return [
                Shot(round(place - start), rows, first + gathers.column[rows], cells[rows])
                for place, first, rows in zip(gathers.places, firsts, by_shot, strict=True)
            ]

        self.live = {shot.station: shot for shot in shots(known_gathers, known)}
        self.targets, self.count = shots(target_gathers, targets), len(targets)
        self.gaps, self.rows = self._gaps(ratio, len(known))

    def _gaps(self, ratio: float, rows: int) -> tuple[dict[int, Shot], int]:
        """Return a shot at each empty station with the spread of the last live one, and the rows of all the shots."""
        gaps, last = {}, self.live[0]
        for station in range(max(self.live)):
            if (last := self.live.get(station, last)).station < station <= last.station + FARTHEST_STATION:
                cells = last.cells - round(CELLS_A_CHANNEL * ratio * (station - last.station))
                gaps[station] = Shot(station, rows + np.arange(len(cells)), last.receivers, cells)
                rows += len(cells)
        return gaps, rows

    def predict(self, values: np.ndarray) -> np.ndarray:
        """Return the targets from the known `values`. Both are as (trace, slice), at adjacent frequencies."""
        unit = float(np.abs(values).max()) or 1.0
        # The last row stays empty, and stands for any trace that is not there.
        line = np.zeros((self.rows + 1, values.shape[1]), np.complex64)
        line[: len(values)] = values / unit
        # The next shots outwards tell more, so the empty stations among them are filled first.
        self._fill(line, list(self.gaps.values()), line, outwards=0)
        made = np.zeros((self.count, values.shape[1]), np.complex64)
        self._fill(line, self.targets, made, outwards=1)
        return made * np.float32(unit)

    def _fill(self, line: np.ndarray, shots: list[Shot], out: np.ndarray, outwards: int) -> None:
        by_lags = defaultdict(list)
        for shot in shots:
            before, after = (self._next_live(shot.station, side) for side in (-1, 1))
            if before and after:
                by_lags[(*range(before - outwards, before + 1), *range(after, after + outwards + 1))].append(shot)
        for lags, alike in by_lags.items():
            cells = np.unique(np.concatenate([shot.cells for shot in alike]))
            if (filters := self._learnt(line, lags, lags[outwards : outwards + 2], cells)) is None:
                continue
            for shot in alike:
                own = filters[np.searchsorted(cells, shot.cells)]
                out[shot.rows] = np.einsum("tsp,tsp->ts", own, self._inputs(line, shot, lags, 1))

    def _next_live(self, station: int, side: int) -> int:
        return next((lag for lag in range(side, side * (FARTHEST_STATION + 1), side) if station + lag in self.live), 0)

    def _inputs(self, line: np.ndarray, shot: Shot, lags: Lags, way: int) -> np.ndarray:
        """Return what a shot's filters draw on, as (trace, slice, input). A `way` of −1 turns the line about."""
        rows = np.full((len(shot.rows), len(lags), len(CHANNELS)), -1)
        wanted = shot.receivers[:, None] + way * CHANNELS
        for at, lag in enumerate(lags):
            if other := self.live.get(station := shot.station + way * lag) or self.gaps.get(station):
                place = np.searchsorted(other.receivers, wanted).clip(max=len(other.rows) - 1)
                rows[:, at] = np.where(other.receivers[place] == wanted, other.rows[place], -1)
        return line[rows.reshape(len(rows), len(lags) * len(CHANNELS))].transpose(0, 2, 1)

    def _learnt(self, line: np.ndarray, lags: Lags, nearest: Lags, cells: np.ndarray) -> np.ndarray | None:
        """Return the filters at these cells, as (cell, slice, input), or None if too few live shots stand alike."""
        examples = [
            (shot, way)
            for shot in self.live.values()
            for way in (1, -1)
            if all(shot.station + way * lag in self.live for lag in nearest)
        ]
        if len(examples) < 2 * FEWEST_EXAMPLES:
            return None
        examples, inputs = examples[: 2 * MOST_EXAMPLES], len(lags) * len(CHANNELS)
        seen = np.arange(cells[0] - 4, cells[-1] + 5)
        products = np.zeros((len(seen), line.shape[1], inputs, inputs + 1), np.complex64)
        for shot, way in examples:
            inside = np.flatnonzero((way * shot.cells >= seen[0]) & (way * shot.cells <= seen[-1]))
            shot = Shot(shot.station, *(each[inside] for each in shot[1:]))
            sample = np.dstack([self._inputs(line, shot, lags, way), line[shot.rows]])
            # Every entry counts alike, or the few traces beside the source would decide.
            sample /= np.linalg.norm(sample, axis=2, keepdims=True) + np.float32(1e-15)
            products[way * shot.cells - seen[0]] += sample[..., :-1, None].conj() * sample[..., None, :]
        slices = np.arange(line.shape[1])
        products = _blurred(_blurred(products, cells, seen, OFFSET_BLUR).swapaxes(0, 1), slices, slices, FREQUENCY_BLUR)
        square = products[..., :-1]
        ridge = RIDGE * np.trace(square, 0, 2, 3).real / inputs + 1e-6
        square = square + ridge[..., None, None] * np.eye(inputs, dtype=np.float32)
        return np.linalg.solve(square, products[..., -1:])[..., 0].swapaxes(0, 1)


def _blurred(values: np.ndarray, wanted: np.ndarray, given: np.ndarray, width: float) -> np.ndarray:
    """Return the sums of `values`, which lie at the `given` places along their first axis, around the `wanted` ones."""
    apart = np.abs(wanted[:, None] - given) / width
    bell = np.where(apart < 4, np.exp(-0.5 * apart**2), 0).astype(np.float32)
    return np.tensordot(bell, np.ascontiguousarray(values).view(np.float32), 1).view(np.complex64)
