"""Any valid trace table, checked, and read by rows whatever its chunks and the order of its dims."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from seispipe.errors import InputError
from seispipe.formats.records import Records, as_mask
from seispipe.formats.store.labels import SPATIAL_DIMS
from seispipe.formats.store.validation import check_samples
from seispipe.geometry.grid import Frame
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions
from seispipe.geometry.table.stack import BinnedAcquisition, Stack
from seispipe.geometry.units import in_metres, in_seconds

# The root attribute that ties the table's metres to the map.
FRAME = "map_frame"
# The root attribute of a result whose rows are just those that were asked for, and keep their order in SEG-Y.
AS_ASKED = "rows_as_asked"
# The variable that gives each trace's row among the SEG-Y headers, or −1.
HEADER_ROW = "segy_row"
BIN_NUMBERS = ("inline", "crossline", "tile")
# Rows are read this many bytes at a time, unless a chunk is larger.
BLOCK_BYTES = 8 << 20
FARTHEST = 1e10


def is_table(dataset: xr.Dataset) -> bool:
    return "trace" in dataset.get("amplitude", dataset).dims


@dataclass(frozen=True, eq=False)
class TraceTable(Records):
    def __post_init__(self) -> None:
        dataset, name = self.dataset, self.name
        if "amplitude" not in dataset or set(dataset["amplitude"].dims) != {"trace", "time"}:
            raise InputError(f"{name}: a trace table needs a variable `amplitude` with the dims (trace, time).")
        if not len(self):
            raise InputError(f"{name}: the dim `trace` is empty, so there is no live trace.")
        check_samples(dataset, name)
        for key in (*SPATIAL_DIMS, *["live"] * ("live" in dataset)):
            if key not in dataset or dataset[key].dims != ("trace",) or dataset[key].dtype.kind not in "bfiu":
                raise InputError(
                    f"{name}: a trace table needs `{key}` with a number for each trace. Give src_x, src_y, rec_x and "
                    "rec_y in metres along `trace`, with assign_coords. On a 2D line, y may be all zero."
                )

    def __len__(self) -> int:
        return self.dataset.sizes["trace"]

    @cached_property
    def stored_time(self) -> np.ndarray:
        return in_seconds(self.dataset["time"], self.name)

    @property
    def time(self) -> np.ndarray:
        return np.sort(self.stored_time)

    @cached_property
    def positions(self) -> Positions:
        columns = np.column_stack([in_metres(self.dataset[key], self.name) for key in SPATIAL_DIMS]).astype(float)
        if len(wild := np.argwhere(~(np.abs(columns) < FARTHEST))):
            row, column = wild[0]
            raise InputError(
                f"{self.name}: `{SPATIAL_DIMS[column]}` is {columns[row, column]:g} at trace {row}. Every trace needs "
                "a position in metres. Correct it, or drop the trace."
            )
        return Positions.of(columns)

    @property
    def frame(self) -> Frame:
        try:
            return Frame.from_json(self.dataset.attrs[FRAME]) if FRAME in self.dataset.attrs else Frame()
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{self.name}: the attribute `{FRAME}` is damaged. Delete it, or import again.") from None

    @property
    def stack(self) -> Stack | None:
        """The classes of offset, if the traces are the bins of a stack."""
        return None

    def acquisition(self, traces: Positions) -> Acquisition:
        """Return the layout of some of the table's traces."""
        return BinnedAcquisition(traces) if self.stack else Acquisition(traces)

    def column(self, name: str) -> np.ndarray:
        return self.read_box(name, {}).values

    def mask(self, name: str) -> np.ndarray:
        return as_mask(self.column(name))

    @property
    def header_rows(self) -> np.ndarray:
        return self.column(HEADER_ROW).astype(np.int64) if HEADER_ROW in self.dataset else np.full(len(self), -1)

    @property
    def trace_bytes(self) -> int:
        return 4 * self.dataset.sizes["time"]

    @property
    def chunk_rows(self) -> int:
        return min(self.chunks().get("trace", 1), len(self))

    def blocks(self) -> list[range]:
        """Return all rows, in whole chunks as far as `read_bytes` allows."""
        step = self._block_rows
        return [range(first, min(first + step, len(self))) for first in range(0, len(self), step)]

    @property
    def _block_rows(self) -> int:
        whole_chunks = self.chunk_rows * max(1, BLOCK_BYTES // (self.chunk_rows * self.trace_bytes))
        return max(1, min(whole_chunks, self.read_bytes // self.trace_bytes))

    def read(self, rows: np.ndarray | range) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows' samples as float32 in ascending time, and which rows are present. The others are zero."""
        rows = np.asarray(rows, np.int64)
        traces, marked = np.empty((len(rows), len(self.time)), np.float32), np.ones(len(rows), bool)
        order, forwards = np.argsort(rows, kind="stable"), 1 if self.stored_time[0] < self.stored_time[-1] else -1
        for at in np.split(order, 1 + np.flatnonzero(np.diff(rows[order] // self._block_rows))) if len(rows) else ():
            box, within = {"trace": slice(rows[at[0]], rows[at[-1]] + 1)}, rows[at] - rows[at[0]]
            with np.errstate(over="ignore"):
                traces[at] = self.read_box("amplitude", box).transpose("trace", "time").values[within, ::forwards]
            if "live" in self.dataset:
                marked[at] = as_mask(self.read_box("live", box).values)[within]
        present = marked & ~np.isnan(traces).all(axis=1) & (True if "live" in self.dataset else traces.any(axis=1))
        traces[~present] = 0
        if len(bad := np.argwhere(~np.isfinite(traces))):
            row, sample = bad[0]
            raise self.bad_sample(f"trace={rows[row]}, time={self.time[sample]:.10g}", traces[row, sample])
        return self.edited(traces, present, lambda: self._positions_of(rows))[:2]

    def _positions_of(self, rows: np.ndarray) -> Positions:
        """Read just these positions, since no worker may hold them all."""
        some = self.dataset[list(SPATIAL_DIMS)].isel(trace=slice(rows.min(), rows.max() + 1))
        return Positions.of(
            np.column_stack([in_metres(some[key], self.name)[rows - rows.min()] for key in SPATIAL_DIMS]).astype(float)
        )

    def find_present(self) -> np.ndarray:
        """Return which rows hold a trace, by `live` or else by reading every one."""
        if "live" in self.dataset:
            return self.mask("live")
        return np.concatenate([self.read(rows)[1] for rows in self.blocks()])
