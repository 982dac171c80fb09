"""RMS velocities, from a table of time and velocity with the places at which they were picked."""

import re
from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.columns import ANGLES, stated_unit
from seispipe.formats.positions.sheet import Sheet, words
from seispipe.formats.project.sheets import in_seconds, read_numbers, read_sheet
from seispipe.geometry.units import FOOT

WANTED = (
    "Give a table of RMS velocities with the columns `time (s)` and `velocity (m/s)`, and with x and y, inline and "
    "crossline, or cdp where they vary."
)
# The ways to name a place, from the surest on.
PLACES = (("x", "y"), ("inline", "crossline"), ("cdp",), ("x",))
# In m/s: what any RMS velocity lies between, and what the slowest of a table does if no unit is stated. The top of
# that range is under the speed of sound in water in ft/s.
POSSIBLE, USUAL_SLOWEST = (50, 9000), (100, 4500)


@dataclass(frozen=True, eq=False)
class VelocityTable:
    """`functions` has the times in seconds and the velocities in m/s at each place, as two rows.

    `places` has the numbers that name those, by column, and is empty for a single function. `unit` is that of x and y.
    """

    functions: list[np.ndarray]
    places: dict[str, np.ndarray]
    unit: float | None = None


def read_velocities(path: str, survey_unit: float | None = None) -> VelocityTable:
    """Read the table. Without the `survey_unit`, no velocity is refused that would suit a survey in feet or metres."""
    optional = sorted({name for names in PLACES for name in names})
    sheet = read_sheet(path, ("time", "velocity"), optional, WANTED)
    values = read_numbers(sheet, optional)
    times, velocities = in_seconds(sheet, values["time"]), _in_metres_a_second(sheet, values["velocity"], survey_unit)
    names = next((each for each in PLACES if set(each) <= set(values)), ())
    columns = np.column_stack([np.zeros(len(times)), *(_filled_down(sheet, name, values[name]) for name in names)])
    places, place = np.unique(columns, axis=0, return_inverse=True)
    order = np.lexsort((times, place))
    is_repeat = (np.diff(place[order]) == 0) & (np.diff(times[order]) == 0)
    if len(unlike := np.flatnonzero(is_repeat & (np.diff(velocities[order]) != 0))):
        first, second = (sheet.lines[order[unlike[0] + each]] for each in (0, 1))
        raise InputError(
            f"{path}, lines {first} and {second}: they give two velocities at one time and place. {WANTED}"
        )
    if len(places) == 1:
        _refuse_unread_places(sheet, values, names)
    by_place = np.split(order, 1 + np.flatnonzero(np.diff(place[order])))
    functions = [np.array([times[rows], velocities[rows]]) for rows in by_place]
    named = dict(zip(names, places.T[1:], strict=True)) if len(places) > 1 else {}
    return VelocityTable(functions, named, stated_unit(sheet.title("x")) if "x" in named else None)


def _refuse_unread_places(sheet: Sheet, values: dict[str, np.ndarray], names: tuple[str, ...]) -> None:
    """Several functions at places that are not understood must not pass for one that zigzags."""
    steps = np.diff(values["time"])
    titles = [text for at, text in enumerate(sheet.titles.texts) if text and at not in sheet.titles.columns.values()]
    titles += [sheet.title(name) for name in values if name not in ("time", "velocity", *names)]
    if titles and (steps > 0).any() and (steps < 0).any():
        degrees = " Project degrees to the map." * any(words(title) & set(ANGLES.split()) for title in titles)
        raise InputError(
            f"{sheet.name}: its times start again, and the column {titles[0][:40]!r} names no place.{degrees} {WANTED}"
        )


def _filled_down(sheet: Sheet, column: str, values: np.ndarray) -> np.ndarray:
    """A place is often given only in the first row of its function."""
    if np.isnan(values[0]):
        raise sheet.fault(0, column, "no number like the others")
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _in_metres_a_second(sheet: Sheet, velocities: np.ndarray, survey_unit: float | None) -> np.ndarray:
    title, slowest = sheet.title("velocity"), float(velocities.min())
    if slowest <= 0:
        raise sheet.fault(int(velocities.argmin()), "velocity", "not above 0")
    if stated := _stated_speed(title):
        units, (low, high) = [stated], POSSIBLE
    else:
        low, high = USUAL_SLOWEST
        in_metres, in_feet = [1.0, 1000.0], [FOOT] * (slowest > high)
        units = in_metres + in_feet if survey_unit is None else in_metres if survey_unit == 1 else in_feet
    for unit in units:
        if low <= slowest * unit <= high and velocities.max() * unit <= POSSIBLE[1]:
            return velocities * unit
    raise InputError(
        f"{sheet.name}: the velocities run from {slowest:g} to {velocities.max():g} under the title {title[:40]!r}, so "
        "their unit is in doubt. State the true one, as in `velocity (m/s)`, `velocity (ft/s)` or `velocity (km/s)`."
    )


def _stated_speed(title: str) -> float | None:
    for sign, speed in (("mps", 1.0), ("fps", FOOT)):
        if sign in words(title):
            return speed
    length = stated_unit(title)
    return length and length * (1000 if re.search(r"(?i)/\s*ms", title) else 1)
