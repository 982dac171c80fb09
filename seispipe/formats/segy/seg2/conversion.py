"""A SEG-2 record laid out in memory as SEG-Y, so that the rest of the import serves both."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from io import BytesIO
from pathlib import Path

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.headers import Binary
from seispipe.formats.segy.samples import IEEE, encode
from seispipe.formats.segy.seg2.keywords import FEET, SHAPING, UNITS, Remarks, trace_codes
from seispipe.formats.segy.seg2.record import Seg2Record
from seispipe.formats.segy.text import CARDS, write_text
from seispipe.formats.text import number_in_name

# The first trace's values of these go into the text header.
TEXT_KEYS = (
    *("ACQUISITION_DATE", "CLIENT", "COMPANY", "INSTRUMENT", "JOB_ID", "OBSERVER", "UNITS", "PROCESSING_DATE"),
    *("GENERAL_CONSTANT", "POLARITY", "AMPLITUDE_RECOVERY", "RECEIVER_SPECS", *SHAPING, "NOTE"),
)
# The first bytes of the fields that take a keyword's values as they are: a filter's frequency, and then its slope.
AS_THEY_ARE = {
    "CDP_NUMBER": (21,),
    "CDP_TRACE": (25,),
    "ALIAS_FILTER": (141, 143),
    "NOTCH_FREQUENCY": (145,),
    "LOW_CUT_FILTER": (149, 153),
    "HIGH_CUT_FILTER": (151, 155),
}
TIME = re.compile(r"(\d\d?):(\d\d):(\d\d)[.\d]*")
MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"


@dataclass(frozen=True)
class Seg2File:
    """A SEG-2 file and its field `record` number. Unless it `converts_units`, its lengths are taken as they stand."""

    path: Path
    record: int
    converts_units: bool
    remarks: Remarks

    def as_segy(self) -> BytesIO:
        record = Seg2Record.read(self.path)
        start, headers = _file_header(record), _trace_headers(record, self.converts_units)
        h.RECORD.write(headers, self.record)
        return BytesIO(start + np.hstack([headers, encode(_samples(record), IEEE, ">")]).tobytes())


def seg2_files(paths: Sequence[Path], converts_units: bool) -> dict[Path, Seg2File]:
    """Number the files by the first that tells them apart: the recorder's numbers, their names, or their order."""
    numberings, remarks = [], []
    for record in map(Seg2Record.read, paths):
        texts, path = record.texts[0], record.path
        names = texts.get("SHOT_SEQUENCE_NUMBER", ""), texts.get("RAW_RECORD", ""), path.name, path.stem
        numberings.append([int(number_in_name(name)[-9:] or 0) for name in names])
        remarks.append(Remarks.of(record))
    distinct = (each for each in zip(*numberings, strict=True) if all(each) and len(set(each)) == len(paths))
    numbers: Sequence[int] = next(distinct, range(1, len(paths) + 1))
    return {
        own.path: Seg2File(own.path, number, converts_units, own) for number, own in zip(numbers, remarks, strict=True)
    }


def _interval(record: Seg2Record) -> float:
    """Return the sample interval in microseconds."""
    (seconds,) = record.numbers("SAMPLE_INTERVAL")
    if np.ptp(seconds) or len({len(trace) for trace in record.traces}) > 1:
        raise InputError(
            f"{record.path}: its traces differ in length or in interval, so it may be truncated. Copy it again, or "
            "leave it out."
        )
    return round(1e6 * float(seconds[0]), 6)


def _samples(record: Seg2Record) -> np.ndarray:
    (factors,) = record.numbers("DESCALING_FACTOR", 1.0)
    with np.errstate(all="ignore"):
        return (np.array(record.traces) * np.where(factors, factors, 1)[:, None]).astype(np.float32)


def _file_header(record: Seg2Record) -> bytes:
    first = record.texts[0]
    lines = [f"SEG-2 {record.path.name}", *(f"{key} {first[key]}" for key in TEXT_KEYS if first.get(key))]
    cards = [f"C{number:2} {line}" for number, line in enumerate(lines, 1)] + [""] * (CARDS - len(lines))
    start = np.frombuffer(write_text(cards).ljust(h.FILE_HEADER, b"\0"), np.uint8)[None].copy()
    values = {Binary.FORMAT: IEEE, Binary.MAJOR: 2, Binary.MEASUREMENT: 2 if record.words("UNITS")[0] in FEET else 1}
    time_axis = {Binary.EXACT_INTERVAL: _interval(record), Binary.EXACT_SAMPLES: len(record.traces[0])}
    for field, value in (time_axis | values).items():
        field.write(start, value)
    return start.tobytes()


def _trace_headers(record: Seg2Record, converts_units: bool) -> np.ndarray:
    headers, ordinals = np.zeros((len(record.traces), h.HEADER), np.uint8), 1 + np.arange(len(record.traces))
    (channels,) = record.numbers("CHANNEL_NUMBER")
    # A descaling factor has already taken the gain out.
    gains = np.where(record.numbers("DESCALING_FACTOR")[0], 0, record.parse("FIXED_GAIN")[0])
    plain = {
        h.SEQUENCE_IN_LINE: ordinals,
        h.CHANNEL: channels if channels.all() and len(set(channels)) == len(channels) else ordinals,
        h.CODE: trace_codes(record),
        h.VERTICAL_STACK: record.numbers("STACK")[0],
        h.GAIN: gains,
        h.SAMPLES: np.array(len(record.traces[0])),
        h.INTERVAL: np.array(_interval(record)),
    }
    for key, places in AS_THEY_ARE.items():
        plain |= dict(zip(map(h.field_at, places), record.parse(key, count=len(places)), strict=True))
    for field, values in (plain | _clock(record)).items():
        field.write(headers, values)
    _write_stations(record, headers, UNITS.get(record.words("UNITS")[0], 1.0) if converts_units else 1.0)
    _write_times(record, headers)
    return headers


def _write_stations(record: Seg2Record, headers: np.ndarray, unit: float) -> None:
    source, receiver = (unit * record.numbers(f"{kind}_LOCATION", count=3) for kind in ("SOURCE", "RECEIVER"))
    (source_station,), (receiver_station,) = (
        record.numbers(f"{kind}_STATION_NUMBER") for kind in ("SOURCE", "RECEIVER")
    )
    (datum,) = unit * np.nan_to_num(record.parse("DATUM"))
    h.SHOT_POINT.write(headers, source_station)
    h.OFFSET.write(headers, np.hypot(*(receiver - source)[:2]))
    elevations = {h.SOURCE_ELEVATION: source[2], h.RECEIVER_ELEVATION: receiver[2]}
    sharing_a_scalar = {
        h.SCALAR: dict(zip(h.COORDINATES, (*source[:2], *receiver[:2]), strict=True)),
        h.HEIGHT_SCALAR: elevations | {h.SOURCE_DATUM: datum, h.RECEIVER_DATUM: datum},
        h.POINT_SCALAR: {h.STACK_POINT: source_station, h.RECEIVER_STATION: receiver_station},
    }
    for scalar, group in sharing_a_scalar.items():
        h.write_scaled(headers, scalar, group, h.best_scalars(np.concatenate([*group.values()]), next(iter(group))))


def _write_times(record: Seg2Record, headers: np.ndarray) -> None:
    """Write the delay and the statics, with a scalar that serves the delay first."""
    (delay,), statics = (
        1000 * record.numbers("DELAY"),
        1000 * np.nan_to_num(record.parse("STATIC_CORRECTIONS", count=3)),
    )
    best = int(h.best_scalars(delay, h.DELAY))
    as_good = [
        scalar for scalar in h.SCALARS if scalar == best or h.best_scalars(delay, h.DELAY, (scalar, best)) == scalar
    ]
    times = {h.DELAY: delay} | dict(zip(h.STATICS, statics, strict=True))
    h.write_scaled(headers, h.TIME_SCALAR, times, h.best_scalars(np.concatenate([*times.values()]), h.DELAY, as_good))


def _clock(record: Seg2Record) -> dict[h.Field, np.ndarray]:
    """Return the fields of the record's time, and of its date where the day cannot be taken for the month."""
    day, time = record.words("ACQUISITION_DATE")[0], record.words("ACQUISITION_TIME")[0]
    values = dict(zip(h.CLOCK[1:], map(int, found.groups()), strict=True)) if (found := TIME.fullmatch(time)) else {}
    with suppress(ValueError):
        when = _date(re.split(r"[/ .-]+", day))
        values |= {h.YEAR: when.year, h.CLOCK[0]: when.timetuple().tm_yday}
    return {field: np.array(value) for field, value in values.items()}


def _date(parts: list[str]) -> date:
    day, month, year = parts[::-1] if len(parts[0]) == 4 else parts
    if len(year) != 4 or len(day + month) > 12 or (len(parts[0]) < 4 and month.isdecimal() and int(day) <= 12):
        raise ValueError("the date is ambiguous")
    return date(int(year), int(month) if month.isdecimal() else 1 + MONTHS.index(month[:3]), int(day))
