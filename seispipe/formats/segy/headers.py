"""Fields of the trace header and the binary header. Bytes are counted from 1, as in the standard."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

HEADER = 240
TEXT = 3200
FILE_HEADER = 3600
# The limits of a two-byte field.
LARGEST_UNSIGNED, LARGEST_SIGNED = 65535, 32767
# From the plainest to the finest, and then those for large values.
SCALARS = (1, -10, -100, -1000, -10000, 10, 100, 1000, 10000)


class Field(NamedTuple):
    byte: int
    kind: str

    @property
    def size(self) -> int:
        return int(self.kind[1])

    @property
    def span(self) -> slice:
        return slice(self.byte - 1, self.byte - 1 + self.size)

    def __str__(self) -> str:
        return f"{self.byte}-{self.byte + self.size - 1}"

    def overlaps(self, other: "Field") -> bool:
        return self.byte < other.byte + other.size and other.byte < self.byte + self.size

    def read(self, headers: np.ndarray, order: str = ">") -> np.ndarray:
        """Return this field of each row of bytes."""
        values = headers[..., self.span].view(order + self.kind)[..., 0]
        return values.astype(np.float64 if self.kind[0] == "f" else np.int64)

    def write(self, headers: np.ndarray, values: np.ndarray | float, rows: np.ndarray | slice = slice(None)) -> None:
        """Set this field, big-endian, in some rows of bytes. A whole number too large for it is written as 0."""
        values = np.asarray(values)
        if self.kind[0] != "f":
            limits = np.iinfo(self.kind)
            values = np.where((values >= limits.min) & (values <= limits.max), np.rint(values), 0)
        headers[rows, self.span] = values.astype(">" + self.kind).reshape(-1, 1).view(np.uint8)


SEQUENCE_IN_LINE, SEQUENCE_IN_FILE = Field(1, "i4"), Field(5, "i4")
RECORD, CHANNEL, SHOT_POINT, CDP = Field(9, "i4"), Field(13, "i4"), Field(17, "i4"), Field(21, "i4")
NUMBER_IN_CDP, CODE, OFFSET = Field(25, "i4"), Field(29, "i2"), Field(37, "i4")
SOURCE_HEIGHTS = Field(45, "i4"), Field(49, "i4"), Field(57, "i4"), Field(61, "i4")
RECEIVER_HEIGHTS = Field(41, "i4"), Field(53, "i4"), Field(65, "i4")
HEIGHT_SCALAR, SCALAR, UNITS = Field(69, "i2"), Field(71, "i2"), Field(89, "i2")
COORDINATES = Field(73, "i4"), Field(77, "i4"), Field(81, "i4"), Field(85, "i4")
COORDINATE_NAMES = "source_x", "source_y", "receiver_x", "receiver_y"
DELAY, SAMPLES, INTERVAL, TIME_SCALAR = Field(109, "i2"), Field(115, "u2"), Field(117, "u2"), Field(215, "i2")
MIDPOINT = Field(181, "i4"), Field(185, "i4")
INLINE, CROSSLINE, STACK_POINT = Field(189, "i4"), Field(193, "i4"), Field(197, "i4")
RECEIVER_ELEVATION, (SOURCE_ELEVATION, SOURCE_DEPTH) = RECEIVER_HEIGHTS[0], SOURCE_HEIGHTS[:2]
# Uphole times, statics, lags, the delay and the mute, which share the time scalar.
TIMES = tuple(Field(byte, "i2") for byte in range(95, 115, 2))
(SOURCE_UPHOLE, RECEIVER_UPHOLE), STATICS = TIMES[:2], TIMES[2:5]
MUTE_START, MUTE_END = TIMES[-2:]
(SOURCE_DATUM, SOURCE_WATER_DEPTH), (RECEIVER_DATUM, RECEIVER_WATER_DEPTH) = SOURCE_HEIGHTS[2:], RECEIVER_HEIGHTS[1:]
# The day of the year, the hour, the minute and the second.
YEAR, CLOCK = Field(157, "i2"), tuple(Field(byte, "i2") for byte in range(159, 167, 2))
VERTICAL_STACK, DATA_USE, CORRELATED = Field(31, "i2"), Field(35, "i2"), Field(125, "i2")
GAIN_TYPE, GAIN, WEIGHTING = Field(119, "i2"), Field(121, "i2"), Field(169, "i2")
SAMPLE_UNIT, TRANSDUCTION, TRANSDUCTION_POWER = Field(203, "i2"), Field(205, "i4"), Field(209, "i2")
# The standard has no place for the receiver's station or for the lines, which here share the shot point's scalar. It
# assigns the lines' bytes to the source's direction and strength, which few files state.
POINT_SCALAR, RECEIVER_STATION = Field(201, "i2"), Field(233, "i4")
SOURCE_LINE, RECEIVER_LINE = Field(221, "i4"), Field(225, "i4")
# Each scalar but the coordinates', with the fields whose values depend on it.
SCALED_BY = {
    HEIGHT_SCALAR: (*SOURCE_HEIGHTS, *RECEIVER_HEIGHTS),
    TIME_SCALAR: TIMES,
    POINT_SCALAR: (STACK_POINT, SOURCE_LINE, RECEIVER_LINE, RECEIVER_STATION),
}
# Revision 2 may put the header's own name in the bytes that were free.
HEADER_NAME = slice(232, 240)
# What Seismic Unix has from byte 181 on, in place of the standard's fields.
SU_INTERVAL, SU_START, SU_TRACES, SU_OWN = Field(181, "f4"), Field(185, "f4"), Field(205, "i4"), slice(180, 216)

# Revision 2's first extension header, which follows the standard one. What is not zero there overrides.
EXACT_COORDINATES = tuple(Field(HEADER + byte, "f8") for byte in (97, 105, 113, 121))
EXACT_SAMPLES, EXACT_INTERVAL = Field(HEADER + 137, "u4"), Field(HEADER + 145, "f8")


class Binary:
    """Fields of the binary header, by their place in the file."""

    TRACES_PER_SHOT, AUXILIARY_PER_SHOT = Field(3213, "i2"), Field(3215, "i2")
    INTERVAL, SAMPLES, FORMAT = Field(3217, "u2"), Field(3221, "u2"), Field(3225, "i2")
    FOLD, SORTING, MEASUREMENT = Field(3227, "i2"), Field(3229, "i2"), Field(3255, "i2")
    POLARITY, VIBRATORY_POLARITY = Field(3257, "i2"), Field(3259, "i2")
    EXACT_SAMPLES, EXACT_INTERVAL, BYTE_ORDER = Field(3269, "i4"), Field(3273, "f8"), Field(3297, "u4")
    MAJOR, MINOR, FIXED_LENGTH = Field(3501, "u1"), Field(3502, "u1"), Field(3503, "i2")
    EXTENDED_TEXTS, EXTENSIONS, EXTENSIONS_2_0 = Field(3505, "i2"), Field(3507, "u2"), Field(3507, "i4")
    TRACES, FIRST_TRACE, TRAILERS = Field(3513, "i8"), Field(3521, "i8"), Field(3529, "i4")


def _fields(*runs: tuple[int, int]) -> list[Field]:
    """Return consecutive integer fields, from runs of (size, count)."""
    sizes = [size for size, count in runs for _ in range(count)]
    return [Field(1 + sum(sizes[:index]), f"i{size}") for index, size in enumerate(sizes)]


_SHARED = (4, 7), (2, 4), (4, 8), (2, 2), (4, 4), (2, 46)
TRACE_FIELDS = _fields(*_SHARED, (4, 5), (2, 2), (4, 1), (2, 8), (4, 1), (2, 2), (4, 2))
SU_FIELDS = _fields(*_SHARED, (4, 7), (2, 16))
BINARY_FIELDS = _fields((4, 3), (2, 24))

NAMES = {
    1: "trace number in line", 5: "trace number in file", 9: "field record", 13: "channel", 17: "source point",
    21: "CDP", 25: "trace number in CDP", 29: "trace code", 31: "vertical stack", 33: "horizontal stack",
    35: "data use", 37: "offset", 41: "receiver elevation", 45: "source elevation", 49: "source depth",
    53: "receiver datum", 57: "source datum", 61: "water depth at source", 65: "water depth at receiver",
    69: "elevation scalar", 71: "coordinate scalar", 73: "source x", 77: "source y", 81: "receiver x",
    85: "receiver y", 89: "coordinate units", 95: "source uphole time", 97: "receiver uphole time",
    99: "source static", 101: "receiver static", 103: "total static", 109: "delay", 111: "mute start",
    113: "mute end", 115: "sample count", 117: "sample interval", 121: "instrument gain", 125: "correlated",
    157: "year", 159: "day", 161: "hour",
    163: "minute", 165: "second", 169: "trace weighting", 181: "CDP x", 185: "CDP y", 189: "inline",
    193: "crossline", 197: "shot point", 201: "shot point scalar", 203: "sample unit", 215: "time scalar",
}  # fmt: skip


def field_at(byte: int) -> Field:
    """Return the standard's trace header field that starts at this byte."""
    return next(field for field in TRACE_FIELDS if field.byte == byte)


def named(field: Field) -> str:
    """Return a field's name and bytes, for messages."""
    return f"the {NAMES[field.byte]} (bytes {field})" if field.byte in NAMES else f"bytes {field}"


def is_named(headers: np.ndarray) -> np.ndarray:
    return np.isin(headers[:, HEADER_NAME].view("S8")[:, 0], [b"SEG00000", "SEG00000".encode("cp037")])


def coordinate_fields(places: Mapping[str, int]) -> dict[str, Field]:
    """Return the fields of some coordinates, or of their scalar, given the first byte of each."""
    return {name: Field(byte, "i2" if name == "scalar" else "i4") for name, byte in places.items()}


def swapped(headers: np.ndarray, fields: Iterable[Field]) -> np.ndarray:
    """Return rows of bytes with each field in the other byte order. Where fields overlap, the later one holds."""
    order = np.arange(headers.shape[-1])
    for field in fields:
        order[field.span] = np.arange(field.byte - 1, field.byte - 1 + field.size)[::-1]
    return np.ascontiguousarray(headers[..., order])


def scaled(values: np.ndarray, scalar: np.ndarray | int) -> np.ndarray:
    """Apply a SEG-Y scalar: a positive one multiplies, a negative one divides, and zero counts as one."""
    return values * np.maximum(scalar, 1.0) / np.maximum(np.negative(scalar), 1.0)


def unscaled(values: np.ndarray, scalar: np.ndarray | int) -> np.ndarray:
    return scaled(values, np.negative(scalar))


def best_scalars(values: np.ndarray, field: Field, scalars: Iterable[int] = SCALARS) -> np.ndarray:
    """Return a scalar for each row of values: the first that holds them exactly, or else the most precise."""
    choices, errors = np.array(list(scalars)), []
    for scalar in choices.tolist():
        whole = np.rint(unscaled(values, scalar))
        stated = scaled(np.where(np.abs(whole) <= np.iinfo(field.kind).max, whole, 0), scalar)
        errors.append(np.abs(stated - values).max(axis=-1).round(6))
    return choices[np.argmin(errors, axis=0)]


def write_scaled(headers: np.ndarray, scalar: Field, values: Mapping[Field, np.ndarray], chosen: np.ndarray) -> None:
    scalar.write(headers, chosen)
    for field, column in values.items():
        field.write(headers, unscaled(column, chosen))
