"""The header records of an SPS file that say what its positions mean. The others describe the crew and its gear."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from seispipe.formats.positions.fixed.cards import first_lines
from seispipe.formats.positions.fixed.map_units import header_unit

VALUE_COLUMN = 33
OFFSET, UNIT, FACTOR = "090", "200", "201"
MAP = {"120": "geodetic datum (H12)", "180": "projection (H18)", "190": "projection zone (H19)"}


@dataclass(frozen=True)
class SpsHeader:
    """`values` has each record's text by its code of three digits. `unit` is in metres, if the header states one."""

    name: str
    values: dict[str, str]
    unit: float | None
    warnings: list[str]

    @classmethod
    def of(cls, text: str, name: str) -> "SpsHeader":
        values: dict[str, str] = {}
        for line in (line.strip() for line in first_lines(text)):
            # H20 and H200 are one record.
            if found := re.match(r"(?i)H(\d\d)(\d?)", line):
                values.setdefault(found[1] + (found[2] or "0"), _value(line))
        warnings: list[str] = []
        unit = header_unit(name, values.get(UNIT, ""), values.get(FACTOR, ""), warnings)
        distance = re.search(r"\d*\.?\d+", values.get(OFFSET, ""))
        if distance and float(distance[0]):
            warnings.append(
                f"{name}: by H09, its positions lie off the stations, by {values[OFFSET][:40]!r}. They were taken as "
                "they stand."
            )
        return cls(name, values, unit, warnings)


def _value(line: str) -> str:
    """Return what follows a record's title. In a file that was typed, it may start in any column."""
    start = VALUE_COLUMN - 1
    if line[start : start + 1].strip():
        start = max(line.rfind(" ", 0, start), 4)
    return (line[start:] or line[4:]).strip(" ;")


def differing_maps(headers: Sequence[SpsHeader]) -> Iterator[str]:
    """Yield a warning for each way in which two files describe their maps differently."""
    for code, what in MAP.items():
        stated = {re.sub(r"N/A|\W", "", header.values.get(code, "").upper()): header.name for header in headers}
        if len(names := [name for value, name in stated.items() if value]) > 1:
            yield f"{names[0]} and {names[1]} differ in their {what}. Their positions were taken to be on one map."
