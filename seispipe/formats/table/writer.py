"""Writes a trace table, some chunks of rows at a time, from any number of processes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from zarr.codecs import ZstdCodec

from seispipe.formats.location import Location, writing
from seispipe.formats.store.chunks import ChunkWriter
from seispipe.formats.store.labels import SPATIAL_DIMS
from seispipe.formats.store.writer import TABLE_FORMAT, create_array, write_root
from seispipe.geometry.table.positions import Positions

CHUNK_BYTES = 2 << 20
COLUMN_CHUNK = 1 << 18
# This attribute makes xarray open the positions as coordinates.
ALONG_TRACES = {"coordinates": " ".join(SPATIAL_DIMS)}


def chunk_rows(rows: int, samples: int) -> int:
    return min(rows, max(1, CHUNK_BYTES // (4 * samples)))


@dataclass(frozen=True, eq=False)
class TableWriter:
    """A writer of a trace table. Until `finish` there is no root group, so nothing can open it as if it were whole.

    `time` is as it will be stored. The traces that it is given always ascend in time.
    """

    location: Location
    rows: int
    time: np.ndarray

    @property
    def chunk_rows(self) -> int:
        return chunk_rows(self.rows, len(self.time))

    def create_amplitude(self) -> None:
        sizes = {"trace": self.rows, "time": len(self.time)}
        create_array(self.location / "amplitude", sizes, sizes | {"trace": self.chunk_rows}, "f4", None, ALONG_TRACES)

    def write(self, first: int, traces: np.ndarray) -> None:
        """Write traces from row `first` on. They must fill whole chunks, or reach the last row."""
        self._amplitude.write([first, 0], traces[:, :: 1 if self.time[0] < self.time[-1] else -1])

    def write_in_order(self, batches: Iterable[np.ndarray]) -> None:
        """Write all rows, from batches of any size."""
        self.create_amplitude()
        first, held = 0, np.zeros((0, len(self.time)), np.float32)
        for batch in batches:
            held = np.concatenate([held, batch]) if len(held) else batch
            is_last = first + len(held) >= self.rows
            ready = len(held) if is_last else len(held) - len(held) % self.chunk_rows
            if ready:
                self.write(first, held[:ready])
            first, held = first + ready, held[ready:]

    def finish(self, positions: Positions, columns: Mapping[str, np.ndarray], attrs: Mapping[str, Any]) -> None:
        """Write the coordinates, any further `columns` with a value for each trace, and then the root group."""
        self._write_column("time", self.time, {"units": "s"})
        for name, values in zip(SPATIAL_DIMS, positions.columns.T, strict=True):
            self._write_column(name, values, {"units": "m"})
        for name, values in columns.items():
            self._write_column(name, values, ALONG_TRACES)
        write_root(self.location, TABLE_FORMAT, attrs)

    def _write_column(self, name: str, values: np.ndarray, attrs: dict[str, str]) -> None:
        dim, place = "time" if name == "time" else "trace", self.location / name
        with writing(place):
            create_array(place, {dim: len(values)}, {dim: COLUMN_CHUNK}, values.dtype, ZstdCodec(), attrs)[:] = values

    @cached_property
    def _amplitude(self) -> ChunkWriter:
        with writing(self.location):
            return ChunkWriter(self.location / "amplitude")
