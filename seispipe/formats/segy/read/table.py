"""One pass over the files, for the few facts about each trace that decide where it goes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.options import STACK_BYTES
from seispipe.formats.segy.read.reader import Reader, TraceBatch
from seispipe.formats.segy.samples import FIXED_POINT, decode
from seispipe.progress import Progress, unreported

PLAIN_CODES, DEAD_CODES = (0, 1), (2, 3)
DEAD = 2
# Pressure, the three components and their rotations, and the rotational sensors.
COMPONENT_CODES = (*range(11, 18), 39, 40, 41)
# Fields that few files fill in. Their columns take no memory until one does.
FURTHER_FIELDS = (
    *(h.SHOT_POINT, h.RECEIVER_STATION, h.POINT_SCALAR, h.DATA_USE, h.CORRELATED, h.SAMPLE_UNIT),
    *(h.INLINE, h.CROSSLINE, h.CDP, h.NUMBER_IN_CDP, h.OFFSET),
    *(h.WEIGHTING, h.GAIN_TYPE, h.GAIN, h.VERTICAL_STACK, h.TRANSDUCTION, h.TRANSDUCTION_POWER),
)
GEOMETRY_FIELDS = *h.CLOCK, h.SOURCE_LINE, h.RECEIVER_LINE


@dataclass
class HeaderTable:
    """The header values that place the traces, a row for each. Positions are complex, in the file's unit; `delay` is in
    milliseconds. `interval`, in microseconds, and `count` are what the trace's own header says. `blank` traces are all
    zero or NaN. `further` has some more fields, as they stand."""

    sources: np.ndarray
    receivers: np.ndarray
    record: np.ndarray
    channel: np.ndarray
    scalar: np.ndarray
    offset: np.ndarray
    code: np.ndarray
    units: np.ndarray
    delay: np.ndarray
    interval: np.ndarray
    count: np.ndarray
    blank: np.ndarray
    further: dict[h.Field, np.ndarray]

    @classmethod
    def scan(cls, reader: Reader, progress: Progress = unreported) -> "HeaderTable":
        kinds = "c16", "c16", "i4", "i4", "i2", "i4", "i2", "i2", "f8", "f8", "u2", "?"
        selected = [h.field_at(selection.byte) for selection in reader.options.selections]
        selected += GEOMETRY_FIELDS if reader.options.geometry else ()
        selected += [h.Field(byte, "i4") for name, byte in reader.options.byte.items() if name in STACK_BYTES]
        further = {field: np.zeros(reader.traces, field.kind) for field in (*FURTHER_FIELDS, *selected)}
        columns: list[Any] = [*(np.zeros(reader.traces, kind) for kind in kinds), further]
        table = cls(*columns)
        done = 0
        for batch in reader.everything():
            table._add_batch(reader, batch)
            done += len(batch.raw)
            progress("Reading headers", done, reader.traces)
        return table

    def by_code(self, wanted: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Return masks of the traces whose code says seismic, or is the `wanted` one, and of those marked dead."""
        seismic = np.isin(self.code, PLAIN_CODES + COMPONENT_CODES) if wanted is None else self.code == wanted
        return seismic, np.isin(self.code, DEAD_CODES)

    def _add_batch(self, reader: Reader, batch: TraceBatch) -> None:
        headers, order, rows = np.ascontiguousarray(batch.headers), batch.file.order, batch.rows
        plain = (self.record, h.RECORD), (self.offset, h.OFFSET), (self.code, h.CODE), (self.units, h.UNITS)
        for column, field in (*plain, (self.channel, h.CHANNEL), (self.interval, h.INTERVAL), (self.count, h.SAMPLES)):
            column[rows] = field.read(headers, order)
        self.delay[rows] = h.scaled(h.DELAY.read(headers, order), _time_scalar(batch, headers))
        if batch.file.is_su:
            _take_su_axis(headers, order, self.interval[rows], self.delay[rows])
        for field, column in self.further.items():
            if (values := field.read(headers, order)).any():
                column[rows] = values
        options = reader.options
        scalar = reader.fields["scalar"].read(headers, order) if options.scalar is None else options.scalar
        extended, self.scalar[rows] = _has_first_extension(headers), scalar
        columns = self.sources.real, self.sources.imag, self.receivers.real, self.receivers.imag
        for column, name, exact in zip(columns, h.COORDINATE_NAMES, h.EXACT_COORDINATES, strict=True):
            column[rows] = h.scaled(reader.fields[name].read(headers, order), scalar)
            if extended is not None and name not in options.byte:
                _override(column[rows], exact.read(headers, order), extended)
        if extended is not None:
            _override(self.interval[rows], h.EXACT_INTERVAL.read(headers, order), extended)
        if batch.file.code != FIXED_POINT:
            self.blank[rows] = _blank(batch)


def _time_scalar(batch: TraceBatch, headers: np.ndarray) -> np.ndarray | int:
    """Return the time scalars. Before revision 1 the bytes were the writer's own, so only a power of ten counts."""
    if batch.file.is_su:
        return 1
    scalar = h.TIME_SCALAR.read(headers, batch.file.order)
    if batch.file.revision[0] or not scalar.any():
        return scalar
    return np.where(np.isin(scalar, h.SCALARS), scalar, 1)


def _take_su_axis(headers: np.ndarray, order: str, interval: np.ndarray, delay: np.ndarray) -> None:
    """Take Seismic Unix's finer time axis from d1 and f1. Converted files have midpoints there, so d1 must fit."""
    with np.errstate(invalid="ignore"):
        step, start = 1e6 * h.SU_INTERVAL.read(headers, order), 1e3 * h.SU_START.read(headers, order)
    if (fits := (step > 0.01) & np.where(interval > 0, np.abs(step - interval) < 1, step < 1e7)).any():
        interval[fits] = _to_six_digits(step[fits])
        fits &= (np.abs(start) < 1e7) & ((delay == 0) | ((np.abs(start - delay) < 1) & (start != 0)))
        delay[fits] = _to_six_digits(start[fits])


def _to_six_digits(values: np.ndarray) -> np.ndarray:
    """Round to six digits, which is what single precision keeps of a number that someone typed."""
    found, place = np.unique(values, return_inverse=True)
    return np.array([float(f"{value:.6g}") for value in found])[place]


def _has_first_extension(headers: np.ndarray) -> np.ndarray | None:
    """Return which traces have the standard's first extension header, known by its name or by having none."""
    if headers.shape[1] == h.HEADER:
        return None
    names = headers[:, 2 * h.HEADER - 8 : 2 * h.HEADER].view("S8")[:, 0]
    return np.isin(names, [b"", b"SEG00001", "SEG00001".encode("cp037")])


def _override(column: np.ndarray, exact: np.ndarray, extended: np.ndarray) -> None:
    with np.errstate(invalid="ignore"):
        np.copyto(column, exact, where=extended & (exact != 0))


def _blank(batch: TraceBatch) -> np.ndarray:
    """Return which traces are all zero or NaN. A few samples clear nearly all, so only the rest are decoded whole."""
    width = batch.file.framing.width
    middle = batch.data.shape[1] // width // 2 * width
    blank = ~_has_signal(decode(batch.data[:, middle : middle + 4 * width], batch.file.code, batch.file.sample_order))
    if blank.any():
        blank[blank] = ~_has_signal(batch.samples(blank))
    return blank


def _has_signal(samples: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (np.abs(samples) > 0).any(axis=1)
