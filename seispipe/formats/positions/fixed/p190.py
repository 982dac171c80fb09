"""UKOOA P1/90 navigation: a record for each shot, followed by the positions of its receiver groups."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.fixed.cards import Cards, Rows, first_lines
from seispipe.formats.positions.fixed.map_units import (
    POLE,
    has_decimal_point,
    header_unit,
    map_positions,
    unit_by_angles,
)
from seispipe.formats.positions.stations import DETAILS, Columns, Pegs, Points, Surveyed, unknown_details

POINT_FIELDS = {
    "line": (2, 13),
    "point": (20, 25),
    "latitude": (26, 35),
    "longitude": (36, 46),
    "easting": (47, 55),
    "northing": (56, 64),
    "water depth": (65, 70),
    "day": (71, 73),
    "hour": (74, 75),
    "minute": (76, 77),
    "second": (78, 79),
}
# A receiver record holds three groups side by side, and then the streamer's number.
GROUP_FIELDS = {"group": (2, 5), "easting": (6, 14), "northing": (15, 23), "depth": (24, 27)}
GROUP_WIDTH, GROUPS_IN_A_RECORD, STREAMER_COLUMN = 26, 3, 80
# The records of the antenna, the tail buoy, the vessel and so on say nothing of a trace.
POINT_LETTERS, OTHER_LETTERS = {"source": "S", "receiver": "G"}, "QATCVEZLH#"
POINT_RECORD = re.compile(r"(?i)[A-Z].{18}[ \d.-]{6}[ \d.]{8}\d[NS][ \d.]{9}\d[EW]")


def is_p190(text: str) -> bool:
    return bool(re.match(r"\s*H0100 *[A-Za-z]", text)) or any(map(POINT_RECORD.match, first_lines(text)))


@dataclass(frozen=True, eq=False)
class Groups(Columns):
    """Receiver groups, each with the row of its `shot`, and with its number on its `streamer` or among all."""

    shot: np.ndarray
    streamer: np.ndarray
    number: np.ndarray
    points: np.ndarray
    depths: np.ndarray


@dataclass(frozen=True)
class P190File:
    """A P1/90 file. `unit` is that of its map in metres, and `height_unit` that of its depths, if they are stated."""

    name: str
    rows: Rows
    unit: float | None
    height_unit: float | None
    warnings: list[str]

    @classmethod
    def of(cls, text: str, name: str) -> "P190File":
        header = {line[:5]: line[32:] or line[5:] for line in first_lines(text) if line[:1] == "H"}
        warnings: list[str] = []
        unit, height_unit = (_unit(name, header.get(code, ""), warnings) for code in ("H2000", "H2001"))
        return cls(name, Rows.of(text, partial(_record_in, name)), unit, height_unit, warnings)

    @property
    def has_groups(self) -> bool:
        return bool((self.rows.text[:, 0] == ord("R")).any())

    @property
    def shot_lines(self) -> np.ndarray:
        return self._point_cards("source").rows.lines

    def points(self, kind: str) -> Points:
        cards = self._point_cards(kind)
        positions = map_positions(cards) * self._scale(cards)
        lines, numbers = cards.texts("line"), cards.numbers("point")
        return Points(self.name, lines, numbers, positions, cards.rows.lines, self.unit, self.warnings)

    def shots(self) -> Surveyed:
        cards, points = self._point_cards("source"), self.points("source")
        details, unknown = unknown_details(len(cards)).copy(), np.full(len(cards), np.nan)
        for field in POINT_FIELDS.keys() & set(DETAILS.names or ()):
            details[field] = cards.details(field, self.warnings)
        details["water depth"] *= self._height_scale
        return Surveyed(Pegs.numbered(points.numbers, points.line_names), points.positions, unknown, unknown, details)

    def groups(self) -> Groups:
        shots, rows, parts = self._point_cards("source"), self.rows.starting_with("R"), []
        scale = self._scale(shots)
        for shift in range(0, GROUPS_IN_A_RECORD * GROUP_WIDTH, GROUP_WIDTH):
            fields = {field: (first + shift, last + shift) for field, (first, last) in GROUP_FIELDS.items()}
            cards = Cards(self.name, "P1/90 receiver record", rows, fields)
            # A streamer's last record may be filled up with blanks or with zeros.
            cards = cards[np.nan_to_num(rows.parse(fields["easting"])) != 0]
            shot = np.searchsorted(shots.rows.lines, cards.rows.lines) - 1
            for line in cards.rows.lines[shot < 0][:1]:
                raise InputError(f"{self.name}, line {line}: these receivers follow no source record. Delete them.")
            points, depths = cards.points() * scale, cards.details("depth", self.warnings)
            streamer = cards.rows.text[:, STREAMER_COLUMN - 1].copy()
            parts.append(Groups(shot, streamer, cards.whole_numbers("group"), points, depths * self._height_scale))
        return Groups.joined(parts)

    def _point_cards(self, kind: str) -> Cards:
        letter = POINT_LETTERS[kind]
        if not len(cards := Cards(self.name, f"P1/90 {kind} record", self.rows.starting_with(letter), POINT_FIELDS)):
            raise InputError(
                f"{self.name} is P1/90 with no {kind} record, which starts with {letter}. Ask for the file that has "
                f"the {kind}s' positions."
            )
        return cards

    def _scale(self, cards: Cards) -> float:
        """Return a tenth if the positions have a decimal that is only implied, as Fortran allows, and else 1."""
        if has_decimal_point(cards):
            return 1.0
        points = map_positions(cards)
        if found := unit_by_angles(cards, points):
            return 0.1 ** found[1]
        return 0.1 if self.unit == 1 and np.abs(points.imag).max() > POLE else 1.0

    @property
    def _height_scale(self) -> float:
        return self.height_unit / self.unit if self.height_unit and self.unit else 1.0


def _unit(name: str, value: str, warnings: list[str]) -> float | None:
    """Parse a unit's record: a code, which is 1 for metres, then the unit's name, and its factor to metres."""
    code, rest = value.strip()[:1], value.strip().lstrip("12")
    return header_unit(name, re.sub(r"[\d.]", "", rest), rest, warnings) or (1.0 if code == "1" else None)


def _record_in(name: str, line: str, number: int) -> str | None:
    letter = line[:1].upper()
    if not line.strip() or letter in OTHER_LETTERS:
        return None
    if letter not in "SGR":
        raise InputError(
            f"{name}, line {number}: this is no P1/90 record, which starts with a letter such as H, S or R. It starts "
            f"with {line[:20]!r}. Correct it, or delete the line."
        )
    return line
