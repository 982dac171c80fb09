"""SPS files of the first revision and of 2.1: point records for sources and receivers, and relation records."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.relations import Relations
from seispipe.formats.positions.stations import Pegs, Surveyed
from seispipe.geometry.units import FOOT

WIDTH, SPACE, LARGEST = 80, ord(" "), 1e10
# The text is cut into lines this many characters at a time.
PIECE = 1 << 22
KINDS = {"S": "source", "R": "receiver", "X": "relation"}

# Each field's first and last column, counted from 1: in the first revision, and in 2.1.
FIRST, SECOND = 0, 1
POINT_FIELDS = {
    "line": ((2, 17), (2, 11)),
    "point": ((18, 25), (12, 21)),
    "index": ((26, 26), (24, 24)),
    "depth": ((33, 36), (31, 34)),
    "easting": ((47, 55), (47, 55)),
    "northing": ((56, 65), (56, 65)),
    "elevation": ((66, 71), (66, 71)),
}
RELATION_FIELDS = {
    "field record": ((8, 11), (8, 15)),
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
FIELDS = POINT_FIELDS, RELATION_FIELDS


def is_sps(text: str) -> bool:
    return bool(sps_kinds(text)) or bool(re.match(r"\s*H\d\d\d? ", text))


def sps_kinds(text: str) -> set[str]:
    """Return the kinds of a text's first records, if they are SPS."""
    lines = text[: 1 << 18].split("\n")[:2000]
    records = [line.expandtabs() for line in lines if not _is_remark(line)][:20]
    has_header = any(line.startswith("H00") for line in lines[:20])
    fitting = [line for line in records if line[0].upper() in KINDS and len(line) > 55 and re.search(r"\d", line[46:])]
    if has_header or (len(fitting) == len(records) and not re.search(r"[,;|]", "".join(records))):
        return {KINDS[line[0].upper()] for line in fitting}
    return set()


def _is_remark(line: str) -> bool:
    return line[:1] in "HChc#" or not line.strip() or line.startswith("EOF")


@dataclass(frozen=True)
class SpsRecords:
    """The records of one kind in a file, as rows of 80 bytes, and the number of each one's line."""

    name: str
    kind: str
    text: np.ndarray
    lines: np.ndarray

    def points(self) -> np.ndarray:
        return self._numbers("easting", FIRST) + 1j * self._numbers("northing", FIRST)

    @cached_property
    def revision(self) -> int:
        """The revision of point records, by where their numbers stand. Headers are often another survey's."""
        is_blank = self.text == SPACE
        is_second = is_blank[:, 21:23].all(axis=1) & ~is_blank[:, 1:11].all(axis=1) & ~is_blank[:, 11:21].all(axis=1)
        return SECOND if is_second.mean() > 0.9 else FIRST

    def stations(self) -> Surveyed:
        at = self.revision
        pegs = Pegs(self._texts("line", at), self._numbers("point", at), self._numbers("index", at, blank=1))
        heights = (self._numbers(field, at, blank=np.nan) for field in ("elevation", "depth"))
        return Surveyed(pegs, self.points(), *heights).each_once(self.name, self.kind, self.lines)

    def relations(self, likely: int) -> Relations:
        """Parse the relations, first in the `likely` revision, that of the point records, and then in the other."""
        try:
            return self._relations(likely)
        except InputError as refusal:
            try:
                return self._relations(SECOND - likely)
            except InputError:
                raise refusal from None

    def _relations(self, at: int) -> Relations:
        def whole(field: str, blank: float | None = None) -> np.ndarray:
            values = self._numbers(field, at, blank)
            if len(broken := np.flatnonzero((values % 1 != 0) | (values < 0) | (values > 1e8))):
                raise self._fault(broken[0], field, at)
            return values.astype(np.int64)

        receiver_index = np.maximum(whole("receiver index", blank=1), 1)
        return Relations(
            record=whole("field record"),
            source=Pegs(self._texts("line", at), self._numbers("point", at), whole("index", blank=1)),
            first_channel=whole("first channel"),
            last_channel=whole("last channel"),
            increment=np.maximum(whole("channel increment", blank=1), 1),
            first_receiver=Pegs(self._texts("receiver line", at), self._numbers("first receiver", at), receiver_index),
            last_receiver=self._numbers("last receiver", at),
            files=np.full(len(self.lines), self.name, object),
            lines=self.lines,
        )

    def _columns(self, field: str, revision: int) -> tuple[int, int]:
        return FIELDS[self.kind == "relation"][field][revision]

    def _texts(self, field: str, revision: int) -> np.ndarray:
        first, last = self._columns(field, revision)
        return self.text[:, first - 1 : last].copy().view(f"S{last - first + 1}")[:, 0]

    def _numbers(self, field: str, revision: int, blank: float | None = None) -> np.ndarray:
        """Parse a field of every record as a number. An empty one is refused, unless it stands for `blank`."""
        texts = self._texts(field, revision)
        filled, values = texts != b" " * texts.itemsize, np.full(len(texts), np.nan)
        try:
            values[filled] = texts[filled].astype(float)
        except ValueError:
            row = next(row for row in np.flatnonzero(filled).tolist() if not _is_number(texts[row]))
            raise self._fault(row, field, revision) from None
        if len(broken := np.flatnonzero(~(np.abs(values) < LARGEST) & (filled | (blank is None)))):
            raise self._fault(broken[0], field, revision)
        return values if blank is None else np.where(filled, values, blank)

    def _fault(self, row: int, field: str, revision: int) -> InputError:
        first, last = self._columns(field, revision)
        found = self.text[row, first - 1 : last].tobytes().decode("ascii")
        return InputError(
            f"{self.name}, line {self.lines[row]}: this is no SPS {self.kind} record. Its {field}, in columns "
            f"{first}-{last}, is {found!r}. Correct it, or delete the line."
        )


def _is_number(text: bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class SpsFile:
    """An SPS file's records by kind. `unit` is the length in metres of the map's unit, if the header states one."""

    name: str
    records: dict[str, SpsRecords]
    unit: float | None

    @classmethod
    def of(cls, text: str, name: str) -> "SpsFile":
        parts: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
        start, count = 0, 0
        while start < len(text):
            stop = text.find("\n", start + PIECE) % (len(text) + 1)
            lines = text[start:stop].split("\n")
            numbers = np.array([at for at, line in enumerate(lines) if not _is_remark(line)], np.int64)
            rows = _as_rows([lines[at] for at in numbers.tolist()], name, count + 1 + numbers)
            for letter, kind in KINDS.items():
                if (chosen := rows[:, 0] == ord(letter)).any():
                    parts.setdefault(kind, []).append((rows[chosen], count + 1 + numbers[chosen]))
            start, count = stop + 1, count + len(lines)
        records = {
            kind: SpsRecords(name, kind, *map(np.concatenate, zip(*found, strict=True)))
            for kind, found in parts.items()
        }
        return cls(name, records, _stated_unit(text[: 1 << 18]))


def _as_rows(lines: list[str], name: str, numbers: np.ndarray) -> np.ndarray:
    for line, number in zip(lines, numbers.tolist(), strict=True):
        if line[0].upper() not in KINDS or len(line) < 40:
            raise InputError(
                f"{name}, line {number}: this is no SPS record, which starts with S, R or X and fills up to 80 "
                f"columns. It starts with {line[:20]!r}. Correct it, or delete the line."
            )
    padded = "".join(line.expandtabs().replace("\xa0", " ").upper()[:WIDTH].ljust(WIDTH) for line in lines)
    return np.frombuffer(padded.encode("ascii", "replace"), np.uint8).reshape(-1, WIDTH)


def _stated_unit(head: str) -> float | None:
    """Return the unit's length in metres from the value of H20, the description of the grid's units."""
    value = found[1].lower() if (found := re.search(r"(?m)^H20 .{28}(.*)", head)) else ""
    return FOOT if re.search(r"f(ee|oo)?t", value) else 1.0 if re.search(r"met(er|re)", value) else None
