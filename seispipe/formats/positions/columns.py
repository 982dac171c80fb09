"""The x and y columns of a table, as people save one from a spreadsheet or type it."""

import csv
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError

# None stands for runs of spaces. The comma comes late, since it may be the decimal mark.
SEPARATORS = ("\t", ";", "|", ",", None)
MOST_TITLE_LINES, LONGEST_LINE = 50, 10_000
# A spreadsheet's error, such as #N/A, also starts with that sign, but its row is no comment.
COMMENT = re.compile(r"\s*#(?!N/?[AV]\b|#{2,}[,;\t|]|[A-Z][A-Z/0]+[!?])")
AXES = {"x": "x easting east e rechtswert", "y": "y northing north n hochwert"}
KINDS = {"source": "source src shot sou sp s", "receiver": "receiver rec rcv station group geophone node r g"}
FILLERS = "coord coords coordinate utm map pos position in"
UNITS = {1.0: "m metre metres meter meters", 0.3048: "ft foot feet usft ftus", 1000.0: "km"}
ANGLES = "lon long longitude lng lat latitude deg degree degrees"

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


@dataclass(frozen=True)
class Titles:
    """`line` is the index of the first line below them, and `count` how many there are."""

    line: int
    separator: str | None
    x: int
    y: int
    count: int
    unit: float | None = None


def read_columns(lines: list[str], kind: str, name: str) -> tuple[np.ndarray, float | None]:
    """The points, and the length in metres of their unit if the titles state it."""
    if not any(re.search(r"\w", line) for line in lines):
        return np.zeros(0, complex), None
    if (longest := max(lines, key=len)) and len(longest) > LONGEST_LINE:
        raise InputError(f"{name}, line {lines.index(longest) + 1}: it is too long for a table. Give a row to a line.")
    lines = [unicodedata.normalize("NFKC", line).replace("−", "-") for line in lines]
    titles = _find_titles(lines, kind, name) or _untitled(lines, name)
    rows = [
        (number, cells)
        for number, line in enumerate(lines[titles.line :], titles.line + 1)
        if not COMMENT.match(line) and re.search(r"\w", line) and (cells := _cells(line, titles.separator))
    ]
    # Two tables that were joined have their titles twice.
    rows = [row for row in rows if not titles.line or lines[row[0] - 1] != lines[titles.line - 1]]
    for number, cells in rows:
        # Where spaces separate, an empty cell or a name of two words would shift the columns unseen.
        is_shifted = len(cells) != titles.count if titles.separator is None else any(cells[titles.count :])
        if is_shifted or len(cells) <= max(titles.x, titles.y):
            raise InputError(
                f"{name}, line {number}: it has {len(cells)} cells, and there are {titles.count} columns. If commas "
                "are both the decimal mark and the separator, or a cell is empty, save it with semicolons or tabs."
            )
    x, y = _numbers([(number, [cells[titles.x], cells[titles.y]]) for number, cells in rows], titles.separator, name).T
    return x + 1j * y, titles.unit


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        line, separator = " ".join(line.split()), " "
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _words(title: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()))


def _column(titles: list[str], axis: str, kind: str, name: str) -> int | None:
    """The one whose title names this axis: with this kind of station if any does, or else alone."""
    plain = {*FILLERS.split(), *" ".join(UNITS.values()).split()}
    names, kinds = set(AXES[axis].split()), set(KINDS[kind].split())
    joined = {own + axis for own in kinds | plain - {"m", "in"}} | {axis + own for own in kinds | plain}
    ranks = {}
    for at, title in enumerate(titles):
        words = _words(title) - plain
        if len(words & (names | joined)) == 1 and words <= names | joined | kinds:
            # A bare E or N may be something else, such as a row's number.
            ranks[at] = 0 if words <= {"e", "n"} else 1 if words <= names else 2
    best = [at for at, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1:
        raise InputError(f"{name}: both {titles[best[0]]!r} and {titles[best[1]]!r} could be {axis}. Rename one.")
    return best[0] if best else None


def _find_titles(lines: list[str], kind: str, name: str) -> Titles | None:
    found = None
    for at, line in enumerate(lines[:MOST_TITLE_LINES]):
        if found and re.search(r"\d", line) and not COMMENT.match(line) and not _words(line) & {"x", "y"}:
            break
        for separator in SEPARATORS:
            # A unit in brackets belongs to the title before it, even where spaces separate.
            titles = _cells(re.sub(r" +(?=[(\[])", "", line.lstrip("#% ")), separator)
            x, y = (_column(titles, axis, kind, name) for axis in "xy")
            if x is not None and y is not None and (separator or not found):
                units = [size for size, words in UNITS.items() if _words(titles[x]) & set(words.split())]
                found = Titles(at + 1, separator, x, y, len(titles), units[0] if units else None)
                break
    if not found and any(_words(line) & set(ANGLES.split()) for line in lines[:MOST_TITLE_LINES]):
        raise InputError(f"{name} gives degrees. Project them to the survey's map coordinates, in columns x and y.")
    return found


def _untitled(lines: list[str], name: str) -> Titles:
    """Only two columns of numbers can do without titles."""
    filled = [line for line in lines if re.search(r"\w", line) and not COMMENT.match(line)]
    if filled and not re.search(r"[a-df-zA-DF-Z]", filled[0]):
        # Two numbers with decimal commas have a space between them, and none after a comma.
        for separator in (
            (None,) if re.fullmatch(r"\s*\S+\d +\S+\s*", filled[0]) and ";" not in filled[0] else SEPARATORS
        ):
            if len(_cells(filled[0], separator)) == 2:
                return Titles(0, separator, 0, 1, 2)
    raise InputError(
        f"{name} has no columns x and y: it starts with {[*filled, ''][0][:60]!r}. Give those two columns the titles "
        "x and y, or easting and northing."
    )


def _numbers(rows: list[Row], separator: str | None, name: str) -> np.ndarray:
    """As (row, 2). One decimal mark holds for the whole file, and the other sign may only group thousands."""
    texts = [re.sub(r"(?<=\d)[ '’](?=\d{3})", "", cell) for _, cells in rows for cell in cells]
    forms = {
        mark: re.compile(rf"[+-]?(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?([eE][+-]?\d\d?)?")
        for mark, group in (".,", ",.")
    }
    fits = {mark: [bool(form.fullmatch(text)) for text in texts] for mark, form in forms.items()}
    # 512,345 reads both ways. Between commas it is thousands; a wrong guess lands far outside the survey.
    preferred = ".," if separator == "," or not any("," in text for text in texts) else ",."
    mark = max(preferred, key=lambda mark: sum(fits[mark]))
    if not all(fits[mark]):
        row, column = divmod(fits[mark].index(False), 2)
        number, cells = rows[row]
        raise InputError(
            f"{name}, line {number}: {'xy'[column]} is {cells[column][:40]!r}, which is no number like the others. "
            "Correct it, or delete the line."
        )
    plain = [text.replace("," if mark == "." else ".", "").replace(",", ".") for text in texts]
    return np.array(plain, float).reshape(-1, 2)
