"""What a store keeps of its SEG-Y files, in its group `segy`: the file header, and a table of the traces' headers and
true positions, sorted by cell. In a trace table, a header's cell is its own row, and in a stack its trace's
number in the files."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from seispipe.errors import InputError
from seispipe.formats.location import Location, reaching, writing
from seispipe.formats.records import Records
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.read.framing import read_bytes
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import DEAD_CODES
from seispipe.formats.segy.text import CARDS, read_text
from seispipe.geometry.grid import Grid
from seispipe.geometry.table.positions import Positions

GROUP = "segy"
# The root attribute that ties grid coordinates to the map. It outlives the group when xarray copies a store.
GRID = "map_grid"
# A trace table has a dim `trace` of its own, and xarray allows a group no other of that name.
TABLE_DIM = "header"
FORMAT_VERSION = 1
CHUNK = 1 << 15
COLUMNS = {"cells": ((), "i8"), "positions": ((4,), "f8"), "headers": ((h.HEADER,), "u1"), "averaged": ((), "?")}
# xarray opens no array without names for its dims.
COLUMN_DIMS = {"cells": [], "positions": ["coordinate"], "headers": ["byte"], "averaged": []}


@dataclass(frozen=True)
class Originals:
    """Rows of the header table. `cells` are flat indices into the grid, and `positions` source x, y and receiver x, y.
    An `averaged` trace is the mean of some that differed, and has the header of one."""

    cells: np.ndarray
    positions: np.ndarray
    headers: np.ndarray
    averaged: np.ndarray

    @classmethod
    def empty(cls, rows: int = 0) -> "Originals":
        return cls(*(np.empty((rows, *shape), kind) for shape, kind in COLUMNS.values()))

    @classmethod
    def joined(cls, parts: list["Originals"]) -> "Originals":
        return cls(*(np.concatenate([getattr(part, name) for part in (cls.empty(), *parts)]) for name in COLUMNS))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: slice | np.ndarray) -> "Originals":
        return Originals(self.cells[rows], self.positions[rows], self.headers[rows], self.averaged[rows])

    @property
    def is_live(self) -> np.ndarray:
        """Which traces are not marked dead. A dead trace's header is often only half filled in."""
        return ~np.isin(h.CODE.read(self.headers), DEAD_CODES)

    @property
    def sources(self) -> np.ndarray:
        return self.positions[:, 0] + 1j * self.positions[:, 1]

    @property
    def receivers(self) -> np.ndarray:
        return self.positions[:, 2] + 1j * self.positions[:, 3]


class ExtrasWriter:
    """A writer that takes the rows in order and writes each chunk once. Their `dim` must not be one of the root's."""

    def __init__(self, store: Location, reader: Reader, rows: int, dim: str = "trace") -> None:
        self._location = store / GROUP
        self._buffer, self._filled, self._written, self._rows = Originals.empty(min(rows, CHUNK)), 0, 0, rows
        with writing(self._location):
            group = zarr.open_group(self._location.zarr_store(), mode="w", attributes=_file_facts(reader))
            self._arrays = {
                name: group.create_array(
                    name,
                    shape=(rows, *shape),
                    chunks=(len(self._buffer), *shape),
                    dtype=kind,
                    dimension_names=[dim, *COLUMN_DIMS[name]],
                    compressors=BloscCodec(cname="lz4", clevel=1),
                    chunk_key_encoding={"name": "default", "separator": "."},
                    config={"write_empty_chunks": True},
                )
                for name, (shape, kind) in COLUMNS.items()
            }

    def append(self, rows: Originals) -> None:
        while len(rows):
            count = min(len(rows), len(self._buffer) - self._filled)
            for name in COLUMNS:
                getattr(self._buffer, name)[self._filled : self._filled + count] = getattr(rows, name)[:count]
            self._filled, rows = self._filled + count, rows[count:]
            if self._filled == len(self._buffer) or self._written + self._filled == self._rows:
                target, filled = slice(self._written, self._written + self._filled), self._buffer[: self._filled]
                with writing(self._location):
                    for name, array in self._arrays.items():
                        array[target] = getattr(filled, name)
                self._written, self._filled = self._written + self._filled, 0


def _file_facts(reader: Reader) -> dict[str, Any]:
    """Return the group's attributes, with the text and binary header of the first file that has them."""
    facts: dict[str, Any] = {"format": FORMAT_VERSION, "bytes": dict(reader.options.byte)}
    facts["su_headers"] = reader.keeps_su_headers
    file = next((file for file in reader.files if not file.is_su), None)
    if file is None or file.start is None:
        return facts | {"text": [""] * CARDS, "extended_text": [], "binary": ""}
    binary = file.start[h.TEXT : h.TEXT + 60]
    with file.open() as stream:
        places = range(h.FILE_HEADER, h.FILE_HEADER + h.TEXT * min(file.extended_texts, 100), h.TEXT)
        extended = [read_text(read_bytes(stream, place, h.TEXT).tobytes())[0] for place in places]
    return facts | {
        "text": read_text(file.start[: h.TEXT].tobytes())[0],
        "extended_text": extended,
        "binary": (binary if file.order == ">" else h.swapped(binary, h.BINARY_FIELDS)).tobytes().hex(),
    }


def copy_extras(store: Location, target: Location, dim: str = "trace") -> None:
    """Copy a store's SEG-Y headers, if any. Version 0.1.0 gave their dims no names, so the copy gets them."""
    if not {"zarr.json", ".zgroup"} & set((store / GROUP).names()):
        return
    (store / GROUP).copy_to(target / GROUP)
    for name, dims in COLUMN_DIMS.items():
        if (file := target / f"{GROUP}/{name}/zarr.json").exists():
            file.write(json.dumps(json.loads(file.read()) | {"dimension_names": [dim, *dims]}).encode())


def map_grid(volume: Records) -> Grid | None:
    try:
        return Grid.from_json(volume.dataset.attrs[GRID]) if GRID in volume.dataset.attrs else None
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{volume.name}: the attribute `{GRID}` is damaged. Delete it, or import again.") from None


class Extras:
    """A store's table of SEG-Y headers, read a chunk at a time for shots taken in order."""

    def __init__(self, store: Location) -> None:
        self._location = store / GROUP
        try:
            with reaching(self._location):
                group = zarr.open_group(self._location.zarr_store(read_only=True), mode="r", use_consolidated=False)
                self._arrays: dict[str, Any] = {name: group[name] for name in ("cells", "positions", "headers")}
                # Version 0.1.0 did not note them.
                averaged: Any = group.get("averaged")
            self.facts: dict[str, Any] = dict(group.attrs)
            self.cells: np.ndarray = self._arrays["cells"][:]
            self.averaged: np.ndarray = np.zeros(len(self.cells), bool) if averaged is None else averaged[:]
        except (OSError, ValueError, KeyError, RuntimeError) as cause:
            raise self._damaged(cause) from None
        if self.facts.get("format") != FORMAT_VERSION:
            raise InputError(f"{self._location} has a newer format than this version reads. Upgrade seispipe.")
        self._held: tuple[int, Originals] = -1, Originals.empty()

    @classmethod
    def of(cls, store: Location | None) -> "Extras | None":
        return cls(store) if store and GROUP in store.names() else None

    @property
    def is_su(self) -> bool:
        """Whether the headers are those of Seismic Unix. Older stores show it by having no binary header."""
        return bool(self.facts.get("su_headers", not self.facts.get("binary")))

    def __iter__(self) -> Iterator[Originals]:
        return map(self.chunk, self.chunks())

    def chunks(self) -> range:
        return range(-(-len(self.cells) // CHUNK))

    def chunk(self, index: int) -> Originals:
        if self._held[0] != index:
            rows = slice(index * CHUNK, (index + 1) * CHUNK)
            try:
                with reaching(self._location):
                    positions, headers = self._arrays["positions"][rows], self._arrays["headers"][rows]
            except (OSError, ValueError, RuntimeError) as cause:
                raise self._damaged(cause) from None
            self._held = index, Originals(self.cells[rows], positions, headers, self.averaged[rows])
        return self._held[1]

    def between(self, low: int, high: int) -> Originals:
        """Return the rows whose cells are from `low` up to `high`."""
        first, stop = np.searchsorted(self.cells, [low, high]).tolist()
        chunks = range(first // CHUNK, -(-stop // CHUNK)) if stop > first else ()
        return Originals.joined([self.chunk(at)[max(first - at * CHUNK, 0) : stop - at * CHUNK] for at in chunks])

    def take(self, rows: np.ndarray) -> Originals:
        """Return these rows, which may be in any order."""
        taken = Originals.empty(len(rows))
        for index in np.unique(rows // CHUNK).tolist():
            inside = rows // CHUNK == index
            found = self.chunk(index)[rows[inside] % CHUNK]
            for name in COLUMNS:
                getattr(taken, name)[inside] = getattr(found, name)
        return taken

    def positions(self) -> Positions:
        """Return the map positions of all rows."""
        return Positions.of(np.concatenate([chunk.positions for chunk in self]))

    def _damaged(self, cause: Exception) -> InputError:
        return InputError(
            f"{self._location} cannot be read ({cause}). Import the SEG-Y again, or delete that folder to export "
            "without the original headers."
        )
