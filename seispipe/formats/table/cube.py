"""A stack over inline, crossline and perhaps offset. It is read and written as a table with a row for each cell."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from seispipe.errors import InputError
from seispipe.formats.location import Location
from seispipe.formats.store.validation import check_samples
from seispipe.formats.store.writer import CUBE_FORMAT, write_root
from seispipe.formats.table.traces import TraceTable
from seispipe.formats.table.writer import CHUNK_BYTES, TableWriter
from seispipe.geometry.grid import Frame
from seispipe.geometry.table.positions import Positions
from seispipe.geometry.table.stack import Stack, binned_positions
from seispipe.geometry.units import in_metres

CUBE_DIMS = ("inline", "crossline", "offset")
MOST_CELLS = 100_000_000

Axes = Mapping[str, np.ndarray]
"""The coordinates of a cube's dims besides time, in the order of `CUBE_DIMS`."""


def is_cube(dataset: xr.Dataset) -> bool:
    return (
        "amplitude" in dataset
        and "time" in (dims := set(dataset["amplitude"].dims))
        and set() < dims - {"time"} <= set(CUBE_DIMS)
    )


@dataclass(frozen=True, eq=False)
class Cube(TraceTable):
    """A cube's rows run through its offsets, then its crosslines and then its inlines, each in their stored order."""

    def __post_init__(self) -> None:
        check_samples(self.dataset, self.name)
        if not 0 < len(self) <= MOST_CELLS:
            raise InputError(f"{self.name} has {len(self):,} cells, and a stack takes 1 to {MOST_CELLS:,}. Cut it up.")
        live = self.dataset.get("live")
        if live is not None and not (set(live.dims) <= set(self.axes) and live.dtype.kind in "bfiu"):
            raise InputError(
                f"{self.name}: `live` must be bool, over {' and '.join(self.axes)}. Correct it, or drop it."
            )
        if prod(np.ptp(steps) + 1 for steps in self._steps) > MOST_CELLS:
            raise InputError(f"{self.name}: its line numbers span over {MOST_CELLS:,} bins. Check them for a wild one.")

    @cached_property
    def axes(self) -> Axes:
        """The stored numbers of the lines, and the offsets in metres. A dim without a coordinate counts from 0."""
        axes = {}
        for dim in (dim for dim in CUBE_DIMS if dim in self.dataset["amplitude"].dims):
            values, what = self.dataset[dim].values, "numbers" if dim == "offset" else "whole numbers"
            is_sound = values.dtype.kind in "fiu" and (np.abs(values) < 1e10).all()
            if not is_sound or (dim != "offset" and (values % 1).any()) or len(np.unique(values)) < len(values):
                raise InputError(f"{self.name}: the coordinate `{dim}` must hold distinct {what}. Use assign_coords.")
            axes[dim] = in_metres(self.dataset[dim], self.name) if dim == "offset" else values
        return axes

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of inlines, crosslines and offsets, which is 1 along an absent dim."""
        inlines, crosslines, offsets = (len(self.axes.get(dim, [0])) for dim in CUBE_DIMS)
        return inlines, crosslines, offsets

    def __len__(self) -> int:
        return prod(self.shape)

    @cached_property
    def _steps(self) -> list[np.ndarray]:
        """Each inline's and each crossline's place, counted in their increments."""
        numbers = (self.axes.get(dim, np.zeros(1)).astype(np.int64) for dim in CUBE_DIMS[:2])
        return [(each - each.min()) // max(np.gcd.reduce(each - each.min()), 1) for each in numbers]

    @cached_property
    def _offsets(self) -> np.ndarray:
        """With one class, its offset plays no part."""
        return self.axes["offset"].astype(float) if self.shape[2] > 1 else np.zeros(1)

    @property
    def stack(self) -> Stack:
        return Stack(tuple(np.sort(self._offsets).tolist()))

    @cached_property
    def positions(self) -> Positions:
        return self._positions_of(np.arange(len(self)))

    def _positions_of(self, rows: np.ndarray) -> Positions:
        inline, crossline, offset = np.unravel_index(rows, self.shape)
        return binned_positions(self._steps[0][inline], self._steps[1][crossline], self._offsets[offset])

    def has_cells_of(self, other: "Cube") -> bool:
        return self.axes.keys() == other.axes.keys() and all(
            set(self.axes[dim]) == set(other.axes[dim]) for dim in self.axes
        )

    @property
    def frame(self) -> Frame:
        return Frame()

    @property
    def chunk_rows(self) -> int:
        chunks, sizes = self.chunks(), [len(values) for values in self.axes.values()]
        outer = next((at for at, dim in enumerate(self.axes) if chunks.get(dim, 1) > 1), len(sizes) - 1)
        return min(chunks.get(list(self.axes)[outer], 1), sizes[outer]) * prod(sizes[outer + 1 :])

    def read_box(self, name: str, box: Mapping[str, slice]) -> xr.Variable:
        """Read a span of rows, through the smallest box of the cube that holds them."""
        first, stop, _ = box.get("trace", slice(None)).indices(len(self))
        sizes, spans = {dim: len(values) for dim, values in self.axes.items()}, {}
        cells = len(self)
        for dim, size in list(sizes.items()):
            cells //= size
            spans[dim] = slice(first // cells, (stop - 1) // cells + 1)
            sizes[dim] = spans[dim].stop - spans[dim].start
            first, stop = first - spans[dim].start * cells, stop - spans[dim].start * cells
            if sizes[dim] > 1:
                break
        read = super().read_box(name, spans)
        time = {"time": read.sizes["time"]} if "time" in read.dims else {}
        values = read.set_dims(sizes | time).transpose(*sizes, *time).values.reshape(-1, *time.values())
        return xr.Variable(("trace", *time), values[first:stop])


@dataclass(frozen=True, eq=False)
class CubeWriter(TableWriter):
    """A writer of a cube with these `axes`, whose chunks are runs of its rows."""

    axes: Axes

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {dim: len(values) for dim, values in self.axes.items()}

    @cached_property
    def chunks(self) -> dict[str, int]:
        """Whole lines, or equal parts of one, so that every chunk has as many rows."""
        chunks, room = dict.fromkeys(self.sizes, 1), max(CHUNK_BYTES / (4 * len(self.time)), 1)
        for at, (dim, size) in reversed(list(enumerate(self.sizes.items()))):
            parts = np.arange(1, size + 1)
            parts = parts[(size % parts == 0) | (at == 0)]
            chunks[dim] = int(parts[np.abs(np.log(parts / room)).argmin()])
            if chunks[dim] < size:
                break
            room /= size
        return chunks

    def finish(self, positions: Positions | None, columns: Mapping[str, np.ndarray], attrs: Mapping[str, Any]) -> None:
        self.write_array("time", {"time": len(self.time)}, self.time, {"units": "s"})
        for dim, values in self.axes.items():
            self.write_array(dim, {dim: len(values)}, values, {"units": "m"} if dim == "offset" else {})
        for name, values in columns.items():
            self.write_array(name, self.sizes, values, {})
        write_root(self.location, CUBE_FORMAT, attrs)

    @property
    def sample_attrs(self) -> dict[str, str]:
        return {}


def writer_like(table: TraceTable, location: Location, rows: int) -> TableWriter:
    """Return a writer of so many rows, in the layout and on the time axis of `table`."""
    if isinstance(table, Cube):
        return CubeWriter(location, rows, table.stored_time, table.axes)
    return TableWriter(location, rows, table.stored_time)


def describe_axes(axes: Axes, live: int) -> list[tuple[str, str]]:
    """Describe a cube with so many `live` traces, as rows of a label and a text."""
    rows = [
        (f"{dim.capitalize()}s", f"{len(each):,}: {each.min():.10g} to {each.max():.10g}") for dim, each in axes.items()
    ]
    return [*rows, ("Cells", f"{live:,} live, {prod(map(len, axes.values())) - live:,} empty")]
