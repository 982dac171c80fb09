"""Large SEG-Y files for the benchmarks, written a shot at a time."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.export.file_header import Clock
from seispipe.formats.segy.samples import IEEE, encode
from seispipe.formats.segy.text import write_text
from seispipe.geometry.grid import Frame

MAP = Frame(512_340 + 6_123_450j, bearing=63.4)


def write_shots(path: Path, shots: Iterable[tuple[complex, np.ndarray, np.ndarray]], code: int = IEEE) -> None:
    """Each shot is its source, its receivers and its traces at 4 ms, with positions as x + iy on a grid."""
    with path.open("wb") as file:
        last, data = None, np.empty(0)
        for record, (source, receivers, traces) in enumerate(shots, 1):
            clock = Clock(0, 4000, traces.shape[1])
            if record == 1:
                file.write(_file_header(clock, code))
            if traces is not last:
                last, data = traces, encode(traces, code, ">")
            headers = np.zeros((len(traces), h.HEADER), np.uint8)
            source, receivers = 100 * MAP.to_map(source), 100 * MAP.to_map(receivers)
            values = (
                record,
                1 + np.arange(len(traces)),
                1,
                -100,
                source.real,
                source.imag,
                receivers.real,
                receivers.imag,
            )
            for field, value in zip((h.RECORD, h.CHANNEL, h.CODE, h.SCALAR, *h.COORDINATES), values, strict=True):
                field.write(headers, value)
            clock.stamp(headers)
            file.write(np.concatenate([headers, data], axis=1).data)


def _file_header(clock: Clock, code: int) -> bytes:
    start = np.frombuffer(write_text([""] * 40).ljust(h.FILE_HEADER, b"\0"), np.uint8)[None].copy()
    values = {h.Binary.INTERVAL: clock.interval, h.Binary.SAMPLES: clock.samples, h.Binary.FORMAT: code}
    for field, value in values.items():
        field.write(start, value)
    return start.tobytes()
