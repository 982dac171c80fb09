"""The rows that each task works on. Each task has a small file, so that no worker holds all the survey's positions.

A row is one of the input, unless it says otherwise, and positions are as `Positions.columns` gives them.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.table.traces import BIN_NUMBERS
from seispipe.geometry.table.positions import Positions
from seispipe.pipeline.state.attempt import GEOMETRY_FILE
from seispipe.pipeline.state.entries import Piece
from seispipe.pipeline.tables.wanted import LEFT_EMPTY, Wanted

HELD_OUT_FILE = "rows/held-out.npz"
# The file of all the live traces, shot by shot.
CHANNELS_FILE = "rows/channels"
CHANNEL = np.dtype([("row", "<i8"), ("receiver", "<c16"), ("suspect", bool)])


@dataclass(frozen=True, eq=False)
class SurveyRows:
    """The `live` rows in the solver's order, which of them are `suspect` of noise, and the `wanted` traces.

    Only the command's own process holds these.
    """

    live: np.ndarray
    suspect: np.ndarray
    wanted: Wanted

    @cached_property
    def place(self) -> np.ndarray:
        """The place of each row of the output in `live`, or −1 for a new trace."""
        place = np.full(max(self.live.max(), self.wanted.rows.max()) + 3, -1)
        place[self.live] = np.arange(len(self.live))
        return place[self.wanted.rows]

    @cached_property
    def is_made(self) -> np.ndarray:
        """Which rows of the output are new traces, as against records and the empty bins around a stack."""
        return (self.place < 0) & (self.wanted.rows != LEFT_EMPTY)

    def write(self, folder: Location) -> None:
        wanted = self.wanted
        arrays = {"positions": wanted.positions.columns, "rows": wanted.rows, "as_asked": wanted.as_asked}
        write_arrays(folder / GEOMETRY_FILE, live=self.live, suspect=self.suspect, **arrays, **wanted.bins)

    @classmethod
    def read(cls, folder: Location) -> Self:
        arrays = read_arrays(folder / GEOMETRY_FILE)
        bins = {name: arrays[name] for name in BIN_NUMBERS if name in arrays}
        wanted = Wanted(Positions.of(arrays["positions"]), arrays["rows"], bool(arrays["as_asked"]), bins)
        return cls(arrays["live"], arrays["suspect"], wanted)


@dataclass(frozen=True, eq=False)
class TaskRows:
    def write(self, folder: Location, number: int = 0) -> None:
        write_arrays(self._file(folder, number), **{each.name: getattr(self, each.name) for each in fields(self)})

    @classmethod
    def read(cls, folder: Location, number: int = 0) -> Self:
        return cls(**read_arrays(cls._file(folder, number)))

    @classmethod
    def _file(cls, folder: Location, number: int) -> Location:
        return folder / f"rows/{cls.__name__}-{number}.npz"


@dataclass(frozen=True, eq=False)
class ReadRows(TaskRows):
    """A block's live `rows`, at map `positions`. `members` lists each tile's places among them, `counts` at a time."""

    rows: np.ndarray
    positions: np.ndarray
    members: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class TileRows(TaskRows):
    """The arrays of a `Tile`, which of its known traces are `suspect` of noise, and where their spectra are.

    Each row of `blocks` is a block, how many members come before this tile's there, and how many it has. `order` takes
    those to the order of `known`.
    """

    known: np.ndarray
    seen: np.ndarray
    scored_places: np.ndarray
    scored_kinds: np.ndarray
    has_seen_offset: np.ndarray
    targets: np.ndarray
    outputs: np.ndarray
    suspect: np.ndarray
    blocks: np.ndarray
    order: np.ndarray


@dataclass(frozen=True, eq=False)
class MergedRows(TaskRows):
    """Traces at map `positions` that are put together from tiles, with their `rows`, or −1 for a new one.

    Each row of `spans` is a tile, where these traces start among its own, and how many it has. `members` lists each
    span's places among the traces, and `parts` its weight in them.
    """

    rows: np.ndarray
    positions: np.ndarray
    spans: np.ndarray
    members: np.ndarray
    parts: np.ndarray

    @property
    def pieces(self) -> list[Piece]:
        tiles, starts, counts = self.spans.T.tolist()
        members, parts = (np.split(each, np.cumsum(counts)[:-1]) for each in (self.members, self.parts))
        return list(map(Piece, tiles, starts, members, parts))


@dataclass(frozen=True, eq=False)
class ScoredRows(MergedRows):
    """The trial's `ScoredTraces`."""

    weights: np.ndarray
    kinds: np.ndarray
    beyond: np.ndarray


@dataclass(frozen=True, eq=False)
class WrittenRows(MergedRows):
    """A block of the output. `is_shown` marks the shot of the report's leakage test, and `is_made` the new traces.

    `shots` has the first and the stop of each trace's shot in the file of channels.
    """

    shots: np.ndarray
    is_shown: np.ndarray
    is_made: np.ndarray
