"""Cutting a file's bytes into traces, and checking the cut against the trace headers."""

from collections import Counter
from dataclasses import dataclass
from io import BytesIO, FileIO
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h

PROBES = 12
# What a count and an interval read as where there are only zeros, or ASCII or EBCDIC spaces.
FILLERS = (0, 0), (0x2020, 0x2020), (0x4040, 0x4040)
MOST_SAMPLES = 10_000_000

Stream = FileIO | BytesIO


class Stretch(NamedTuple):
    """Consecutive traces of one length, from byte `first` on."""

    first: int
    traces: int
    samples: int


@dataclass(frozen=True)
class Framing:
    """A cut of bytes `first` to `end` into traces: each `header` bytes, then `samples` samples of `width` bytes."""

    first: int
    end: int
    samples: int
    width: int
    header: int
    order: str

    def stride(self, samples: int) -> int:
        return self.header + self.width * samples

    @property
    def traces(self) -> int:
        return (self.end - self.first) // self.stride(self.samples)

    @property
    def leftover(self) -> int:
        return (self.end - self.first) % self.stride(self.samples)


def read_bytes(stream: Stream, position: int, count: int) -> np.ndarray:
    """Read `count` bytes from `position`, or fewer where the file ends first."""
    stream.seek(position)
    return np.frombuffer(stream.read(count), np.uint8)


def choose_framing(stream: Stream, framings: list[Framing]) -> Framing:
    """Return the first of the framings that the file bears out best. A size that divides evenly can be chance, so
    headers that recur where a framing expects them count for more."""
    if len(framings) == 1:
        return framings[0]
    return max(framings, key=lambda framing: _score_framing(stream, framing))


def is_exact(stream: Stream, framing: Framing) -> bool:
    """Tell whether trace headers recur where the framing expects them, and give its sample count."""
    confirmed, _, has_count, has_traces = _score_framing(stream, framing)
    # Probes that are spread evenly may all land on headers by chance, but neighbours do not.
    return confirmed and has_count and has_traces and len(set(_probe(stream, framing)[:3])) == 1


def _score_framing(stream: Stream, framing: Framing) -> tuple[bool, bool, bool, bool]:
    stated = _probe(stream, framing)
    commonest, times = Counter(stated).most_common(1)[0] if stated else ((0, 0), 0)
    recurs = times > 0.75 * len(stated) and commonest not in FILLERS
    confirmed = recurs and (len(stated) > 1 or not framing.leftover)
    return confirmed, not framing.leftover, recurs and commonest[0] == framing.samples, framing.traces > 0


def _probe(stream: Stream, framing: Framing) -> list[tuple[int, int]]:
    """Return the sample count and interval where the framing puts some trace headers, spread over the file."""
    stride = framing.stride(framing.samples)
    headers = framing.traces + (framing.leftover >= h.HEADER)
    chosen = {*range(min(headers, 3)), *(headers * part // PROBES for part in range(PROBES) if headers)}
    return [_count_and_interval(stream, framing.first + index * stride, framing.order) for index in sorted(chosen)]


def _count_and_interval(stream: Stream, position: int, order: str) -> tuple[int, int]:
    stream.seek(position + h.SAMPLES.byte - 1)
    words = stream.read(4)
    endian: Literal["big", "little"] = "big" if order == ">" else "little"
    return int.from_bytes(words[:2], endian), int.from_bytes(words[2:], endian)


def find_stretches(stream: Stream, framing: Framing, path: Path) -> tuple[list[Stretch], str]:
    """Return the whole traces, and how the file is cut short, if it is."""
    if framing.samples > MOST_SAMPLES:
        raise InputError(f"{path} claims {framing.samples:,} samples a trace, and the limit is {MOST_SAMPLES:,}.")
    stretches, leftover = [Stretch(framing.first, framing.traces, framing.samples)], framing.leftover
    if leftover or len(set(_probe(stream, framing))) > 1:
        walked, rest = _walk(stream, framing)
        if rest is not None and (rest == 0 or (leftover and len(walked) > 1)):
            stretches, leftover = walked, rest
    stretches = [stretch for stretch in stretches if stretch.traces]
    if not leftover:
        return stretches, ""
    whole = sum(stretch.traces for stretch in stretches)
    return stretches, f"it holds {whole:,} whole traces, then {leftover:,} bytes of another"


def _walk(stream: Stream, framing: Framing) -> tuple[list[Stretch], int | None]:
    """Step from trace to trace by each one's own sample count. Returns the stretches and the bytes left over, or None
    for those if a step lands on what is not a trace header."""
    stretches: list[Stretch] = []
    position, intervals = framing.first, set()
    while position + framing.header <= framing.end:
        samples, interval = _count_and_interval(stream, position, framing.order)
        intervals.add(interval)
        if not samples or len(intervals) > 2:
            return stretches, None
        if position + framing.stride(samples) > framing.end:
            if len(intervals) > 1:
                return stretches, None
            break
        if stretches and stretches[-1].samples == samples:
            stretches[-1] = stretches[-1]._replace(traces=stretches[-1].traces + 1)
        else:
            stretches.append(Stretch(position, 1, samples))
        position += framing.stride(samples)
    return stretches, framing.end - position
