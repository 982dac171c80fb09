"""The map positions in an SPS file or in a table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.columns import read_columns
from seispipe.formats.positions.sps import is_sps, read_sps
from seispipe.formats.text import decoded_text

MOST_BYTES = 64 << 20
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Listed:
    """`points` are x + iy. `unit` is its length in metres, where the file states one."""

    points: np.ndarray
    unit: float | None


def read_positions(path: str, kind: str) -> Listed:
    """`kind` is source or receiver."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give an SPS file, or a table with columns x and y.") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is larger than the {MOST_BYTES >> 20} MiB that a list of positions may be.")
    if content.startswith(WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    text = decoded_text(content).rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not text. Give an SPS file, or a table with columns x and y.")
    lines = text.split("\n")
    points, unit = (read_sps(lines, kind, path), None) if is_sps(lines) else read_columns(lines, kind, path)
    if not len(points):
        raise InputError(
            f"{path} lists no position: it is empty. Give a row for each {kind}, under the titles x and y."
        )
    return Listed(points, unit)
