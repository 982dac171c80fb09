"""The text and binary header of an exported file, and its time axis as headers can state it."""

from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.outgoing import BY_MIDPOINT, Shots
from seispipe.formats.segy.headers import LARGEST_SIGNED, LARGEST_UNSIGNED, Binary
from seispipe.formats.segy.read.file import IN_ORDER
from seispipe.formats.segy.text import write_text

DELAY_SCALARS = (0, -10, -100, -1000, -10000, 10, 100, 1000, 10000)


@dataclass(frozen=True)
class Clock:
    """A time axis for headers: the `delay` in ms, the `scalars` that it may have, and the `interval` in µs."""

    delay: float
    interval: float
    samples: int
    scalars: tuple[int, ...] = DELAY_SCALARS

    @classmethod
    def of(cls, time: np.ndarray, su: bool, name: str) -> "Clock":
        start, step = float(time[0]), (float(time[-1]) - float(time[0])) / (len(time) - 1)
        # Times in single precision are only near to whole microseconds.
        interval = round(1e6 * step) if abs(1e6 * step - round(1e6 * step)) < step else 1e6 * step
        clock = cls(1000 * start, interval, len(time), (0,) if su else DELAY_SCALARS)
        if su and not (clock.fits_revision_1 and clock.delay_error < 1e-3):
            raise InputError(
                f"{name} has {len(time):,} samples at {1000 * step:g} ms from {clock.delay:g} ms, which a Seismic Unix "
                "header cannot state. Export to a .sgy file."
            )
        return clock

    @property
    def fits_revision_1(self) -> bool:
        return self.samples <= LARGEST_UNSIGNED and self.interval <= LARGEST_UNSIGNED and self.interval % 1 == 0

    @property
    def delay_error(self) -> float:
        """The least error, in samples, with which a header can state the delay."""
        return self._error(min(self.scalars, key=self._error))

    def _error(self, scalar: int) -> float:
        stated = np.rint(h.unscaled(np.array(self.delay), scalar))
        stated = np.where(abs(stated) <= LARGEST_SIGNED, stated, 0)
        return round(float(abs(h.scaled(stated, scalar) - self.delay)) * 1000 / self.interval, 4)

    def stamp(self, headers: np.ndarray) -> int:
        """Write this time axis into trace headers, and count those whose other times had to be rounded for it.

        Those times share the delay's scalar, so they are written again wherever that changes.
        """
        h.SAMPLES.write(headers, self.samples)
        h.INTERVAL.write(headers, self.interval)
        scalar = h.TIME_SCALAR.read(headers)
        is_right = np.abs(h.scaled(h.DELAY.read(headers), scalar) - self.delay) < 1e-7 * self.interval
        # Before revision 1 the scalar's bytes were the writer's own.
        is_scalar = np.isin(scalar, (0, -1, *h.SCALARS)) | (is_right & (self.delay != 0))
        may_stay = np.abs(scalar) <= 1 if len(self.scalars) == 1 else is_scalar
        has_times = headers[:, h.TIMES[0].span.start : h.TIMES[-1].span.stop].any(axis=1)
        if not (wrong := ~is_right | (has_times & ~may_stay)).any():
            return 0
        rows, scalar = headers[wrong], np.where(is_scalar, scalar, 1)[wrong]
        times = {field: h.scaled(field.read(rows), scalar) for field in h.TIMES}
        times[h.DELAY] = np.full(len(rows), self.delay)
        stating_the_delay = [each for each in self.scalars if self._error(each) <= self.delay_error]
        chosen = h.best_scalars(np.transpose([*times.values()]), h.DELAY, stating_the_delay)
        h.write_scaled(rows, h.TIME_SCALAR, times, chosen)
        headers[wrong] = rows
        errors = [np.abs(h.scaled(field.read(rows), chosen) - times[field]) for field in h.TIMES if field != h.DELAY]
        return int(np.sum(np.max(errors, axis=0) > 1e-6))


def file_header(cards: list[str], original: bytes, clock: Clock, code: int, shots: Shots) -> bytes:
    """Return the text and binary header. `original` is the start of the input's binary header, if any."""
    start = np.zeros((1, h.FILE_HEADER), np.uint8)
    start[0, : h.TEXT + len(original)] = np.frombuffer(write_text(cards) + original, np.uint8)
    values = {
        Binary.TRACES_PER_SHOT: shots.channels,
        Binary.AUXILIARY_PER_SHOT: 0,
        Binary.INTERVAL: clock.interval,
        Binary.SAMPLES: clock.samples,
        Binary.FORMAT: code,
        Binary.SORTING: shots.sorting,
        Binary.MEASUREMENT: 2 if shots.locator.frame.unit != 1 else 1,
        Binary.MAJOR: 1,
        Binary.FIXED_LENGTH: 1,
    }
    if shots.sorting == BY_MIDPOINT:
        values[Binary.FOLD] = shots.channels
    if shots.is_cube and original:
        for field in (Binary.TRACES_PER_SHOT, Binary.SORTING, Binary.FOLD, Binary.MEASUREMENT):
            values.pop(field, None)
    if not clock.fits_revision_1:
        values |= {Binary.MAJOR: 2, Binary.BYTE_ORDER: IN_ORDER}
        values |= {Binary.EXACT_SAMPLES: clock.samples, Binary.EXACT_INTERVAL: clock.interval}
    for field, value in values.items():
        field.write(start, value)
    return start.tobytes()
