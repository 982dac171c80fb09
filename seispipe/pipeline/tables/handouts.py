"""What each task is told of the traces. The client leaves a small file for each, so that no worker holds the survey's
positions. A row is one of the input, unless it says otherwise, and positions are as `Positions.columns` gives them."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.factors import ENTRY

FOLDER = "handouts"
# What a solve leaves for each of its tile's probes, and then for each of its rows of the output.
SOLVED = np.dtype([("entry", ENTRY), ("rejected", bool)])
# The file of all the live traces, shot by shot.
CHANNELS_FILE = f"{FOLDER}/channels"
CHANNEL = np.dtype([("row", "<i8"), ("receiver", "<c16"), ("suspect", bool)])


@dataclass(frozen=True, eq=False)
class Handout:
    def write(self, folder: Location, number: int = 0) -> None:
        write_arrays(self._file(folder, number), **{each.name: getattr(self, each.name) for each in fields(self)})

    @classmethod
    def read(cls, folder: Location, number: int = 0) -> Self:
        arrays = read_arrays(cls._file(folder, number))
        return cls(**{each.name: arrays[each.name] for each in fields(cls)})

    @classmethod
    def exists(cls, folder: Location) -> bool:
        return cls._file(folder, 0).exists()

    @classmethod
    def _file(cls, folder: Location, number: int) -> Location:
        return folder / f"{FOLDER}/{cls.__name__.lower()}-{number}.npz"


@dataclass(frozen=True, eq=False)
class Reading(Handout):
    """A block's live `rows`, at map `positions`. `members` lists each tile's places among them, `counts` at a time."""

    rows: np.ndarray
    positions: np.ndarray
    members: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Tile(Handout):
    """Its live `traces` and its `targets` are in the survey's own axes, and `train` and `held` are its trial's `Split`.
    `deep_held` and `deep_targets` are its `WideGaps`.

    Each of `sources` is a block, how many members come before this tile's there, and how many it has. `order` takes
    those to the order of `traces`. `probes` are places in `held`. `outputs` has a place in `traces` for each of the
    tile's rows of the output, or −1 for the next target.
    """

    traces: np.ndarray
    suspect: np.ndarray
    sources: np.ndarray
    order: np.ndarray
    targets: np.ndarray
    train: np.ndarray
    held: np.ndarray
    deep_held: np.ndarray
    deep_targets: np.ndarray
    probes: np.ndarray
    outputs: np.ndarray


@dataclass(frozen=True, eq=False)
class Mosaic(Handout):
    """Traces at map `positions` that are put together from tiles, with their `rows`, or −1 for a new one.

    Each of `pieces` is a tile, where these traces start in what its solves left, and how many it has. `members` lists
    each piece's places among the traces, and `weights` its part in them.
    """

    rows: np.ndarray
    positions: np.ndarray
    pieces: np.ndarray
    members: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Judging(Mosaic):
    """The probes. The rest is the `Remoteness` of those that are judged, which come first."""

    doubt: np.ndarray
    is_new_shot: np.ndarray
    depth: np.ndarray
    place: np.ndarray


@dataclass(frozen=True, eq=False)
class Writing(Mosaic):
    """A block of the output. `shots` has the first and the stop of each trace's shot in the file of channels, and
    `is_shown` marks the shot of the report's leakage test."""

    shots: np.ndarray
    is_shown: np.ndarray


@dataclass(frozen=True, eq=False)
class Covering(Handout):
    """The live ones, and their two `spacings`, as `Coverage` has them."""

    sources: np.ndarray
    receivers: np.ndarray
    spacings: np.ndarray
