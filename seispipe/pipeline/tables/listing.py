"""A trace table's traces, as its tasks read them. `spectra/N` has a block's live rows by tile, as (slice, row)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seispipe.formats.store.arrays import read_arrays
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.table.cube import writer_like
from seispipe.formats.table.result import HeldOutShot, write_held_out_shot
from seispipe.formats.table.traces import TraceTable
from seispipe.formats.table.writer import TableWriter
from seispipe.geometry.grid import Frame
from seispipe.geometry.table.positions import Positions
from seispipe.methods.kinds import Novelty
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.trial.held_out import HiddenTraces, ScoredTraces, trial_from_arrays
from seispipe.pipeline.listing import Listing, Tile
from seispipe.pipeline.state.attempt import NOISE_FOLDER, Attempt
from seispipe.pipeline.state.entries import Piece
from seispipe.pipeline.state.partition import Batch, TableCuts
from seispipe.pipeline.tables.rows import HELD_OUT_FILE, ReadRows, ScoredRows, TileRows


@dataclass(frozen=True, eq=False)
class TableTile(Tile):
    """A tile of a table. The further fields are those of `TileRows`."""

    suspect: np.ndarray
    blocks: np.ndarray
    order: np.ndarray


class TableListing(Listing):
    frame: Frame

    def __init__(self, attempt: Attempt, table: TraceTable) -> None:
        cuts = attempt.partition.cuts
        assert isinstance(cuts, TableCuts)
        self.attempt, self.table, self.cuts, self.frame = attempt, table, cuts, Frame.from_json(cuts.frame)

    @cached_property
    def writer(self) -> TableWriter:
        return writer_like(self.table, self.attempt.paths.output, self.cuts.output_rows)

    @property
    def noise_writer(self) -> TableWriter:
        return replace(self.writer, location=self.attempt.paths.folder / NOISE_FOLDER)

    def transform(self, block: int) -> None:
        attempt, read = self.attempt, ReadRows.read(self.attempt.paths.folder, block)
        spectra = attempt.slicing.spectra(self.table.read(read.rows)[0], Positions.of(read.positions))
        by_tile = (
            np.ascontiguousarray(spectra[rows].T) for rows in np.split(read.members, np.cumsum(read.counts)[:-1])
        )
        attempt.check_still_wanted()
        (attempt.paths.scratch / f"spectra/{block}").write(*by_tile)

    def tile(self, number: int) -> TableTile:
        rows = TileRows.read(self.attempt.paths.folder, number)
        known, targets = Scatter(Positions.of(rows.known), self.attempt.partition.shape), Positions.of(rows.targets)
        trial = rows.seen, known.traces[rows.scored_places], rows.scored_places, rows.scored_kinds, rows.has_seen_offset
        return TableTile(number, known, *trial, targets, rows.outputs, rows.suspect, rows.blocks, rows.order)

    def read_spectra(self, tile: Tile, slices: Batch) -> np.ndarray:
        assert isinstance(tile, TableTile)
        spectra, all_slices = np.empty((len(tile.known), len(slices)), ENTRY), len(self.attempt.partition.band)
        for column, index in enumerate(slices):
            ranges = [
                (str(block), (before * all_slices + index * count) * ENTRY.itemsize, count * ENTRY.itemsize)
                for block, before, count in tile.blocks.tolist()
            ]
            content = b"".join((self.attempt.paths.scratch / "spectra").read_many(ranges))
            spectra[:, column] = np.frombuffer(content, ENTRY)[tile.order]
        return spectra

    @cached_property
    def held_out(self) -> HiddenTraces | None:
        file = self.attempt.paths.folder / HELD_OUT_FILE
        return trial_from_arrays(read_arrays(file)) if file.exists() else None

    @cached_property
    def _scored_rows(self) -> ScoredRows:
        return ScoredRows.read(self.attempt.paths.folder)

    @property
    def scored(self) -> ScoredTraces:
        rows = self._scored_rows
        return ScoredTraces(Positions.of(rows.positions), rows.weights, Novelty(rows.kinds, rows.beyond))

    @property
    def scored_pieces(self) -> list[Piece]:
        return self._scored_rows.pieces

    def read_scored(self) -> np.ndarray:
        return self.table.read(self._scored_rows.rows[: len(self._scored_rows.weights)])[0]

    def save_shown_shot(self, prediction: np.ndarray) -> None:
        rows, shown = self._scored_rows, slice(len(self._scored_rows.weights), None)
        shot = HeldOutShot(rows.positions[shown], self.table.read(rows.rows[shown])[0], prediction)
        write_held_out_shot(self.attempt.paths.output, shot)
