"""A block of the rows of a table's output."""

from collections.abc import Iterator, Mapping

import numpy as np

from seispipe.formats.store.writer import EXPECTED_SNR
from seispipe.formats.table.result import write_original_rows
from seispipe.geometry.table.positions import Positions
from seispipe.methods.soundness import WITNESS_CHANNELS
from seispipe.pipeline.listing import Finished, OutputBlock, OutputRows
from seispipe.pipeline.tables.listing import TableListing
from seispipe.pipeline.tables.rows import CHANNEL, CHANNELS_FILE, WrittenRows

COLUMNS = ("live", "repaired", EXPECTED_SNR)


class TableOutput(OutputBlock):
    def __init__(self, listing: TableListing, block: int) -> None:
        self.listing, self.attempt, self.table = listing, listing.attempt, listing.table
        self.first, self.block = block * listing.cuts.write_rows, WrittenRows.read(self.attempt.paths.folder, block)
        self.columns: dict[str, np.ndarray] = {}

    def read(self) -> Iterator[OutputRows]:
        block, partition, count = self.block, self.attempt.partition, len(self.block.rows)
        present, stored, entries = block.rows >= 0, np.zeros((count, partition.axis.samples), np.float32), None
        stored[present], present[block.rows >= 0] = self.table.as_stored().read(block.rows[present])
        if partition.is_blended:
            entries = self.attempt.entry_files("predicted").merged(block.pieces, count, range(len(partition.band)))
        positions, wanted = Positions.of(block.positions), (block.is_made | (block.rows >= 0)) & partition.fills
        edited = self.table.edited(stored, present, lambda: positions)
        yield OutputRows(positions, stored, *edited, wanted, entries, self._neighbours, block.is_shown, (count,))

    def _neighbours(self, accused: np.ndarray, is_model_poor: bool) -> np.ndarray:
        """Read the traces' neighbours anew, since a block need not hold whole shots."""
        own, near = self.block.rows[accused], np.full((np.count_nonzero(accused), WITNESS_CHANNELS), -1)
        spans, shot = np.unique(self.block.shots[accused], axis=0, return_inverse=True)
        for number, (first, stop) in enumerate((spans * CHANNEL.itemsize).tolist()):
            channels = np.frombuffer((self.attempt.paths.folder / CHANNELS_FILE).read(first, stop - first), CHANNEL)
            all_count = is_model_poor and channels["suspect"].mean() < 0.5
            for at in np.flatnonzero(shot.ravel() == number):
                others, (itself,) = channels[channels["row"] != own[at]], channels[channels["row"] == own[at]]
                outwards = np.argsort(np.abs(others["receiver"] - itself["receiver"]), kind="stable")
                nearest = others[outwards[:WITNESS_CHANNELS]]
                near[at, : len(nearest)] = np.where(nearest["suspect"] & (not all_count), -1, nearest["row"])
        traces = np.zeros((*near.shape, len(self.table.time)), np.float32)
        traces[near >= 0] = self.table.read(near[near >= 0])[0]
        return traces

    def write(self, rows: OutputRows, finished: Finished) -> None:
        if finished.traces is not None:
            self.listing.writer.write(self.first, finished.traces)
            if self.attempt.partition.keeps_noise:
                self.listing.noise_writer.write(self.first, rows.noise_beside(finished.traces))
        if len(kept := np.flatnonzero(finished.originals)):
            write_original_rows(self.attempt.paths.output, self.first + kept, rows.stored[kept])
        self.columns = dict(zip(COLUMNS, (finished.live, finished.repaired, finished.expected_snr), strict=True))
        if (plan := self.attempt.partition.stacks) and finished.traces is not None:
            live = finished.live
            self.columns |= plan.sums(finished.traces[live], rows.positions[live], self.attempt.stacking).arrays()

    def close(self) -> Mapping[str, np.ndarray]:
        return self.columns
