"""The samples and the keywords of a SEG-2 file, as ObsPy reads them."""

import warnings
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any, Literal

import numpy as np

from seispipe.errors import InputError

MOST_BYTES = 1 << 30
# Where the file block gives the length and the characters of a string's end and of a line's, and what they usually are.
TERMINATORS = {8: b"\x01\0\0", 11: b"\x01\n\0"}


@dataclass(frozen=True, eq=False)
class Seg2Record:
    """The content of a SEG-2 file. `texts` has each trace's keywords, with those of the file."""

    path: Path
    traces: list[np.ndarray]
    texts: list[dict[str, str]]

    @classmethod
    def read(cls, path: Path) -> "Seg2Record":
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is larger than the 1 GiB that a SEG-2 record may be. Convert it to SEG-Y.")
        parser, content = _parser(path), bytearray(path.read_bytes())
        _check_blocks(path, content)
        for start, usual in TERMINATORS.items():
            if content[start] not in (1, 2):
                content[start : start + len(usual)] = usual
        try:
            # ObsPy warns of any revision but the first.
            with warnings.catch_warnings(action="ignore"):
                stream = parser.read_file(BytesIO(content))
        except Exception as error:  # its own, and those of the parts that it unpacks with
            cause = type(error).__name__
            raise InputError(f"{path} is damaged SEG-2 ({cause}). Copy it again, or leave it out.") from None
        of_file, *of_traces = parser.blocks
        return cls(path, [trace.data for trace in stream], [of_file | own for own in of_traces])

    def words(self, key: str) -> list[str]:
        """Return each trace's value of a keyword, in upper case. It is empty where there is none."""
        return [" ".join(texts.get(key, "").upper().split()) for texts in self.texts]

    def numbers(self, key: str, default: float = 0.0, count: int = 1) -> np.ndarray:
        """Return the first `count` values of a keyword, as (count, trace), and refuse any that is no number."""
        values = self.parse(key, default, count)
        for trace in np.flatnonzero(np.isnan(values).any(axis=0))[:1]:
            raise InputError(
                f"{self.path}, trace {trace + 1}: {key} is {self.texts[trace][key][:40]!r}, which is no number. "
                "Correct it in the recorder's software, or convert the file to SEG-Y there."
            )
        return values

    def parse(self, key: str, default: float = 0.0, count: int = 1) -> np.ndarray:
        """Return the first `count` values of a keyword, as (count, trace), with NaN for any that is no number."""
        values = np.full((count, len(self.traces)), default)
        for trace, text in enumerate(self.words(key)):
            given = [_number(word) for word in text.split()[:count]]
            values[: len(given), trace] = given
        return values


def _number(word: str) -> float:
    try:
        value = float(word.replace(",", "."))
    except ValueError:
        return np.nan
    return value if abs(value) < 1e12 else np.nan


def _parser(path: Path) -> Any:
    try:
        from obspy.io.seg2.seg2 import SEG2
    except ImportError:
        raise InputError(f'{path} is SEG-2, which needs ObsPy. Install it with pip install "seispipe[seg2]".') from None

    class Parser(SEG2):
        """Keeps the keywords of each block from ObsPy, which would fail on a decimal comma or on many dates."""

        def __init__(self) -> None:
            self.blocks: list[dict[str, str]] = []

        def parse_free_form(self, strings: bytes, for_obspy: Any) -> None:
            keywords = _Keywords()
            super().parse_free_form(strings, keywords)
            self.blocks.append(keywords.by_name)
            for_obspy["SAMPLE_INTERVAL"] = 1

    return Parser()


class _Keywords:
    """Takes keywords as attributes, as ObsPy gives them. The notes are lists of lines."""

    by_name: dict[str, str]

    def __init__(self) -> None:
        vars(self)["by_name"] = {}

    def __setattr__(self, key: str, value: str | list[str]) -> None:
        self.by_name[key.upper()] = value if isinstance(value, str) else " ".join(value)


def _check_blocks(path: Path, content: bytearray) -> None:
    """Refuse cut or overlapping blocks: ObsPy would shorten a cut trace, and read a block once for each pointer."""
    order: Literal["little", "big"] = "little" if content[0] == 0x55 else "big"

    def number(start: int, size: int) -> int:
        return int.from_bytes(content[start : start + size], order)

    end, damaged = 0, InputError(f"{path} is truncated or damaged SEG-2. Copy it again, or leave it out.")
    if len(content) < 32:
        raise damaged
    for start in sorted(number(32 + 4 * trace, 4) for trace in range(number(6, 2))):
        width = {1: 2, 3: 2.5, 5: 8}.get(number(start + 12, 1), 4)
        is_apart, end = start >= end, start + max(number(start + 2, 2), 32) + int(width * number(start + 8, 4))
        if not is_apart or end > len(content) or number(start + 2, 2) < 32 or not number(start + 8, 4):
            raise damaged
