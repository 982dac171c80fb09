"""The map positions in a file: SPS, P1/90, SEG-P1 or a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.columns import axis_column, refuse_degrees, stated_unit
from seispipe.formats.positions.fixed.p190 import P190File, is_p190
from seispipe.formats.positions.fixed.segp1 import is_segp1, read_segp1
from seispipe.formats.positions.fixed.sps import SpsFile, is_sps
from seispipe.formats.positions.sheet import SEPARATORS, Sheet, Titles, find_titles, is_filled, plain_lines, split
from seispipe.formats.text import decoded_text

MOST_BYTES = 1 << 30
# A table's cells take many times the memory of their text.
MOST_TABLE_BYTES = 64 << 20
HEAD_BYTES = 256 << 10
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
WANTED = "Give an SPS, P1/90 or SEG-P1 file, or a table with columns x and y."


@dataclass(frozen=True)
class Listed:
    """The positions in a file, as x + iy. `unit` is their unit's length in metres, where the file states one."""

    points: np.ndarray
    unit: float | None
    warnings: Sequence[str] = ()


def form_of(text: str) -> str:
    """Return the name of a text's format. The others' headers can pass for those of SPS, so they are tried first."""
    return "SEG-P1" if is_segp1(text) else "P1/90" if is_p190(text) else "SPS" if is_sps(text) else "a table"


def read_positions(path: str, kind: str) -> Listed:
    """Read the positions of one `kind`, source or receiver, from a file in any of the formats."""
    text = read_text_file(path)
    match form_of(text):
        case "SPS":
            listed = _from_sps(SpsFile.of(text, path), kind)
        case "a table":
            listed = _from_table(text, kind, path)
        case form:
            points = read_segp1(text, path) if form == "SEG-P1" else P190File.of(text, path).points(kind)
            listed = Listed(points.positions, points.unit, points.warnings)
    if not len(listed.points):
        raise InputError(
            f"{path} lists no position: it is empty. Give a row for each {kind}, under the titles x and y."
        )
    return listed


def read_head(path: str | Path, wanted: str = WANTED) -> str:
    """Return enough of a file's text to tell its kind."""
    return decoded_text(_read(path, HEAD_BYTES, wanted)).rstrip("\x00\x1a")


def read_text_file(path: str, wanted: str = WANTED) -> str:
    if _read(path, 4, wanted) in WORKBOOKS:
        raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    if "\x00" in (head := read_head(path, wanted)):
        raise InputError(f"{path} is not text. {wanted}")
    most = MOST_TABLE_BYTES if (kind := form_of(head)) == "a table" else MOST_BYTES
    if (size := Path(path).stat().st_size) > most:
        raise InputError(f"{path} is larger than the {most >> 20:,} MiB that {kind} may be. Run the survey in parts.")
    if "\x00" in (text := decoded_text(_read(path, size, wanted)).rstrip("\x00\x1a")):
        raise InputError(f"{path} is not text. {wanted}")
    return text


def _read(path: str | Path, size: int, wanted: str) -> bytes:
    if Path(path).exists() and not Path(path).is_file():
        raise InputError(f"{path} is a folder, a pipe or a device. {wanted}")
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {wanted}") from None


def _from_sps(file: SpsFile, kind: str) -> Listed:
    if file.records and kind not in file.records:
        raise InputError(f"{file.name} is an SPS {min(file.records)} file. Give the {kind} file.")
    warnings = list(file.header.warnings)
    return Listed(file.positions(kind, warnings) if file.records else np.zeros(0, complex), file.header.unit, warnings)


def _from_table(text: str, kind: str, name: str) -> Listed:
    def recognise(titles: list[str]) -> dict[str, int]:
        x, y = (axis_column(titles, axis, kind, name) for axis in "xy")
        return {} if x is None or y is None else {"x": x, "y": y}

    if not re.search(r"\w", text):
        return Listed(np.zeros(0, complex), None)
    lines = plain_lines(text, name)
    sheet = Sheet.below(find_titles(lines, recognise) or _untitled(lines, name), lines, name)
    x, y = sheet.numbers("xy").values()
    return Listed(x + 1j * y, stated_unit(sheet.title("x")))


def _untitled(lines: list[str], name: str) -> Titles:
    """Return the titles x and y for two columns of numbers, and refuse any other table without titles."""
    refuse_degrees(lines, name)
    first = next(filter(is_filled, lines), "")
    if first and not re.search(r"[a-df-zA-DF-Z]", first):
        # Two numbers with decimal commas have a space between them, and none after a comma.
        is_spaced = re.fullmatch(r"\s*\S+\d +\S+\s*", first) and ";" not in first
        for separator in (None,) if is_spaced else SEPARATORS:
            if len(split(first, separator)) == 2:
                return Titles(0, separator, ["x", "y"], {"x": 0, "y": 1})
    raise InputError(
        f"{name} has no columns x and y: it starts with {first[:60]!r}. Give those two columns the titles x and y, or "
        "easting and northing."
    )
