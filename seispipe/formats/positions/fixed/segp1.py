"""SEG-P1: a list of points, each with its line, its number, its angles and its map position."""

import re
from dataclasses import dataclass, field

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.fixed.cards import Cards, Rows, first_lines
from seispipe.formats.positions.fixed.map_units import (
    POLE,
    has_decimal_point,
    map_positions,
    named_unit,
    unit_by_angles,
)
from seispipe.formats.positions.stations import Points
from seispipe.geometry.units import FOOT

FIELDS = {
    "line": (2, 17),
    "point": (18, 25),
    "latitude": (27, 35),
    "longitude": (36, 45),
    "easting": (46, 53),
    "northing": (54, 61),
}
WITH_ANGLES = r".{17}[ \d.-]{8}.[ \d.]{7}\d[NS][ \d.]{8}\d[EW]"
WITHOUT_ANGLES = r" .{16}[ \d.-]{7}\d. {19}[ \d-]{7}\d[ \d-]{7}\d"
RECORD = re.compile(f"(?i){WITH_ANGLES}|{WITHOUT_ANGLES}")
# The angles of a record that has slipped out of its columns.
STRAY_RECORD = re.compile(r"\d{7}[NS][ \d]{2}\d{7}[EW]")
# A line that starts with H opens a block of this many lines of free text.
HEADER_LINES = 20


def is_segp1(text: str) -> bool:
    return any(RECORD.match(line) or _is_stray(line) for line in first_lines(text)[:100])


def _is_stray(line: str) -> bool:
    return line[:1] not in ("H", "h") and bool(STRAY_RECORD.search(line))


def read_segp1(text: str, name: str) -> Points:
    sorter = _LineSorter(name)
    cards = Cards(name, "SEG-P1 record", Rows.of(text, sorter.record_in), FIELDS)
    points, warnings = map_positions(cards), list[str]()
    unit, decimals = unit_by_angles(cards, points) or _unit_in_words(sorter.header, cards, points, warnings)
    return Points(
        name, cards.texts("line"), cards.numbers("point"), points / 10**decimals, cards.rows.lines, unit, warnings
    )


@dataclass
class _LineSorter:
    """Tells a file's records from the free text of its `header`, line after line."""

    name: str
    header: list[str] = field(default_factory=list)
    header_end: float = np.inf

    def record_in(self, line: str, number: int) -> str | None:
        if RECORD.match(line):
            self.header_end = 0
            return line
        if line[:1] in ("H", "h"):
            self.header_end = max(self.header_end, number + HEADER_LINES)
        if number < self.header_end and not _is_stray(line):
            self.header.append(line)
        elif line.strip() and not line.upper().startswith(("EOF", "#")):
            raise InputError(
                f"{self.name}, line {number}: this is no SEG-P1 record, which has its point number in columns 18-25 "
                f"and its position in 27-61. It starts with {line[:26]!r}. Correct it, or delete the line."
            )
        return None


def _unit_in_words(
    header: list[str], cards: Cards, points: np.ndarray, warnings: list[str]
) -> tuple[float | None, int]:
    """Return the unit and the implied decimals. The standard leaves both to the header's free text."""
    phrases = [phrase.lower() for line in header for phrase in re.split(r"[,;]|\.\s", line)]
    of_positions = [phrase for phrase in phrases if re.search(r"coord|position|east|north|grid|x.?y", phrase)]
    of_units = [phrase for phrase in phrases if "unit" in phrase and not re.search(r"elev|depth|height", phrase)]
    phrase = next((phrase for phrase in (*of_positions, *of_units) if named_unit(phrase)), "")
    unit, decimals = named_unit(phrase), int("tenth" in phrase)
    if unit in (0.1, 0.01):
        unit, decimals = 1.0, 1 if unit == 0.1 else 2
    if has_decimal_point(cards):
        return unit, 0
    if not decimals and np.abs(points.imag).max() > (POLE if unit == 1 else POLE / FOOT):
        decimals = 1
    if not unit:
        first = points[0] / 10**decimals
        warnings.append(
            f"{cards.name} is SEG-P1 that states no unit. Its first point was read as x {first.real:.10g}, y "
            f"{first.imag:.10g}. If that is wrong, add a header line such as 'H Positions in decimetres'."
        )
    return unit, decimals
