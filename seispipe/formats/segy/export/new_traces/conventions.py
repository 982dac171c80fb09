"""What the recorded traces' headers show of a crew's conventions, so that new traces can follow them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.new_traces.scalars import common_scalars, with_scalars
from seispipe.formats.segy.extras import CHUNK, Extras, Originals
from seispipe.geometry.infer.shape import thinned

SAMPLE = 20_000


@dataclass(frozen=True)
class FirstTraces:
    """One recorded trace for each of some shots, or receiver stations. `steady` marks the header bytes that never vary
    within a shot, or within a station."""

    keys: np.ndarray
    rows: Originals
    steady: np.ndarray

    def find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each key's row, and whether it has one."""
        at = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return at, self.keys[at] == keys


@dataclass(frozen=True)
class Numbering:
    """A header field that is a linear function of some indices or coordinates."""

    centre: np.ndarray
    level: float
    slopes: np.ndarray

    def __call__(self, index: np.ndarray) -> np.ndarray:
        return self.level + (index - self.centre) @ self.slopes

    @classmethod
    def fit(cls, index: np.ndarray, numbers: np.ndarray, tolerance: float) -> "Numbering | None":
        centre, level = index.mean(axis=0), float(numbers.mean())
        rule = cls(centre, level, np.linalg.lstsq(index - centre, numbers - level, rcond=1e-9)[0])
        return rule if np.abs(rule(index) - numbers).max() < tolerance else None


@dataclass(frozen=True)
class Conventions:
    """The patterns in the recorded headers. `constant` is a header with the fields that never change, and `sample` some
    traces from all over the survey. With `fixed_stations`, a receiver station has one position in all shots."""

    shots: FirstTraces
    stations: FirstTraces
    constant: np.ndarray
    fixed_stations: bool
    sample: Originals
    highest: dict[h.Field, int]

    @classmethod
    def study(cls, extras: Extras, shot_keys: np.ndarray, station_keys: np.ndarray) -> "Conventions | None":
        """Learn the conventions, given each row's shot and station. Return None if every trace is marked dead."""
        shots, stations = _FirstSeen(shot_keys), _FirstSeen(station_keys)
        samples, strayed = [], 0
        highest = dict.fromkeys((h.RECORD, h.SEQUENCE_IN_LINE), 0)
        scalars = common_scalars(extras)
        for index in extras.chunks():
            chunk, rows = with_scalars(extras.chunk(index), scalars), slice(index * CHUNK, (index + 1) * CHUNK)
            # A dead trace's header is often only half filled in.
            alive = chunk.is_live
            shots.add(shot_keys[rows], chunk, alive)
            firsts = stations.add(station_keys[rows], chunk, alive)
            strayed += int(np.sum(np.abs(chunk.receivers[alive] - firsts.receivers) > 0.01))
            samples.append(chunk[thinned(np.flatnonzero(alive), SAMPLE // len(extras.chunks()) + 1)])
            highest = {field: max(most, int(field.read(chunk.headers).max())) for field, most in highest.items()}
        if not shots.seen.any():
            return None
        by_shot = shots.known()
        sample = Originals.joined([*samples, by_shot.rows])
        unchanging = _whole_fields(by_shot.steady & (by_shot.rows.headers == by_shot.rows.headers[0]).all(axis=0))
        return cls(
            by_shot,
            stations.known(),
            np.where(unchanging, by_shot.rows.headers[0], 0).astype(np.uint8),
            strayed <= 0.1 * len(extras.cells),
            sample,
            highest,
        )

    def numberings(self, fields: Iterable[h.Field], index: np.ndarray, tolerance: float) -> dict[h.Field, Numbering]:
        """Fit a linear rule to each field that follows `index`, which has a row for each trace of the sample."""
        rules = {field: Numbering.fit(index, field.read(self.sample.headers), tolerance) for field in fields}
        return {field: rule for field, rule in rules.items() if rule}

    def usual(self, field: h.Field) -> int:
        values, counts = np.unique(field.read(self.sample.headers), return_counts=True)
        return int(values[counts.argmax()])


class _FirstSeen:
    def __init__(self, keys: np.ndarray) -> None:
        self.keys = np.unique(keys)
        self.rows, self.seen = Originals.empty(len(self.keys)), np.zeros(len(self.keys), bool)
        self.steady = np.ones(h.HEADER, bool)

    def add(self, keys: np.ndarray, chunk: Originals, alive: np.ndarray) -> Originals:
        """Take in a chunk, and return for each trace that is `alive` the first one seen with its key."""
        at, chunk = np.searchsorted(self.keys, keys[alive]), chunk[alive]
        found, where = np.unique(at, return_index=True)
        fresh, first = found[~self.seen[found]], chunk[where[~self.seen[found]]]
        self.rows.cells[fresh], self.rows.positions[fresh] = first.cells, first.positions
        self.rows.headers[fresh], self.seen[fresh] = first.headers, True
        firsts = self.rows[at]
        self.steady &= (firsts.headers == chunk.headers).all(axis=0)
        return firsts

    def known(self) -> FirstTraces:
        return FirstTraces(self.keys[self.seen], self.rows[self.seen], _whole_fields(self.steady))


def _whole_fields(marked: np.ndarray) -> np.ndarray:
    """Return a mask of header bytes without the fields that are only partly marked."""
    return np.concatenate([np.full(field.size, marked[field.span].all()) for field in h.TRACE_FIELDS])


def distinct_numbers(choices: Iterable[np.ndarray], taken: np.ndarray) -> np.ndarray:
    """Return channel numbers that a shot does not yet have: the first such choice, or else the next free ones."""
    for numbers in choices:
        if numbers.min() >= 1 and len(np.unique(numbers)) == len(numbers) and not np.isin(numbers, taken).any():
            return numbers
    return taken.max(initial=0) + 1 + np.arange(len(numbers))
