"""Text in fixed columns, 80 to a line, as SPS, P1/90 and SEG-P1 have it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.stations import Columns

WIDTH, SPACE, LARGEST = 80, ord(" "), 1e10
# The text is cut into lines this many characters at a time.
PIECE = 1 << 22
# What crews write for a value that they do not know.
UNKNOWN = re.compile(rb" *(-+|N/?A|\?+)? *")

Span = tuple[int, int]
"""A field's first and last column, counted from 1."""


@dataclass(frozen=True, eq=False)
class Rows(Columns):
    """Lines as rows of 80 bytes in upper case, and the number of each in its file."""

    text: np.ndarray
    lines: np.ndarray

    @classmethod
    def of(cls, text: str, record_in: Callable[[str, int], str | None]) -> "Rows":
        """Take a file's records. `record_in` is given each line and its number, and returns None for any other."""
        return cls.joined([cls._padded(numbered, record_in) for numbered in _in_pieces(text)])

    @classmethod
    def _padded(cls, numbered: Iterator[tuple[int, str]], record_in: Callable[[str, int], str | None]) -> "Rows":
        records = {number: record for number, line in numbered if (record := record_in(line, number))}
        padded = "".join(record[:WIDTH].ljust(WIDTH) for record in records.values()).replace("\xa0", " ")
        text = np.frombuffer(padded.encode("ascii", "replace").upper(), np.uint8).reshape(-1, WIDTH)
        return cls(text, np.fromiter(records, np.int64, len(records)))

    def starting_with(self, letter: str) -> "Rows":
        chosen = self.text[:, 0] == ord(letter)
        return self if chosen.all() else self[chosen]

    def texts(self, span: Span) -> np.ndarray:
        first, last = span
        return self.text[:, first - 1 : last].copy().view(f"S{last - first + 1}")[:, 0]

    def is_blank(self, span: Span) -> np.ndarray:
        return (self.text[:, span[0] - 1 : span[1]] == SPACE).all(axis=1)

    def parse(self, span: Span) -> np.ndarray:
        """Return a field as numbers: NaN where it is empty or unknown, and infinite where it is no number."""
        texts, filled = self.texts(span), ~self.is_blank(span)
        values = np.full(len(texts), np.nan)
        try:
            values[filled] = np.nan_to_num(texts[filled].astype(float), nan=np.inf, posinf=np.inf, neginf=np.inf)
        except ValueError:
            spellings, place = np.unique(texts, return_inverse=True)
            values = np.array([_number(spelling) for spelling in spellings.tolist()])[place]
        return np.where(np.abs(values) >= LARGEST, np.inf, values)


def _in_pieces(text: str) -> Iterator[Iterator[tuple[int, str]]]:
    start, count = 0, 0
    while start <= len(text):
        stop = text.find("\n", start + PIECE) % (len(text) + 1)
        lines = text[start:stop].expandtabs().split("\n")
        yield enumerate(lines, count + 1)
        start, count = stop + 1, count + len(lines)


def _number(text: bytes) -> float:
    if UNKNOWN.fullmatch(text):
        return np.nan
    try:
        value = float(text.replace(b",", b"."))
    except ValueError:
        return np.inf
    return value if np.isfinite(value) else np.inf


def first_lines(text: str) -> list[str]:
    """Return enough of a file's lines to tell its format and to hold its header."""
    return text[: 1 << 18].expandtabs().split("\n")[:2000]


@dataclass(frozen=True, eq=False)
class Cards:
    """The records of one kind in the file `name`. `title` is what to call one, and `fields` has their columns."""

    name: str
    title: str
    rows: Rows
    fields: dict[str, Span]

    def __len__(self) -> int:
        return len(self.rows.lines)

    def __getitem__(self, chosen: np.ndarray) -> "Cards":
        return Cards(self.name, self.title, self.rows[chosen], self.fields)

    def texts(self, field: str) -> np.ndarray:
        return self.rows.texts(self.fields[field])

    def numbers(self, field: str, blank: float | None = None) -> np.ndarray:
        """Parse a field of every record as a number. An empty one is refused, unless it stands for `blank`."""
        values = self.rows.parse(self.fields[field])
        self.refuse(np.isinf(values) | (np.isnan(values) & (blank is None)), field)
        return values if blank is None else np.where(np.isnan(values), blank, values)

    def whole_numbers(self, field: str, blank: float | None = None) -> np.ndarray:
        values = self.numbers(field, blank)
        self.refuse((values % 1 != 0) | (values < 0) | (values > 1e8), field)
        return values.astype(np.int64)

    def details(self, field: str, warnings: list[str]) -> np.ndarray:
        """Parse a field that no position depends on. What is no number counts as unknown, with a warning."""
        values = self.rows.parse(self.fields[field])
        for row in np.flatnonzero(np.isinf(values))[:1]:
            warnings.append(f"{self._place(row)}: its {self._quoted(row, field)}, which is no number, and is not used.")
        return np.where(np.isinf(values), np.nan, values)

    def points(self) -> np.ndarray:
        return self.numbers("easting") + 1j * self.numbers("northing")

    def refuse(self, broken: np.ndarray, field: str) -> None:
        for row in np.flatnonzero(broken)[:1]:
            raise InputError(
                f"{self._place(row)}: this is no {self.title}. Its {self._quoted(row, field)}. Correct it, or delete "
                "the line."
            )

    def _place(self, row: int) -> str:
        return f"{self.name}, line {self.rows.lines[row]}"

    def _quoted(self, row: int, field: str) -> str:
        first, last = self.fields[field]
        return f"{field}, in columns {first}-{last}, is {self.rows.text[row, first - 1 : last].tobytes().decode()!r}"
