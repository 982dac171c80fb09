"""A SEG-2 record, read by ObsPy and laid out in memory as SEG-Y, so that the rest of the import serves both."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.headers import Binary
from seispipe.formats.segy.samples import IEEE, encode
from seispipe.formats.segy.text import CARDS, write_text
from seispipe.formats.text import number_in_name

MOST_BYTES = 1 << 30
# Lengths in these units become metres. Feet stay feet, as SEG-Y has a code for them.
UNITS = {"CENTIMETERS": 0.01, "CENTIMETRES": 0.01, "INCHES": 0.0254}
CODES = {"SEISMIC_DATA": 1, "DEAD": 2, "UPHOLE": 5, "RADAR_DATA": 1, "TEST_DATA": 3}
FILE_KEYS = "ACQUISITION_DATE", "CLIENT", "COMPANY", "INSTRUMENT", "JOB_ID", "OBSERVER", "UNITS"


@dataclass(frozen=True)
class Seg2File:
    """A SEG-2 file and its field `record` number. Unless it `converts_units`, its lengths are taken as they stand."""

    path: Path
    record: int
    converts_units: bool

    def as_segy(self) -> BytesIO:
        record = Seg2Record.read(self.path)
        headers = record.headers(self.converts_units)
        h.RECORD.write(headers, self.record)
        return BytesIO(record.file_header() + np.hstack([headers, encode(record.samples(), IEEE, ">")]).tobytes())


def record_numbers(paths: Sequence[Path]) -> list[int]:
    """Return the first numbering that tells the files apart: the recorder's, that of their names, or their order."""

    def numberings(path: Path) -> list[int]:
        texts = Seg2Record.read(path).texts[0]
        names = texts.get("SHOT_SEQUENCE_NUMBER", ""), texts.get("RAW_RECORD", ""), path.name, path.stem
        return [int(number_in_name(name)[-9:] or 0) for name in names]

    for numbers in zip(*map(numberings, paths), strict=True):
        if all(numbers) and len(set(numbers)) == len(paths):
            return list(numbers)
    return list(range(1, len(paths) + 1))


@dataclass(frozen=True, eq=False)
class Seg2Record:
    """The content of a SEG-2 file. `texts` has each trace's keywords, with those of the file."""

    path: Path
    traces: list[np.ndarray]
    texts: list[Mapping[str, Any]]

    @classmethod
    def read(cls, path: Path) -> "Seg2Record":
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is larger than the 1 GiB that a SEG-2 record may be. Convert it to SEG-Y.")
        with warnings.catch_warnings():
            # ObsPy warns that it leaves the delay and other keywords to its caller.
            warnings.simplefilter("ignore")
            stream = _read_stream(path)
        return cls(path, [trace.data for trace in stream], [trace.stats.seg2 for trace in stream])

    def numbers(self, key: str, default: float = 0.0, count: int = 1) -> np.ndarray:
        """Return the first `count` values of a keyword, as (count, trace)."""
        values = np.full((count, len(self.traces)), default)
        for trace, texts in enumerate(self.texts):
            try:
                given = [float(word.replace(",", ".")) for word in str(texts.get(key, "")).split()[:count]]
            except ValueError:
                given = [np.nan]
            if not all(abs(value) < 1e12 for value in given):
                raise InputError(
                    f"{self.path}, trace {trace + 1}: {key} is {texts[key][:40]!r}, which is no number. Correct it in "
                    "the recorder's software, or convert the file to SEG-Y there."
                )
            values[: len(given), trace] = given
        return values

    @cached_property
    def interval(self) -> float:
        """The sample interval in microseconds."""
        (seconds,) = self.numbers("SAMPLE_INTERVAL")
        if np.ptp(seconds) or len({len(trace) for trace in self.traces}) > 1:
            raise InputError(
                f"{self.path}: its traces differ in length or in interval, so it may be truncated. Copy it again, or "
                "leave it out."
            )
        return round(1e6 * float(seconds[0]), 6)

    def samples(self) -> np.ndarray:
        (factors,) = self.numbers("DESCALING_FACTOR", 1.0)
        with np.errstate(all="ignore"):
            return (np.array(self.traces) * np.where(factors, factors, 1)[:, None]).astype(np.float32)

    def file_header(self) -> bytes:
        keywords = [f"{key} {self.texts[0][key]}" for key in FILE_KEYS if key in self.texts[0]]
        lines = [f"SEG-2 {self.path.name}", *keywords]
        cards = [f"C{number:2} {line}" for number, line in enumerate(lines, 1)] + [""] * (CARDS - len(lines))
        start = np.frombuffer(write_text(cards).ljust(h.FILE_HEADER, b"\0"), np.uint8)[None].copy()
        values = {Binary.FORMAT: IEEE, Binary.MAJOR: 2, Binary.MEASUREMENT: 2 if self._unit == "FEET" else 1}
        time_axis = {Binary.EXACT_INTERVAL: self.interval, Binary.EXACT_SAMPLES: len(self.traces[0])}
        for field, value in (time_axis | values).items():
            field.write(start, value)
        return start.tobytes()

    def headers(self, converts_units: bool) -> np.ndarray:
        headers, ordinals = np.zeros((len(self.traces), h.HEADER), np.uint8), 1 + np.arange(len(self.traces))
        unit = UNITS.get(self._unit, 1.0) if converts_units else 1.0
        source, receiver = (unit * self.numbers(f"{kind}_LOCATION", count=3) for kind in ("SOURCE", "RECEIVER"))
        (channels,), (source_station,) = self.numbers("CHANNEL_NUMBER"), self.numbers("SOURCE_STATION_NUMBER")
        plain = {
            h.SEQUENCE_IN_LINE: ordinals,
            h.CHANNEL: channels if channels.all() and len(set(channels)) == len(channels) else ordinals,
            h.SHOT_POINT: source_station,
            h.CODE: np.array([CODES.get(str(texts.get("TRACE_TYPE")).upper(), 1) for texts in self.texts]),
            h.VERTICAL_STACK: self.numbers("STACK")[0],
            h.OFFSET: np.hypot(*(receiver - source)[:2]),
            h.SAMPLES: np.array(len(self.traces[0])),
            h.INTERVAL: np.array(self.interval),
        }
        for field, values in plain.items():
            field.write(headers, values)
        (delay,), (receiver_station,) = self.numbers("DELAY"), self.numbers("RECEIVER_STATION_NUMBER")
        sharing_a_scalar = {
            h.SCALAR: dict(zip(h.COORDINATES, (*source[:2], *receiver[:2]), strict=True)),
            h.HEIGHT_SCALAR: {h.SOURCE_ELEVATION: source[2], h.RECEIVER_ELEVATION: receiver[2]},
            h.TIME_SCALAR: {h.DELAY: 1000 * delay},
            h.POINT_SCALAR: {h.STACK_POINT: source_station, h.RECEIVER_STATION: receiver_station},
        }
        for scalar, group in sharing_a_scalar.items():
            h.write_scaled(headers, scalar, group, h.best_scalars(np.concatenate([*group.values()]), next(iter(group))))
        return headers

    @property
    def _unit(self) -> str:
        return str(self.texts[0].get("UNITS", "")).upper()


def _read_stream(path: Path) -> Any:
    try:
        from obspy.io.seg2.seg2 import SEG2
    except ImportError:
        raise InputError(f"{path} is SEG-2, which needs ObsPy. Install it with pip install 'seispipe[seg2]'.") from None
    content = path.read_bytes()
    _check_blocks(path, content)
    # ObsPy fails on a date that is not day first, and no date is needed. A keyword that it does not know is kept.
    content = content[: 1 << 17].replace(b"ACQUISITION_TIME", b"ACQUISITION_HOUR", 1) + content[1 << 17 :]
    try:
        return SEG2().read_file(BytesIO(content))
    except Exception as error:  # its own, and those of the parts that it unpacks with
        raise InputError(f"{path} is damaged SEG-2 ({type(error).__name__}). Copy it again, or leave it out.") from None


def _check_blocks(path: Path, content: bytes) -> None:
    """Refuse cut or overlapping blocks: ObsPy would shorten a cut trace, and read a block once for each pointer."""
    order = "little" if content[0] == 0x55 else "big"

    def number(start: int, size: int) -> int:
        return int.from_bytes(content[start : start + size], order)  # type: ignore[arg-type]

    end = 0
    for start in sorted(number(32 + 4 * trace, 4) for trace in range(number(6, 2))):
        width = {1: 2, 3: 2.5, 5: 8}.get(number(start + 12, 1), 4)
        is_apart, end = start >= end, start + max(number(start + 2, 2), 32) + int(width * number(start + 8, 4))
        if not is_apart or end > len(content) or number(start + 2, 2) < 32 or not number(start + 8, 4):
            raise InputError(f"{path} is truncated or damaged SEG-2. Copy it again, or leave it out.")
