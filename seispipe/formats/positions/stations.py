"""Surveyed stations, the pegs that name them, and the traces that they were matched to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from seispipe.errors import InputError

# Two entries for one station may differ by their rounding.
SAME_POSITION = 0.11
# What else a geometry may say of a station. Times are in ms, but for the clock's. The code names the kind of station.
CLOCK = "day", "hour", "minute", "second"
_NUMBERS = "static", "uphole time", "datum", "water depth", *CLOCK
DETAILS = np.dtype([*((name, "f8") for name in _NUMBERS), ("code", "S2")])
KILLED = b"KL"


def unknown_details(count: int) -> np.ndarray:
    return np.broadcast_to(np.array((*[np.nan] * len(_NUMBERS), b"  "), DETAILS), count)


def seconds_in_year(day: np.ndarray, hour: np.ndarray, minute: np.ndarray, second: np.ndarray) -> np.ndarray:
    return ((24.0 * day + hour) * 60 + minute) * 60 + second


@dataclass(frozen=True, eq=False)
class Columns:
    """A table whose every field has a value for each row."""

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, own.name)[rows] for own in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Any]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns = ([getattr(part, own.name) for part in parts] for own in fields(cls))
        merged = (each[0].joined(each) if isinstance(each[0], Columns) else np.concatenate(each) for each in columns)
        return cls(*merged)


@dataclass(frozen=True, eq=False)
class Pegs(Columns):
    """A station's name: its line as bytes, its number along the line, and an index for each time that it was moved."""

    line: np.ndarray
    number: np.ndarray
    index: np.ndarray

    @classmethod
    def numbered(cls, number: np.ndarray, line: np.ndarray | None = None) -> "Pegs":
        return cls(np.zeros(len(number), "S1") if line is None else line, number, np.ones(len(number), np.int8))

    @cached_property
    def line_names(self) -> tuple[list[str], np.ndarray]:
        """The names of the lines, in one spelling for 7, 007 and 7.00, and each peg's place among them."""
        spellings, place = np.unique(self.line, return_inverse=True)
        return [_spelled(name.decode("utf-8", "replace")) for name in spellings.tolist()], place

    @property
    def line_numbers(self) -> np.ndarray:
        """Each peg's line as a number, or 0 where its name is no number."""
        names, place = self.line_names
        return np.array([float(name) if name.replace(".", "", 1).isdecimal() else 0 for name in names])[place]

    def keys(self, among: "Pegs") -> np.ndarray:
        """Return numbers that sort along each line. Pegs of one name have one key, whichever table they are in."""
        order = {name: at for at, name in enumerate(among.line_names[0])}
        names, place = self.line_names
        line = np.array([order.get(name, -1) for name in names], np.int64)[place]
        return 64 * line + np.maximum(self.index, 1) + 1j * np.rint(100 * self.number)

    def describe(self, row: int) -> str:
        line, index = _spelled(self.line[row].decode("utf-8", "replace")), self.index[row]
        return f"{self.number[row]:.10g}" + f" of line {line}" * bool(line) + f", index {index:g}" * bool(index > 1)


def _spelled(name: str) -> str:
    name = name.strip().upper()
    return f"{float(name):.12g}" if name.replace(".", "", 1).isdecimal() else name


@dataclass(frozen=True, eq=False)
class Surveyed(Columns):
    """Surveyed stations, with `points` as x + iy. A number, an elevation or a depth that is not given is NaN."""

    pegs: Pegs
    points: np.ndarray
    elevations: np.ndarray
    depths: np.ndarray
    details: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    def scaled(self, factor: float) -> "Surveyed":
        details = self.details.copy()
        for length in ("datum", "water depth"):
            details[length] *= factor
        return Surveyed(self.pegs, self.points * factor, self.elevations * factor, self.depths * factor, details)

    def each_once(self, name: str, kind: str, lines: np.ndarray | None = None) -> "Surveyed":
        """Return each station once, sorted along its line. `lines` are those of the file that list them."""
        _, firsts, place = np.unique(self.pegs.keys(self.pegs), return_index=True, return_inverse=True)
        if len(moved := np.flatnonzero(np.abs(self.points - self.points[firsts[place]]) > SAME_POSITION)):
            row, first = moved[0], firsts[place[moved[0]]]
            where = f", lines {lines[first]} and {lines[row]}" if lines is not None else ""
            raise InputError(
                f"{name}{where}: {kind} station {self.pegs.describe(row)} is listed twice, at different positions. "
                "Delete the wrong one, or tell them apart by their line or index."
            )
        return self[firsts]

    def find(self, pegs: Pegs) -> np.ndarray:
        """Return the row of each peg, or −1."""
        return rows_of(self.pegs.keys(self.pegs), pegs.keys(self.pegs))


@dataclass(frozen=True, eq=False)
class Points:
    """The numbered points of the file `name`, and the `lines` that list them. `unit` is in metres, if it is known."""

    name: str
    line_names: np.ndarray
    numbers: np.ndarray
    positions: np.ndarray
    lines: np.ndarray
    unit: float | None
    warnings: list[str]


def rows_of(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the first row of `known` that has each wanted value, or −1."""
    order = np.argsort(known, kind="stable")
    rows = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return np.where(known[rows] == wanted, rows, -1)


@dataclass(frozen=True)
class TraceNumbers:
    """What the headers say of each trace. Only some recorders number its stations, or give its `time` in the year.

    `is_seismic` is false for the auxiliary traces, whose channels may be numbered apart.
    """

    record: np.ndarray
    channel: np.ndarray
    source_station: np.ndarray
    receiver_station: np.ndarray
    time: np.ndarray | None = None
    is_seismic: np.ndarray | bool = True


@dataclass(frozen=True)
class Matched:
    """Each trace's row of `sources` and of `receivers`, or −1. `unit` is in metres, where the files state one.

    Where a receiver has several channels, `components` counts each trace's from 0.
    """

    sources: Surveyed
    receivers: Surveyed
    source_rows: np.ndarray
    receiver_rows: np.ndarray
    unit: float | None = None
    warnings: list[str] = field(default_factory=list)
    components: np.ndarray | None = None

    @property
    def found(self) -> np.ndarray:
        return (self.source_rows >= 0) & (self.receiver_rows >= 0)
