"""A table as people save one from a spreadsheet or type it: its titles, its cells, and the numbers in them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError

# None stands for runs of spaces. The comma comes late, since it may be the decimal mark.
SEPARATORS = ("\t", ";", "|", ",", None)
UNIT_SIGNS = {"m", "ft", "km", "feet", "s", "ms", "sec", "msec"}
MOST_TITLE_LINES, LONGEST_LINE = 50, 10_000
# A spreadsheet's error, such as #N/A, also starts with that sign, but its row is no comment.
COMMENT = re.compile(r"\s*#(?!N/?[AV]\b|#{2,}[,;\t|]|[A-Z][A-Z/0]+[!?])")
QUOTED_CELL = re.compile(r'(?m)(?:^|(?<=[,;\t|])) *+"(?:[^"]|""){0,5000}+"(?= *(?:[,;\t|]|$))')
ROW_IN_A_CELL = re.compile(r"^ *.[,;\t|]|\n[^\n]*?\d *([,;\t|]) *-?\d[\d.,]* *\1")
# Stands for a line break in a cell. No text that gets this far holds it.
JOINT = "\0"
NUMBER = {
    mark: re.compile(rf"[+-]?(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?([eE][+-]?\d\d?)?")
    for mark, group in (".,", ",.")
}

Recogniser = Callable[[list[str]], dict[str, int]]
"""From a line's cells to the place of each column that they are titles of. Empty if they are no titles."""


@dataclass(frozen=True)
class Titles:
    """A table's titles. `line` is the index of the first line below, and `columns` places those understood."""

    line: int
    separator: str | None
    texts: list[str]
    columns: dict[str, int]


@dataclass(frozen=True)
class Sheet:
    """A table's text: a list of `cells` for each column that is understood, and each row's number in `lines`."""

    name: str
    titles: Titles
    lines: list[int]
    cells: dict[str, list[str]]

    @classmethod
    def below(cls, titles: Titles, lines: list[str], name: str) -> "Sheet":
        sheet, count = cls(name, titles, [], {column: [] for column in titles.columns}), len(titles.texts)
        for number, line in enumerate(lines[titles.line :], titles.line + 1):
            # Two tables that were joined have their titles twice.
            if not is_filled(line) or (titles.line and line == lines[titles.line - 1]):
                continue
            cells = split(line, titles.separator)
            # Where spaces separate, an empty cell or a name of two words would shift the columns unseen.
            is_shifted = len(cells) != count if titles.separator is None else any(cells[count:])
            if is_shifted:
                raise InputError(
                    f"{name}, line {number}: it has {len(cells)} cells, and there are {count} columns. If commas are "
                    "both the decimal mark and the separator, or a cell is empty, save it with semicolons or tabs."
                )
            sheet.lines.append(number)
            for column, at in titles.columns.items():
                sheet.cells[column].append(cells[at] if at < len(cells) else "")
        return sheet

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def title(self, column: str) -> str:
        return self.titles.texts[self.titles.columns[column]]

    def numbers(self, columns: Sequence[str], optional: Collection[str] = ()) -> dict[str, np.ndarray]:
        """Parse some columns as numbers. An empty cell of an `optional` column is NaN. One decimal mark holds for them
        all, and the other sign may only group thousands."""
        texts = {key: [re.sub(r"(?<=\d)[ '’](?=\d{3})", "", cell) for cell in self.cells[key]] for key in columns}
        filled = {text for column in texts.values() for text in column} - {""}
        strays = {mark: {text for text in filled if not form.fullmatch(text)} for mark, form in NUMBER.items()}
        # 512,345 reads both ways. Between commas it is thousands.
        preferred = ".," if self.titles.separator == "," or not any("," in text for text in filled) else ",."
        mark = min(preferred, key=lambda mark: len(strays[mark]))
        for key, column in texts.items():
            for row, text in enumerate(column):
                if text in strays[mark] or not (text or key in optional):
                    raise self.fault(row, key, "no number like the others")
        plain = str.maketrans({"," if mark == "." else ".": None, mark: "."})
        return {key: np.array([text.translate(plain) or "nan" for text in texts[key]], float) for key in columns}

    def fault(self, row: int, column: str, what: str) -> InputError:
        return InputError(
            f"{self.name}, line {self.lines[row]}: {column} is {self.cells[column][row][:40]!r}, which is {what}. "
            "Correct it, or delete the line."
        )


def plain_lines(text: str, name: str) -> list[str]:
    """Return a table's lines. A row whose quoted cell holds line breaks is joined, on the last of its lines."""
    lines = QUOTED_CELL.sub(_without_breaks, text).split("\n")
    if len(longest := max(lines, key=len)) > LONGEST_LINE:
        raise InputError(f"{name}, line {lines.index(longest) + 1}: it is too long for a table. Give a row to a line.")
    rows = (unicodedata.normalize("NFKC", line).replace("−", "-") for line in lines)
    return [line for row in rows for line in (*[""] * row.count(JOINT), row.replace(JOINT, " "))]


def _without_breaks(cell: re.Match[str]) -> str:
    # Ditto marks, or a stray quote and an inch sign, enclose whole rows, which must not vanish into one cell.
    return cell[0] if ROW_IN_A_CELL.search(cell[0]) else cell[0].replace("\n", JOINT)


def is_filled(line: str) -> bool:
    return bool(re.search(r"\w", line)) and not COMMENT.match(line)


def split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        line, separator = " ".join(line.split()), " "
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def words(title: str) -> set[str]:
    """Return the words of a title in lower case, without the name of a projection, such as UTM 32N."""
    title = re.sub(r"(?i)(utm|wgs|epsg|etrs|nad)[ _:]?\d+[ns]?(?![a-z])", " ", title)
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()))


def find_titles(lines: list[str], recognise: Recogniser) -> Titles | None:
    """Return the last line of titles above the first row of numbers."""
    found = None
    for at, line in enumerate(lines[:MOST_TITLE_LINES]):
        if found and len(re.findall(r"\d+", line)) > 1 and is_filled(line) and not words(line) & {"x", "y"}:
            break
        for separator in SEPARATORS:
            # A unit in brackets belongs to the title before it, even where spaces separate.
            texts = split(re.sub(r" +(?=[(\[])", "", line.lstrip("#% ")), separator)
            if (columns := recognise(texts)) and (separator or not found or not found.separator):
                found = Titles(at + 1, separator, texts, columns)
                break
    return found and _with_units_row(found, lines)


def _with_units_row(titles: Titles, lines: list[str]) -> Titles:
    """Join the units to the titles, where a table gives them in a row of their own, right below."""
    below = "".join(lines[titles.line : titles.line + 1])
    units = split(below, titles.separator)
    if re.search(r"\d", below) or len(units) != len(titles.texts) or not words(below) & UNIT_SIGNS:
        return titles
    texts = [f"{text} {unit}" for text, unit in zip(titles.texts, units, strict=True)]
    return Titles(titles.line + 1, titles.separator, texts, titles.columns)
