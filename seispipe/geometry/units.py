"""A coordinate in seconds or in metres, from whatever unit it states. One that states none is taken as it is."""

import re

import numpy as np
import xarray as xr

from seispipe.errors import InputError

FOOT = 0.3048
_SECONDS = {
    1.0: "s sec second",
    1e-3: "ms msec millisec millisecond",
    1e-6: "us μs usec μsec microsec microsecond",
    1e-9: "ns nsec nanosec nanosecond",
    60.0: "min minute",
    3600.0: "h hr hour",
    86400.0: "d day",
}
_METRES = {
    1.0: "m metre meter",
    1e3: "km kilometre kilometer",
    1e-2: "cm centimetre centimeter",
    1e-3: "mm millimetre millimeter",
    1e-6: "um μm micron micrometre micrometer",
    FOOT: "ft foot feet internationalfoot internationalfeet",
    1200 / 3937: "ftus usft footus usfoot usfeet ussurveyfoot ussurveyfeet surveyfoot surveyfeet",
    0.0254: "in inch inches",
}


def in_seconds(time: xr.DataArray, owner: str) -> np.ndarray:
    """Return times in seconds. Dates, decoded or in the form "ms since 2024-05-01", count from the first sample."""
    values = time.values
    if values.dtype.kind in "mM":
        return (values - values.min() if values.dtype.kind == "M" else values) / np.timedelta64(1, "s")
    unit, _, start = _stated_unit(time).partition(" since ")
    if re.match(r"\s*\d+-\d", start):
        values = values - values.min()
    return _converted(values, unit, _SECONDS, f"{owner}: `time`", "seconds", "s, ms or us")


def in_metres(position: xr.DataArray, owner: str) -> np.ndarray:
    what = f"{owner}: `{position.name}`"
    return _converted(position.values, _stated_unit(position), _METRES, what, "metres", "m, km, ft or us_survey_foot")


def _stated_unit(coordinate: xr.DataArray) -> str:
    stated = (unit for key, unit in coordinate.attrs.items() if str(key).lower() in ("units", "unit") and unit)
    return str(next(stated, "")).casefold()


def _converted(
    values: np.ndarray, unit: str, scales: dict[float, str], what: str, wanted: str, examples: str
) -> np.ndarray:
    word = re.sub(r"[\s_.()\[\]-]", "", unit)
    if not word:
        return values
    for spelling in (word, word.removesuffix("s") if len(word) > 3 else word):  # "ms" is no plural of "m"
        for scale, names in scales.items():
            if spelling in names.split():
                return values if scale == 1 else values * scale
    raise InputError(
        f"{what} is in {unit!r}, which cannot be turned into {wanted}. Convert the coordinate, or set its `units` "
        f"attribute to a unit such as {examples}."
    )
