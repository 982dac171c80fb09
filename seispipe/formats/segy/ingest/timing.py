"""The one time axis that all traces share."""

from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy.headers import LARGEST_SIGNED, LARGEST_UNSIGNED
from seispipe.formats.segy.read.framing import MOST_SAMPLES
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable


@dataclass(frozen=True)
class TimeAxis:
    """An even time axis, with `start` and `interval` in milliseconds."""

    start: float
    interval: float
    samples: int

    @property
    def seconds(self) -> np.ndarray:
        return np.round((self.start + self.interval * np.arange(self.samples)) / 1000, 15)

    @property
    def end(self) -> float:
        return self.start + self.interval * (self.samples - 1)

    def __str__(self) -> str:
        return f"{self.samples:,} samples at {self.interval:g} ms, from {self.start:g} to {self.end:g} ms"


def intervals(reader: Reader, table: HeaderTable, warnings: list[str]) -> np.ndarray:
    """Return each trace's sample interval in milliseconds, or 0 where no header gives one."""
    if reader.options.sample_interval:
        return np.broadcast_to(reader.options.sample_interval, reader.traces)
    found = np.where((table.interval > 1e-6) & (table.interval < 1e9), table.interval, 0)
    for (file, stretch), start in zip(reader.stretches, reader.starts, strict=False):
        own = found[start : start + stretch.traces]
        usual = float(np.median(own[own > 0])) if own.any() else 0.0
        # A value past the signed range may be a negative one, which writers use for "unknown".
        may_be_negative = 0 < usual <= LARGEST_SIGNED < file.interval <= LARGEST_UNSIGNED
        chosen = usual if not file.interval or may_be_negative else file.interval
        # Two bytes cannot hold a fraction, or more than 65,535, so a difference from such a value means nothing.
        if file.interval and usual and abs(usual - file.interval) >= 1 and file.interval <= LARGEST_UNSIGNED:
            warnings.append(
                f"{file.path}: the binary header gives a sample interval of {file.interval / 1000:g} ms, and the "
                f"trace headers {usual / 1000:g} ms. {chosen / 1000:g} ms was used; --sample-interval overrides it."
            )
        own[(own == usual) | (own == 0)] = chosen
    return found / 1000


def common_time_axis(reader: Reader, table: HeaderTable, live: np.ndarray, warnings: list[str]) -> TimeAxis:
    """Return the time axis of the traces whose numbers are in `live`, or refuse them if they share none."""
    interval = _common_interval(reader, intervals(reader, table, warnings)[live], live)
    starts, lengths = table.delay[live], reader.lengths(live)
    first = TimeAxis(float(starts[0]), interval, int(lengths[0]))
    shifts = (starts - first.start) / interval
    if (between := np.abs(shifts - np.rint(shifts)) > 0.01).any():
        other = int(between.argmax())
        raise InputError(
            f"{reader.locate(live[other])} starts at {starts[other]:g} ms (bytes 109-110), and "
            f"{reader.locate(live[0])} at {first.start:g} ms. That is not a whole number of {interval:g} ms samples "
            "apart. Shift the traces to one start time first."
        )
    begins = np.rint(shifts)
    ends = begins + lengths
    axis = first
    if span := reader.options.time_range:
        low, high = (np.array(span) - first.start) / interval
        low, high = max(np.ceil(low - 1e-6), begins.min()), min(np.floor(high + 1e-6) + 1, ends.max())
        axis = TimeAxis(first.start + low * interval, interval, int(max(high - low, 0)))
        if short := np.count_nonzero((begins > low) | (ends < high)):
            warnings.append(f"{short:,} traces do not span all of --time-range, and were padded with zeros.")
    elif (differs := (begins != 0) | (lengths != first.samples)).any():
        other = int(differs.argmax())
        shared = first.start + interval * np.array([begins.max(), ends.min() - 1])
        whole = first.start + interval * np.array([begins.min(), ends.max() - 1])
        keep = f"--time-range={shared[0]:g},{shared[1]:g} to keep the times that all traces have, or "
        keep = keep if shared[0] < shared[1] else ""
        raise InputError(
            f"{reader.locate(live[other])} has {TimeAxis(starts[other], interval, lengths[other])}, but "
            f"{reader.locate(live[0])} has {first}. Traces must agree on their delay and sample count. Pass "
            f"{keep}--time-range={whole[0]:g},{whole[1]:g} to pad with zeros."
        )
    if not 2 <= axis.samples <= MOST_SAMPLES:
        where = f" in --time-range (they have {first})" if span else ""
        raise InputError(
            f"{reader.name}: the traces have {axis.samples:,} samples{where}. A survey needs 2 to {MOST_SAMPLES:,}."
        )
    return axis


def _common_interval(reader: Reader, each: np.ndarray, live: np.ndarray) -> float:
    if not each.all():
        raise InputError(
            f"{reader.locate(live[each.argmin()])}: no sample interval is given, in the binary header (bytes "
            "3217-3218) or the trace header (bytes 117-118). Pass it in milliseconds, such as --sample-interval 4."
        )
    if (differs := np.abs(each - each[0]) > 1e-6 * each[0]).any():
        other = int(differs.argmax())
        raise InputError(
            f"{reader.locate(live[other])} has a sample interval of {each[other]:g} ms, but "
            f"{reader.locate(live[0])} has {each[0]:g} ms. Resample them to one interval; or if only a header is "
            "wrong, pass the right one as --sample-interval."
        )
    return float(each[0])


def stale_counts(reader: Reader, table: HeaderTable) -> list[str]:
    """Return warnings for files whose trace headers give another sample count than the traces have."""
    warnings = []
    for (file, stretch), start in zip(reader.stretches, reader.starts, strict=False):
        stated = table.count[start : start + stretch.traces]
        if len(stale := stated[(stated != 0) & (stated != stretch.samples)]) and stretch.samples <= LARGEST_UNSIGNED:
            warnings.append(
                f"{file.path}: {len(stale):,} trace headers give a sample count of {stale[0]:,} (bytes 115-116), but "
                f"the binary header and the file's size give {stretch.samples:,}, which was used."
            )
    return warnings
