"""A project's small tables, as people save them: the titles of their columns, and the units of their numbers."""

import re
from collections.abc import Collection

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.columns import UNITS, axis_column, single_match
from seispipe.formats.positions.reading import read_text_file
from seispipe.formats.positions.sheet import MOST_TITLE_LINES, Sheet, find_titles, is_filled, plain_lines, words

SECONDS = {1e-3: "ms msec msecs millisecond milliseconds", 1.0: "s sec secs second seconds"}
UNIT_WORDS = {*" ".join([*SECONDS.values(), *UNITS.values()]).split(), "per", "in", "mps", "fps"}
# A title has one of the first words, and otherwise only the second, or a unit.
TITLES = {
    "time": ("time times t twt twtt tmute tnmo", "two way travel zero offset mute top start end"),
    "velocity": ("velocity velocities vel v vrms rms vnmo nmo vstack vstk stacking", "stack"),
    "offset": ("offset offsets off offs distance xmute", "abs absolute source receiver"),
    "inline": ("inline inlines iline il inl line", "no nr num number"),
    "crossline": ("crossline crosslines xline xl crl", "no nr num number"),
    "cdp": ("cdp cmp", "no nr num number"),
}
# The first word of a title of two, which must stay one title where spaces separate the columns.
TWO_WORDS = re.compile(r"(?i)\b(rms|nmo|stacking|interval|mute|way|two) (?=vel|time|way)")
# No record is longer than the first in seconds, and no table that ends sooner than the second is in milliseconds.
LONGEST_SECONDS, SHORTEST_MILLISECONDS = 30, 100
LARGEST = 1e10
THOUSANDS = re.compile(r"[1-9]\d?[.,]\d{3}")


def read_sheet(path: str, needed: Collection[str], optional: Collection[str], wanted: str) -> Sheet:
    """Read a table that has all the `needed` columns and a row at least. `wanted` is the way out of a refusal."""
    lines = plain_lines(read_text_file(path, wanted), path)
    lines[:MOST_TITLE_LINES] = [TWO_WORDS.sub(r"\1_", line) for line in lines[:MOST_TITLE_LINES]]

    def recognise(titles: list[str]) -> dict[str, int]:
        columns = {name: at for name in (*needed, *optional) if (at := _column(titles, name, path)) is not None}
        return columns if set(needed) <= set(columns) else {}

    if not (titles := find_titles(lines, recognise)):
        first = next(filter(is_filled, lines), "")
        fault = f"has no titles {' and '.join(needed)}: it starts with {first[:60]!r}" if first else "is empty"
        raise InputError(f"{path} {fault}. {wanted}")
    if not (sheet := Sheet.below(titles, lines, path)).lines:
        raise InputError(f"{path} has titles and no rows. {wanted}")
    return sheet


def read_numbers(sheet: Sheet, optional: Collection[str] = ()) -> dict[str, np.ndarray]:
    values = sheet.numbers(list(sheet.cells), optional)
    for column, numbers in values.items():
        if len(wild := np.flatnonzero(np.abs(numbers) > LARGEST)):
            raise sheet.fault(wild[0], column, "too large")
        if column in ("inline", "crossline", "cdp") and len(broken := np.flatnonzero(numbers % 1 > 0)):
            raise sheet.fault(broken[0], column, "no whole number")
        if column in ("time", "velocity", "offset") and numbers.max() >= 100:
            is_grouped = [bool(THOUSANDS.fullmatch(cell)) for cell in sheet.cells[column]]
            if len(doubtful := np.flatnonzero(is_grouped & (numbers < 100))):
                raise sheet.fault(doubtful[0], column, "thousands or a fraction, and could be either")
    return values


def in_seconds(sheet: Sheet, times: np.ndarray) -> np.ndarray:
    """Return the column `time` in seconds. Its unit must be stated, or else be the only one that makes sense."""
    title, latest = sheet.title("time"), float(np.abs(times).max())
    stated = next((size for size, names in SECONDS.items() if words(title) & set(names.split())), None)
    fitting = 1.0 if latest <= LONGEST_SECONDS else 1e-3 if latest >= SHORTEST_MILLISECONDS else None
    is_doubtful = stated == 1.0 != fitting or (stated == 1e-3 and fitting == 1.0 and latest > 0)
    if is_doubtful or not (unit := stated or fitting) or latest * unit > 10 * LONGEST_SECONDS:
        raise InputError(
            f"{sheet.name}: the times reach {latest:g} under the title {title[:40]!r}, so their unit is in doubt. "
            "State the true one, as in `time (s)` or `time (ms)`."
        )
    return times * unit


def _column(titles: list[str], name: str, path: str) -> int | None:
    if name in ("x", "y"):
        plain = [re.sub(r"(?i)cdp|cmp|bin|cent(re|er)|midpoint", " ", title) for title in titles]
        return axis_column(plain, name, None, path)
    names, others = (set(each.split()) for each in TITLES[name])
    joined = (re.sub(r"(?i)(in|cross|x)[ _-]?line", lambda found: f"{found[1].lower()}line", each) for each in titles)
    found = [words(title) - UNIT_WORDS for title in joined]
    places = [at for at, own in enumerate(found) if own & names and own <= names | others]
    return single_match(places, titles, f"the {name}", path)
