"""Channel numbers that start again on each cable or receiver line of a shot."""

from dataclasses import dataclass

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.extras import Extras
from seispipe.geometry.table.positions import group_numbers, ordinals

# No channel number is this large.
CABLE = 1 << 32
# These tell a shot's traces apart too, but change from shot to shot.
NO_CABLE_NUMBERS = (
    *(h.SEQUENCE_IN_LINE, h.SEQUENCE_IN_FILE, h.CDP, h.NUMBER_IN_CDP, h.OFFSET, h.INLINE, h.CROSSLINE),
    *(*h.COORDINATES, *h.MIDPOINT),
)


@dataclass(frozen=True)
class Cables:
    """The cables of a survey whose shots have each channel number several times. A `field` may number them."""

    field: h.Field | None

    @classmethod
    def of(cls, extras: Extras) -> "Cables | None":
        """Return None where each channel of a shot has a number of its own, or none has any."""
        rows = extras.chunk(0)
        channels = h.CHANNEL.read(rows.headers)
        channel = group_numbers(rows.sources.real, rows.sources.imag, h.RECORD.read(rows.headers), channels)
        counts = np.bincount(channel)
        if channels.min() < 1 or not np.ptp(channels) or np.mean(counts[channel] > 1) < 0.5:
            return None
        values = {field: field.read(rows.headers) for field in h.TRACE_FIELDS if field not in NO_CABLE_NUMBERS}
        sizes = {field: len(np.unique(column)) for field, column in values.items()}
        numbering = (field for field in sorted(sizes, key=sizes.__getitem__) if sizes[field] <= len(channel) / 4)
        telling = (field for field in numbering if sizes[field] > 1 and _are_distinct(channel, values[field]))
        return cls(next(telling, None))

    def slots(self, extras: Extras, shots: np.ndarray, records: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Return each row's channel number, plus `CABLE` for each cable before its own."""
        if not self.field:
            return channels + CABLE * ordinals(group_numbers(shots, records, channels))
        numbers = np.concatenate([self.field.read(extras.chunk(index).headers) for index in extras.chunks()])
        return channels + CABLE * np.unique(numbers, return_inverse=True)[1]


def _are_distinct(*columns: np.ndarray) -> bool:
    return bool(group_numbers(*columns).max() + 1 == len(columns[0]))
