"""The files in which a stage leaves a tile's entries: one for each batch of slices, with a record for each trace."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.store.factors import ENTRY

# A value, and whether its record was rejected.
STORED_ENTRY_BYTES = ENTRY.itemsize + 1


class Entries(NamedTuple):
    """Values and rejections as (trace, slice), and each trace's prediction variance over those slices."""

    values: np.ndarray
    rejected: np.ndarray
    variances: np.ndarray

    @classmethod
    def zeros(cls, traces: int, slices: int) -> "Entries":
        return cls(np.zeros((traces, slices), ENTRY), np.zeros((traces, slices), bool), np.zeros(traces))

    def of(self, rows: slice | np.ndarray) -> "Entries":
        return Entries(*(each[rows] for each in self))


class Piece(NamedTuple):
    """A run of a `tile`'s stored traces from `start` on. They have these `weights` in the `members` of a list."""

    tile: int
    start: int
    members: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class EntryFiles:
    """The files in `folder` whose names start with `prefix`. Each holds one of the `batches`."""

    folder: Location
    batches: list[list[int]]
    prefix: str = ""

    def write(self, tile: int, batch: list[int], entries: Entries) -> None:
        stored = np.empty(len(entries.values), _record(len(batch)))
        for name, values in zip(Entries._fields, entries, strict=True):
            stored[name] = values
        (self.folder / self._name(tile, batch)).write(stored.view(np.uint8))

    def read(self, tile: int, rows: range, slices: Sequence[int]) -> Entries:
        entries, column_of = Entries.zeros(len(rows), len(slices)), {index: at for at, index in enumerate(slices)}
        batches = [batch for batch in self.batches if len(rows) and not column_of.keys().isdisjoint(batch)]
        sizes = [_record(len(batch)).itemsize for batch in batches]
        ranges = [
            (self._name(tile, batch), rows.start * size, len(rows) * size)
            for batch, size in zip(batches, sizes, strict=True)
        ]
        for batch, content in zip(batches, self.folder.read_many(ranges), strict=True):
            stored = np.frombuffer(content, _record(len(batch)))
            places, columns = np.transpose(
                [(at, column_of[index]) for at, index in enumerate(batch) if index in column_of]
            )
            entries.values[:, columns], entries.rejected[:, columns] = (
                stored["values"][:, places],
                stored["rejected"][:, places],
            )
            entries.variances[:] += stored["variances"]
        return entries

    def merged(self, pieces: Sequence[Piece], count: int, slices: Sequence[int]) -> Entries:
        """Put a list of so many traces together from tiles. Where these overlap, all goes by their weights."""
        whole, votes = Entries.zeros(count, len(slices)), np.zeros((count, len(slices)), np.float32)
        for tile, start, members, weights in pieces:
            entries = self.read(tile, range(start, start + len(members)), slices)
            if len(pieces) == 1 and len(members) == count:
                return entries
            whole.values[members] += weights[:, None] * entries.values
            whole.variances[members] += weights * entries.variances
            votes[members] += weights[:, None] * entries.rejected
        return whole._replace(rejected=votes > 0.5)

    def _name(self, tile: int, batch: list[int]) -> str:
        return f"{self.prefix}{tile}.{batch[0]}"


def _record(slices: int) -> np.dtype:
    return np.dtype([("values", ENTRY, (slices,)), ("rejected", "?", (slices,)), ("variances", "<f8")])
