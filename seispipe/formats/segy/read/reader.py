"""The traces of one or more files, numbered straight through, read in any order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from io import FileIO
from itertools import pairwise

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.options import STANDARD_BYTES, ImportOptions
from seispipe.formats.segy.paths import find_files
from seispipe.formats.segy.read.file import SegyFile, open_file, opened
from seispipe.formats.segy.read.framing import Stretch
from seispipe.formats.segy.samples import IBM, IEEE, decode

READ_BYTES = 4 << 20


@dataclass(frozen=True)
class TraceBatch:
    """Traces of one length from one file, a row of bytes each. `rows` is their place among those asked for."""

    file: SegyFile
    rows: np.ndarray | slice
    raw: np.ndarray

    @property
    def headers(self) -> np.ndarray:
        """With any extension headers, in the file's byte order."""
        return self.raw[:, : self.file.framing.header]

    @property
    def data(self) -> np.ndarray:
        return self.raw[:, self.file.framing.header :]

    def samples(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return decode(self.data[rows], self.file.code, self.file.order)


@dataclass(frozen=True, eq=False)
class Reader:
    files: list[SegyFile]
    options: ImportOptions

    @classmethod
    def open(cls, patterns: Sequence[str], options: ImportOptions) -> "Reader":
        files = [open_file(path) for path in find_files(patterns)]
        for file in files:
            if file.truncation and not options.allow_truncated:
                raise InputError(
                    f"{file.path} is truncated: {file.truncation}. Copy it again, or pass --allow-truncated to read "
                    "the whole traces."
                )
            if file.truncation:
                file.warnings.append(f"it is truncated: {file.truncation}. The whole traces were read.")
        if options.floats != "auto":
            code = IBM if options.floats == "ibm" else IEEE
            files = [replace(file, code=code) if file.code in (IBM, IEEE) else file for file in files]
        return cls(files, options)

    @property
    def name(self) -> str:
        more = len(self.files) - 1
        return f"{self.files[0].path}" + (f" and {more:,} more file{'s' * (more > 1)}" if more else "")

    @cached_property
    def fields(self) -> dict[str, h.Field]:
        """Where the coordinates and their scalar are."""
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

    def stretch_of(self, traces: np.ndarray | int) -> np.ndarray:
        return np.asarray(np.searchsorted(self.starts, traces, "right") - 1)

    def lengths(self, traces: np.ndarray | int) -> np.ndarray:
        return self._lengths[self.stretch_of(traces)]

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.array([stretch.samples for _, stretch in self.stretches], np.int32)

    def locate(self, trace: int) -> str:
        """For messages. Traces are counted from 1 in each file."""
        file = self.stretches[int(self.stretch_of(trace))][0]
        first = next(start for start, (other, _) in zip(self.starts, self.stretches, strict=False) if other is file)
        return f"{file.path}, trace {trace - first + 1:,}"

    def everything(self) -> Iterator[TraceBatch]:
        """In file order. A batch's bytes are valid until the next is asked for."""
        for start, (file, stretch) in zip(self.starts.tolist(), self.stretches, strict=False):
            stride = file.framing.stride(stretch.samples)
            buffer = np.empty((min(stretch.traces, max(1, READ_BYTES // stride)), stride), np.uint8)
            with opened(file.path) as stream:
                for first in range(0, stretch.traces, len(buffer)):
                    raw = buffer[: stretch.traces - first]
                    _fill(stream, stretch.first + first * stride, raw.data.cast("B"))
                    yield TraceBatch(file, slice(start + first, start + first + len(raw)), raw)

    def some(self, traces: np.ndarray) -> Iterator[TraceBatch]:
        """These traces, in file order, with one read for each group of neighbours."""
        order = np.argsort(traces, kind="stable")
        stretch_of = self.stretch_of(traces[order])
        for low, high in pairwise(np.flatnonzero(np.diff(stretch_of, prepend=-1, append=-1))):
            file, stretch = self.stretches[stretch_of[low]]
            stride = file.framing.stride(stretch.samples)
            step = max(1, READ_BYTES // stride)
            with opened(file.path) as stream:
                for rows in (order[first : min(first + step, high)] for first in range(low, high, step)):
                    within = traces[rows] - self.starts[stretch_of[low]]
                    raw = np.empty((len(rows), stride), np.uint8)
                    target, positions = raw.data.cast("B"), (stretch.first + within * stride).tolist()
                    edges = [0, *(1 + np.flatnonzero(np.diff(within) != 1)).tolist(), len(rows)]
                    for first, stop in pairwise(edges):
                        _fill(stream, positions[first], target[first * stride : stop * stride])
                    yield TraceBatch(file, rows, raw)

    def standard_headers(self, batch: TraceBatch) -> np.ndarray:
        """The batch's 240-byte headers, big-endian."""
        headers = batch.raw[:, : h.HEADER]
        if batch.file.order == ">":
            return headers
        moved = [self.fields[name] for name in self.options.byte]
        return h.swapped(headers, [*(h.SU_FIELDS if batch.file.is_su else h.TRACE_FIELDS), *moved])


def _fill(stream: FileIO, position: int, target: memoryview) -> None:
    try:
        stream.seek(position)
        while (count := stream.readinto(target)) < len(target):
            if not count:
                raise InputError(f"{stream.name} became shorter while it was read. Wait until it is fully copied.")
            target = target[count:]
    except OSError as fault:
        raise InputError(f"{stream.name} cannot be read at byte {position:,}: {fault.strerror}.") from None
