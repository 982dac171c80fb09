"""Writes a trace table, some chunks of rows at a time, from any number of processes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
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
    def sizes(self) -> dict[str, int]:
        """The dims besides time, through which the rows run."""
        return {"trace": self.rows}

    @property
    def chunks(self) -> dict[str, int]:
        return {"trace": chunk_rows(self.rows, len(self.time))}

    @property
    def chunk_rows(self) -> int:
        return prod(self.chunks.values())

    @property
    def sample_attrs(self) -> dict[str, str]:
        return ALONG_TRACES

    def create_amplitude(self) -> None:
        time = {"time": len(self.time)}
        create_array(self.location / "amplitude", self.sizes | time, self.chunks | time, "f4", None, self.sample_attrs)

    def write(self, first: int, traces: np.ndarray) -> None:
        """Write traces from row `first` on. They must fill whole chunks, or reach the last row."""
        traces, inner = traces[:, :: 1 if self.time[0] < self.time[-1] else -1], [*self.chunks.values()][1:]
        for at in range(0, len(traces), self.chunk_rows):
            corner = map(int, np.unravel_index(first + at, [*self.sizes.values()]))
            self._amplitude.write([*corner, 0], traces[at : at + self.chunk_rows].reshape(-1, *inner, len(self.time)))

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
        self.write_array("time", {"time": len(self.time)}, self.time, {"units": "s"})
        for name, values in zip(SPATIAL_DIMS, positions.columns.T, strict=True):
            self.write_array(name, self.sizes, values, {"units": "m"})
        for name, values in columns.items():
            self.write_array(name, self.sizes, values, ALONG_TRACES)
        write_root(self.location, TABLE_FORMAT, attrs)

    def write_array(self, name: str, sizes: Mapping[str, int], values: np.ndarray, attrs: dict[str, str]) -> None:
        (outer, *inner), place = sizes, self.location / name
        chunks = {**sizes, outer: max(COLUMN_CHUNK // prod(sizes[dim] for dim in inner), 1)}
        with writing(place):
            create_array(place, sizes, chunks, values.dtype, ZstdCodec(), attrs)[:] = values.reshape(*sizes.values())

    @cached_property
    def _amplitude(self) -> ChunkWriter:
        with writing(self.location):
            return ChunkWriter(self.location / "amplitude")
