"""The traces of one or more files, numbered straight through, read in any order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.foreign import is_seg2
from seispipe.formats.segy.options import STANDARD_BYTES, ImportOptions
from seispipe.formats.segy.paths import find_files
from seispipe.formats.segy.read.file import SegyFile, check_samples, open_file, open_seg2
from seispipe.formats.segy.read.framing import Stream, Stretch
from seispipe.formats.segy.samples import decode
from seispipe.formats.segy.seg2.conversion import seg2_files
from seispipe.geometry.units import FOOT

READ_BYTES = 4 << 20


@dataclass(frozen=True)
class TraceBatch:
    """Traces of one length from one file, a row of bytes each. `rows` is their place among those asked for."""

    file: SegyFile
    rows: np.ndarray | slice
    raw: np.ndarray

    @property
    def headers(self) -> np.ndarray:
        """The trace headers with any extension headers, in the file's byte order."""
        return self.raw[:, : self.file.framing.header]

    @property
    def data(self) -> np.ndarray:
        return self.raw[:, self.file.framing.header :]

    def samples(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return decode(self.data[rows], self.file.code, self.file.sample_order)


@dataclass(frozen=True, eq=False)
class Reader:
    files: list[SegyFile]
    options: ImportOptions

    @classmethod
    def open(cls, patterns: Sequence[str], options: ImportOptions, checks_samples: bool = True) -> "Reader":
        paths = find_files(patterns)
        seg2 = seg2_files(list(filter(is_seg2, paths)), converts_units=options.units == "auto")
        files = [open_seg2(seg2[path]) if path in seg2 else open_file(path, options) for path in paths]
        for file in files:
            if file.truncation and not options.allow_truncated:
                raise InputError(
                    f"{file.path} is truncated: {file.truncation}. Copy it again, or pass --allow-truncated to read "
                    "the whole traces."
                )
            if file.truncation:
                file.warnings.append(f"it is truncated: {file.truncation}. The whole traces were read.")
            if checks_samples:
                check_samples(file, options)
        return cls(files, options)

    @property
    def name(self) -> str:
        more = len(self.files) - 1
        return f"{self.files[0].path}" + (f" and {more:,} more file{'s' * (more > 1)}" if more else "")

    @cached_property
    def fields(self) -> dict[str, h.Field]:
        """The header fields that hold the coordinates and their scalar."""
        return h.coordinate_fields(STANDARD_BYTES | self.options.byte)

    @cached_property
    def stretches(self) -> list[tuple[SegyFile, Stretch]]:
        return [(file, stretch) for file in self.files for stretch in file.stretches]

    @cached_property
    def starts(self) -> np.ndarray:
        """The number of each stretch's first trace, and then the count of all."""
        return np.cumsum([0, *(stretch.traces for _, stretch in self.stretches)])

    @property
    def traces(self) -> int:
        return int(self.starts[-1])

    @property
    def keeps_su_headers(self) -> bool:
        """Whether Seismic Unix's own fields are kept. Among SEG-Y files or with a geometry, the standard's win."""
        return all(file.is_su for file in self.files) and not self.options.geometry

    def length_unit(self, stated: float | None = None) -> float:
        """Return the unit of length in metres: the user's, or else one `stated` elsewhere, or else the files'."""
        if self.options.units != "auto":
            return FOOT if self.options.units == "feet" else 1.0
        by_unit = {file.in_feet: file.path for file in self.files if file.stretches}
        if len(by_unit) > 1 and not stated:
            raise InputError(
                f"{by_unit[True]} is in feet (bytes 3255-3256), and {by_unit[False]} is not. Convert one of them; or "
                "if only a header is wrong, pass --units metres or --units feet."
            )
        return stated or (FOOT if True in by_unit else 1.0)

    def stretch_of(self, traces: np.ndarray | int) -> np.ndarray:
        return np.asarray(np.searchsorted(self.starts, traces, "right") - 1)

    def lengths(self, traces: np.ndarray | int) -> np.ndarray:
        return self._lengths[self.stretch_of(traces)]

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.array([stretch.samples for _, stretch in self.stretches], np.int32)

    def file_of(self, trace: int) -> SegyFile:
        return self.stretches[int(self.stretch_of(trace))][0]

    def by_trace(self, fact: Callable[[SegyFile], Any]) -> np.ndarray:
        """Return, for each trace, a fact of its file."""
        return np.repeat([fact(file) for file, _ in self.stretches], np.diff(self.starts))

    def locate(self, trace: int) -> str:
        """Return a trace's file and its number there, counted from 1, for messages."""
        file = self.file_of(trace)
        first = next(start for start, (other, _) in zip(self.starts, self.stretches, strict=False) if other is file)
        return f"{file.path}, trace {trace - first + 1:,}"

    def everything(self) -> Iterator[TraceBatch]:
        """Yield all traces in file order. A batch's bytes are valid until the next is asked for."""
        for start, (file, stretch) in zip(self.starts.tolist(), self.stretches, strict=False):
            stride = file.framing.stride(stretch.samples)
            buffer = np.empty((min(stretch.traces, max(1, READ_BYTES // stride)), stride), np.uint8)
            with file.open() as stream:
                for first in range(0, stretch.traces, len(buffer)):
                    raw = buffer[: stretch.traces - first]
                    _fill(file, stream, stretch.first + first * stride, raw.data.cast("B"))
                    yield TraceBatch(file, slice(start + first, start + first + len(raw)), raw)

    def some(self, traces: np.ndarray) -> Iterator[TraceBatch]:
        """Yield these traces, in file order, with one read for each group of neighbours."""
        order = np.argsort(traces, kind="stable")
        stretch_of = self.stretch_of(traces[order])
        for low, high in pairwise(np.flatnonzero(np.diff(stretch_of, prepend=-1, append=-1))):
            file, stretch = self.stretches[stretch_of[low]]
            stride = file.framing.stride(stretch.samples)
            step = max(1, READ_BYTES // stride)
            with file.open() as stream:
                for rows in (order[first : min(first + step, high)] for first in range(low, high, step)):
                    within = traces[rows] - self.starts[stretch_of[low]]
                    raw = np.empty((len(rows), stride), np.uint8)
                    target, positions = raw.data.cast("B"), (stretch.first + within * stride).tolist()
                    edges = [0, *(1 + np.flatnonzero(np.diff(within) != 1)).tolist(), len(rows)]
                    for first, stop in pairwise(edges):
                        _fill(file, stream, positions[first], target[first * stride : stop * stride])
                    yield TraceBatch(file, rows, raw)

    def headers(self, traces: np.ndarray) -> np.ndarray:
        """Return the standard headers of these traces, in this order."""
        headers = np.empty((len(traces), h.HEADER), np.uint8)
        for batch in self.some(traces):
            headers[batch.rows] = self.standard_headers(batch)
        return headers

    def standard_headers(self, batch: TraceBatch) -> np.ndarray:
        """Return the batch's 240-byte headers, big-endian."""
        headers = batch.raw[:, : h.HEADER]
        if batch.file.order == ">":
            return headers
        moved = [self.fields[name] for name in self.options.byte]
        return h.swapped(headers, [*(h.SU_FIELDS if batch.file.is_su else h.TRACE_FIELDS), *moved])


def _fill(file: SegyFile, stream: Stream, position: int, target: memoryview) -> None:
    try:
        stream.seek(position)
        while (count := stream.readinto(target)) < len(target):
            if not count:
                raise InputError(f"{file.path} became shorter while it was read. Wait until it is fully copied.")
            target = target[count:]
    except OSError as fault:
        raise InputError(f"{file.path} cannot be read at byte {position:,}: {fault.strerror}.") from None
