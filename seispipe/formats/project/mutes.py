"""A top mute, from a table of offset and time."""

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.columns import stated_unit
from seispipe.formats.project.sheets import in_seconds, read_numbers, read_sheet
from seispipe.methods.project.mute import MuteTable

WANTED = "Give a table with the columns `offset (m)` and `time (s)`, and a row for each offset."


def read_mute(path: str, survey_unit: float = 1.0) -> MuteTable:
    """Read the mute. Its offsets are in the survey's map unit, unless their title states one."""
    sheet = read_sheet(path, ("offset", "time"), (), WANTED)
    values = read_numbers(sheet)
    offsets = np.abs(values["offset"]) * (stated_unit(sheet.title("offset")) or survey_unit)
    times = in_seconds(sheet, values["time"])
    distinct, first, place = np.unique(offsets, return_index=True, return_inverse=True)
    if len(unlike := np.flatnonzero(times != times[first][place])):
        lines = sheet.lines[first[place[unlike[0]]]], sheet.lines[unlike[0]]
        raise InputError(
            f"{path}, lines {lines[0]} and {lines[1]}: they give two times for one offset. A mute holds for the whole "
            "survey, and on both sides of the source. Keep one of them."
        )
    return MuteTable(offsets=distinct.tolist(), times=times[first].tolist())


def check_mute(mute: MuteTable, path: str, distances: np.ndarray, time: np.ndarray) -> None:
    """Refuse a mute that cannot be meant for a survey with these offsets and sample times."""
    if 0 < mute.offsets[-1] < 0.02 * distances.max() and len(mute.offsets) > 1:
        raise InputError(
            f"{path}: the offsets reach {mute.offsets[-1]:g} m, and the survey's {distances.max():,.0f} m, so their "
            "unit is in doubt. State the true one, as in `offset (km)`."
        )
    if np.mean(mute.tops(distances, time) >= len(time)) > 0.9:
        raise InputError(
            f"{path}: the mute lies below the record's end at {time[-1]:g} s in nearly all traces, and would leave "
            "nothing. Check its times and their unit."
        )
