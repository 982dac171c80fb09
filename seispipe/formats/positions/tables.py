"""One table of a survey's geometry: of shots, of stations, or with a row for each trace."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.columns import KINDS, axis_column, numbering_columns, refuse_degrees, stated_unit
from seispipe.formats.positions.sheet import Sheet, Titles, find_titles, is_filled, plain_lines, words
from seispipe.formats.positions.stations import Pegs, Points, Surveyed, unknown_details
from seispipe.formats.text import number_in_name
from seispipe.geometry.units import FOOT

FORMS = (
    "Give a table of shots with the titles record, x and y, and one of receivers with channel, x and y; or one table "
    "with record, channel, source_x, source_y, receiver_x and receiver_y. SEG-P1, or P1/90 without receivers, can "
    "stand for one table of points."
)
WHOLE = {"record", "channel", "first channel", "last channel"}
LARGEST = 1e10


@dataclass(frozen=True, eq=False)
class GeometryTable:
    """A geometry table, with the numbers of each understood column in `values`. Lengths are in its `unit`."""

    sheet: Sheet
    values: dict[str, np.ndarray]
    warnings: Sequence[str] = ()

    @classmethod
    def listing(cls, points: Points, numbered_as: str) -> "GeometryTable":
        """Return a list of points as a table, with their numbers in the column `numbered_as`."""
        # A table knows no other units than metres and feet.
        unit, scale = (points.unit, 1.0) if points.unit in (None, FOOT) else (1.0, points.unit or 1.0)
        positions, word = points.positions * scale, {None: "", FOOT: " ft", 1.0: " m"}[unit]
        values = {numbered_as: points.numbers, "x": positions.real, "y": positions.imag}
        titles = Titles(
            0, None, [numbered_as, f"x{word}", "y", "line"], {key: at for at, key in enumerate([*values, "line"])}
        )
        cells = {key: list[str]() for key in values} | {"line": [name.decode() for name in points.line_names]}
        return cls(Sheet(points.name, titles, points.lines.tolist(), cells), values, points.warnings)

    @classmethod
    def of(cls, text: str, name: str) -> "GeometryTable":
        if not text.strip():
            raise InputError(f"{name} is empty. Give SPS files, P1/90, or tables. {FORMS}")
        lines = plain_lines(text, name)
        if not (titles := find_titles(lines, lambda cells: _recognise(cells, name))):
            refuse_degrees(lines, name)
            first = next(filter(is_filled, lines), "")
            raise InputError(f"{name} has no titles that give a geometry: it starts with {first[:60]!r}. {FORMS}")
        if not (sheet := Sheet.below(titles, lines, name)).lines:
            raise InputError(f"{name} has titles and no rows. {FORMS}")
        columns = [column for column in sheet.cells if not column.endswith("line")]
        if "record" in sheet and "file" in words(sheet.title("record")):  # 1001.sg2 is record 1001
            sheet.cells["record"][:] = [
                number_in_name(cell) if re.search("[A-Za-z]", cell) else cell for cell in sheet.cells["record"]
            ]
        optional = {column for column in columns if column[-1] == "z" or column in ("depth", "channel")}
        values = sheet.numbers(columns, optional)
        for column, numbers in values.items():
            if len(wild := np.flatnonzero(np.abs(numbers) > (2e9 if column in WHOLE else LARGEST))):
                raise sheet.fault(wild[0], column, "too large")
            if column in WHOLE and len(broken := np.flatnonzero(numbers % 1 > 0)):
                raise sheet.fault(broken[0], column, "no whole number")
        return cls(sheet, values)

    @property
    def name(self) -> str:
        return self.sheet.name

    @cached_property
    def role(self) -> str:
        """What the table lists: traces, shots, sources (stations with no record) or receivers."""
        has = self.values.keys()
        if (records := self.values.get("record", self.values.get("shot"))) is not None:
            by_channel = "channel" in has and (has & {"receiver x", "receiver station"} or _mostly_repeat(records))
            return "traces" if by_channel else "shots"
        is_named = words(Path(self.name).stem) & {"shot", "shots", "source", "sources"}
        if "channel" not in has and (has & {"source x", "source station"} or is_named):
            return "sources"
        return "receivers"

    @property
    def unit(self) -> float | None:
        return next((stated_unit(self.sheet.title(column)) for column in self.values if column[-1] == "x"), None)

    @property
    def unused(self) -> list[str]:
        """The titles that mean nothing here."""
        titles = self.sheet.titles
        return [text for at, text in enumerate(titles.texts) if text and at not in titles.columns.values()]

    def column(self, kind: str, what: str) -> str | None:
        """Return the column of `what` for this kind of station, or else the plain one if the table lists that kind."""
        lists = "source" if self.role in ("shots", "sources") else "receiver"
        return next((key for key in (f"{kind} {what}", what * (lists == kind)) if key in self.sheet), None)

    def pegs(self, kind: str, column: str | None = None) -> Pegs | None:
        if not (column := column or self.column(kind, "station")):
            return None
        line = self.column(kind, "line")
        lines = np.array([cell[:40].encode() for cell in self.sheet.cells[line]]) if line else None
        return Pegs.numbered(self.values[column], lines)

    def stations(self, kind: str, unit: float | None) -> Surveyed | None:
        """Return the stations of one kind, with their lengths in `unit`. A table with no y is of a straight line."""
        if not self.column(kind, "x"):
            return None
        unknown = np.full(len(self.sheet.lines), np.nan)
        x, y, z = (self._lengths(self.column(kind, axis)) for axis in "xyz")
        depths = self._lengths("depth" if kind == "source" else None)
        pegs = self.pegs(kind) or Pegs.numbered(unknown)
        stations = Surveyed(pegs, x + 1j * np.nan_to_num(y), z, depths, unknown_details(len(x)))
        return stations.scaled(self.unit / unit) if self.unit and unit else stations

    def _lengths(self, column: str | None) -> np.ndarray:
        """Return a column in the unit of x, or NaN if there is none. Its title may state another unit."""
        if not column or column not in self.values:
            return np.full(len(self.sheet.lines), np.nan)
        own = stated_unit(self.sheet.title(column))
        return self.values[column] * (own / self.unit if own and self.unit else 1)


def _mostly_repeat(values: np.ndarray) -> bool:
    return len(np.unique(values)) < len(values) / 2


def _recognise(titles: list[str], name: str) -> dict[str, int]:
    columns = numbering_columns(titles, name)
    for axis in "xyz":
        for kind in (None, *KINDS):
            if (at := axis_column(titles, axis, kind, name, or_plain=not kind)) is not None:
                columns[f"{kind} {axis}" if kind else axis] = at
    # "Station x" names no kind.
    for axis in "xyz":
        if (at := columns.get(f"receiver {axis}")) is not None and "station" in words(titles[at]):
            columns.setdefault(axis, at)
    has_position = columns.keys() & {"x", "source x", "receiver x"}
    is_log = columns.keys() & {"record", "shot"} and columns.keys() & {"station", "source station"}
    return columns if (has_position or is_log) and len(set(columns.values())) > 1 else {}
