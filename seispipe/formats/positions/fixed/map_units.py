"""The unit of the map positions in a file of fixed columns, from its header or from its latitudes and longitudes."""

import re
from collections.abc import Mapping

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.fixed.cards import Cards
from seispipe.geometry.units import FOOT

NAMES = {
    FOOT: r"feet|foot|(?<![a-z])(us)?ft",
    3 * FOOT: r"yard",
    0.66 * FOOT: r"link",
    66 * FOOT: r"chain",
    1000.0: r"kilomet|\bkm\b",
    0.1: r"decimet",
    0.01: r"centimet",
    1.0: r"met(er|re)|^\W*m\W*$",
}
# The feet of all countries are this near to each other. As one unit, their map positions keep their numbers.
SAME_UNIT = 1e-4
DEGREE = 111_200.0
# Angles in hundredths of a second tell a scale only over this many metres.
SHORTEST_BASE = 10.0
# Units that a file may mean by whole numbers: each is a unit, and how many decimals are implied.
IMPLIED = [(unit, decimals) for unit in (1.0, FOOT) for decimals in (0, 1, 2)]
# No northing is this large in metres.
POLE = 1.0001e7


def named_unit(text: str) -> float | None:
    """Return the length in metres of the unit that a text names, or None."""
    return next((size for size, pattern in NAMES.items() if re.search(pattern, text.lower())), None)


def header_unit(name: str, words: str, factor: str, warnings: list[str]) -> float | None:
    """Return the unit's length in metres, from its name in `words` or else from the header's `factor` to metres."""
    named = named_unit(words)
    numbers = [float(each.replace(",", ".")) for each in re.findall(r"\d*[.,]?\d+", factor)]
    stated = numbers[-1] if numbers and 1e-3 < numbers[-1] < 1e4 else None
    if stated and abs(stated * FOOT - 1) < 10 * SAME_UNIT:  # the factor from metres to feet
        stated = FOOT
    if named and stated and abs(stated / named - 1) > 10 * SAME_UNIT:
        warnings.append(
            f"{name} gives its unit as {words.strip(' ;')[:30]!r}, and its factor to metres as {stated:g}. The first "
            "was used. If that is wrong, correct the header, or pass --units."
        )
        return named
    unit = stated or named
    return next((usual for usual in (1.0, FOOT) if unit and abs(unit / usual - 1) < SAME_UNIT), named or unit)


def common_unit(units: Mapping[str, float | None], record: str) -> float | None:
    """Return the one unit that some files state, by name, in this header `record`. Refuse two."""
    by_unit = {unit: name for name, unit in units.items() if unit}
    if len(by_unit) > 1:
        first, second, *_ = by_unit.values()
        raise InputError(f"{first} and {second} have different units, such as feet and metres ({record}). Convert one.")
    return next(iter(by_unit), None)


def map_positions(cards: Cards) -> np.ndarray:
    if cards.rows.is_blank(cards.fields["easting"]).all():
        raise InputError(
            f"{cards.name} has only latitudes and longitudes. Have it written again with map positions, or project "
            "them and give a table."
        )
    return cards.points()


def has_decimal_point(cards: Cards) -> bool:
    return bool((np.char.find(cards.texts("easting"), b".") >= 0).any())


def unit_by_angles(cards: Cards, points: np.ndarray) -> tuple[float, int] | None:
    """Return the unit and the implied decimals with which the positions lie as far apart as their angles do."""
    ends = np.array([0, np.abs(points - points[0]).argmax()])
    latitudes, longitudes = ([_degrees(text, digits) for text in cards[ends].texts(field)] for field, digits in _ANGLES)
    east = (longitudes[1] - longitudes[0] + 180) % 360 - 180
    metres = DEGREE * np.hypot(latitudes[1] - latitudes[0], east * np.cos(np.radians(np.mean(latitudes))))
    if not (metres > SHORTEST_BASE and ends[1]):
        return None
    scale = metres / abs(points[ends[1]] - points[0])
    return next(((unit, decimals) for unit, decimals in IMPLIED if abs(unit / 10**decimals / scale - 1) < 0.15), None)


_ANGLES = ("latitude", 2), ("longitude", 3)


def _degrees(text: bytes, digits: int) -> float:
    """Parse degrees, minutes and seconds with two decimals, or else decimal degrees. The last letter gives the sign."""
    number, sign = text[:-1].replace(b" ", b"0"), -1 if text[-1:] in b"SW" else 1
    try:
        if b"." in number[: digits + 1]:
            return sign * float(number)
        seconds = float(number[digits + 2 :].replace(b".", b"")) / 100
        return sign * (int(number[:digits]) + int(number[digits : digits + 2]) / 60 + seconds / 3600)
    except ValueError:
        return np.nan
