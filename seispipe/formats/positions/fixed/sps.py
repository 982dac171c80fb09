"""SPS files of the first revision and of 2.1: point records for sources and receivers, and relation records."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.formats.positions.fixed.cards import SPACE, Cards, Rows, Span, first_lines
from seispipe.formats.positions.fixed.sps_header import SpsHeader
from seispipe.formats.positions.relations import Relations
from seispipe.formats.positions.stations import DETAILS, KILLED, Pegs, Surveyed
from seispipe.geometry.infer.shape import thinned

KINDS = {"S": "source", "R": "receiver", "X": "relation"}
MARKER = b"PM"

# Each field's columns: in the first revision, and in 2.1.
FIRST, SECOND = 0, 1
POINT_FIELDS = {
    "line": ((2, 17), (2, 11)),
    "point": ((18, 25), (12, 21)),
    "index": ((26, 26), (24, 24)),
    "code": ((27, 28), (25, 26)),
    "static": ((29, 32), (27, 30)),
    "depth": ((33, 36), (31, 34)),
    "datum": ((37, 40), (35, 38)),
    "uphole time": ((41, 42), (39, 40)),
    "water depth": ((43, 46), (41, 46)),
    "easting": ((47, 55), (47, 55)),
    "northing": ((56, 65), (56, 65)),
    "elevation": ((66, 71), (66, 71)),
    "day": ((72, 74), (72, 74)),
    "hour": ((75, 76), (75, 76)),
    "minute": ((77, 78), (77, 78)),
    "second": ((79, 80), (79, 80)),
}
SPARE_IN_SECOND = 22, 23
RELATION_FIELDS = {
    "field record": ((8, 11), (8, 15)),
    "record increment": ((12, 12), (16, 16)),
    "line": ((14, 29), (18, 27)),
    "point": ((30, 37), (28, 37)),
    "index": ((38, 38), (38, 38)),
    "first channel": ((39, 42), (39, 43)),
    "last channel": ((43, 46), (44, 48)),
    "channel increment": ((47, 47), (49, 49)),
    "receiver line": ((48, 63), (50, 59)),
    "first receiver": ((64, 71), (60, 69)),
    "last receiver": ((72, 79), (70, 79)),
    "receiver index": ((80, 80), (80, 80)),
}


def is_sps(text: str) -> bool:
    return bool(sps_kinds(text)) or bool(re.match(r"\s*H\d\d\d? ", text))


def sps_kinds(text: str) -> set[str]:
    """Return the kinds of a text's first records, if they are SPS."""
    lines = [line.lstrip() for line in first_lines(text)]
    records = [line for line in lines if not _is_remark(line)][:20]
    has_header = any(line.startswith("H00") for line in lines[:20])
    fitting = [line for line in records if line[0].upper() in KINDS and len(line) > 55 and re.search(r"\d", line[46:])]
    if has_header or (len(fitting) == len(records) and not re.search(r"[,;|]", "".join(records))):
        return {KINDS[line[0].upper()] for line in fitting}
    return set()


def _is_remark(line: str) -> bool:
    return line[:1] in "HChc#" or line.startswith("EOF")


def _record_in(name: str, line: str, number: int) -> str | None:
    if _is_remark(line := line.lstrip()):
        return None
    if line[0].upper() not in KINDS or len(line) < 40:
        raise InputError(
            f"{name}, line {number}: this is no SPS record, which starts with S, R or X and fills up to 80 "
            f"columns. It starts with {line[:20]!r}. Correct it, or delete the line."
        )
    return line


def _columns(fields: dict[str, tuple[Span, Span]], revision: int) -> dict[str, Span]:
    return {field: spans[revision] for field, spans in fields.items()}


@dataclass(frozen=True)
class SpsFile:
    """An SPS file's records by kind."""

    name: str
    records: dict[str, Rows]
    header: SpsHeader

    @classmethod
    def of(cls, text: str, name: str) -> "SpsFile":
        rows = Rows.of(text, partial(_record_in, name))
        by_kind = {kind: rows.starting_with(letter) for letter, kind in KINDS.items()}
        return cls(name, {kind: own for kind, own in by_kind.items() if len(own.lines)}, SpsHeader.of(text, name))

    def revision(self, kind: str) -> int:
        """Return the revision whose columns the point records fit best. Headers are often another survey's."""
        rows = self.records[kind]
        some = rows[thinned(np.arange(len(rows.lines)), 500)]
        return max((SECOND, FIRST), key=partial(_fitness, some))

    def positions(self, kind: str, warnings: list[str]) -> np.ndarray:
        """Return the positions of the stations that were not killed."""
        cards = self._station_cards(kind, warnings)
        if (is_killed := cards.texts("code") == KILLED).any():
            warnings.append(f"{self.name}: left out {counted(int(is_killed.sum()), 'point')} killed by the code KL.")
        return cards[~is_killed].points()

    def stations(self, kind: str, warnings: list[str]) -> Surveyed:
        cards = self._station_cards(kind, warnings)
        # A killed station need not have been surveyed, or it may have been surveyed again.
        is_placed = np.isfinite(cards.rows.parse(cards.fields["easting"]))
        cards = cards[is_placed | (cards.texts("code") != KILLED)]
        if not len(cards):
            raise InputError(
                f"{self.name} lists no {kind} station, only markers and killed points. Give the full file."
            )
        pegs = Pegs(cards.texts("line"), cards.numbers("point"), _digits(cards, "index"))
        details = np.empty(len(cards), DETAILS)
        for field in DETAILS.names or ():
            details[field] = cards.texts(field) if field == "code" else cards.details(field, warnings)
        elevations, depths = (cards.numbers(field, blank=np.nan) for field in ("elevation", "depth"))
        is_killed, keys = details["code"] == KILLED, pegs.keys(pegs)
        kept = ~(is_killed & np.isin(keys, keys[~is_killed]))
        stations = Surveyed(pegs, cards.points(), elevations, depths, details)
        return stations[kept].each_once(self.name, kind, cards.rows.lines[kept])

    def _station_cards(self, kind: str, warnings: list[str]) -> Cards:
        """Return the point records without the surveyors' markers, which may have a name in place of a number."""
        cards = Cards(self.name, f"SPS {kind} record", self.records[kind], _columns(POINT_FIELDS, self.revision(kind)))
        is_marker = cards.texts("code") == MARKER
        unnumbered = np.flatnonzero(np.isinf(cards.rows.parse(cards.fields["point"])) & ~is_marker)
        texts = cards[unnumbered].texts("point")
        if named := [row for row, text in zip(unnumbered, texts, strict=True) if re.fullmatch(rb" *[A-Z]+\d* *", text)]:
            warnings.append(
                f"{self.name}: left out {counted(len(named), 'point')} with a name in place of a number, as markers. "
                f"The first is on line {cards.rows.lines[named[0]]}."
            )
        is_marker[named] = True
        return cards[~is_marker]

    def relations(self, likely: int) -> Relations:
        """Parse the relations, first in the `likely` revision, that of the point records, and then in the other."""
        try:
            return self._relations(likely)
        except InputError as refusal:
            try:
                return self._relations(SECOND - likely)
            except InputError:
                raise refusal from None

    def _relations(self, revision: int) -> Relations:
        cards = Cards(self.name, "SPS relation record", self.records["relation"], _columns(RELATION_FIELDS, revision))
        return Relations(
            record=cards.whole_numbers("field record"),
            records=_digits(cards, "record increment"),
            source=Pegs(cards.texts("line"), cards.numbers("point"), _digits(cards, "index")),
            first_channel=cards.whole_numbers("first channel"),
            last_channel=cards.whole_numbers("last channel"),
            increment=np.maximum(cards.whole_numbers("channel increment", blank=1), 1),
            first_receiver=Pegs(
                cards.texts("receiver line"), cards.numbers("first receiver"), _digits(cards, "receiver index")
            ),
            last_receiver=cards.numbers("last receiver"),
            files=np.full(len(cards), self.name, object),
            lines=cards.rows.lines,
        )


def _digits(cards: Cards, field: str) -> np.ndarray:
    """Parse a field of one column, which counts from 1 and goes on with letters after 9. Anything else is 1."""
    values = np.ones(256, np.int8)
    values[list(b"123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ")] = 1 + np.arange(35)
    return values[cards.rows.text[:, cards.fields[field][0] - 1]]


def _fitness(rows: Rows, revision: int) -> float:
    """Return how many of a point record's fields look right in a revision's columns, on average."""
    columns = _columns(POINT_FIELDS, revision)
    (code_start, _), (_, point_end) = columns["code"], columns["point"]
    is_numbered = np.isfinite(rows.parse(columns["point"]))
    if revision == SECOND:
        is_numbered &= np.isin(rows.texts(SPARE_IN_SECOND), [b"  ", b" 0"]) & ~rows.is_blank(columns["line"])
    letters = rows.text[:, code_start - 1]
    signs = [
        3 * is_numbered,
        is_numbered & (rows.text[:, point_end - 1] != SPACE),
        np.isfinite(rows.parse(columns["index"])),
        (letters >= ord("A")) | rows.is_blank(columns["code"]),
        *(~np.isinf(rows.parse(columns[field])) for field in ("static", "depth", "datum", "water depth")),
    ]
    return float(np.sum(signs, axis=0).mean())
