"""A trace table's rows in the order of a SEG-Y file, with their flags and their headers."""

from collections.abc import Iterator

import numpy as np

from seispipe.formats.segy.export.new_traces.table_headers import TableHeaders
from seispipe.formats.segy.export.outgoing import (
    BATCH_BYTES,
    BY_MIDPOINT,
    LEFT_OUT,
    UNSORTED,
    Outgoing,
    Shots,
    flags_of,
)
from seispipe.formats.segy.extras import Extras, Originals
from seispipe.formats.store.writer import EXPECTED_SNR
from seispipe.formats.table.bins import BinLayout
from seispipe.formats.table.traces import AS_ASKED, BIN_NUMBERS, HEADER_ROW, TraceTable
from seispipe.geometry.infer.stations import distinct

# Rows that keep their order go out this many at a time.
RUN = 1024


class TableShots(Shots):
    """The rows of a trace table, for export.

    Shots come in the order of their first rows. A table of just the traces that were asked for keeps its order. Rows
    that are not live are omitted, unless the table has all its headers from a file whose traces it must keep.
    """

    def __init__(self, table: TraceTable) -> None:
        self.table, self.header_rows, self.warnings = table, table.header_rows, []
        self.extras = Extras.of(table.location)
        if self.extras and self.header_rows.max() >= len(self.extras.cells):
            self.extras = None
        if not self.extras:
            self.header_rows = np.full(len(table), -1)
            if HEADER_ROW in table.dataset:
                self.warnings += [f"{table.name} has lost its SEG-Y headers, so all traces get new ones."]
        bins = {name: table.column(name) for name in BIN_NUMBERS if name in table.dataset}
        bins = bins if len(bins) == len(BIN_NUMBERS) else {}
        on_map = table.positions.on_map(table.frame)
        self.new = TableHeaders(on_map, self.header_rows, table.frame, self.extras, bins, BinLayout.of(table))
        self.locator = self.new.locator(self.moved)
        shot = distinct(table.positions.sources)[1]
        self.channels = self.new.bins.fold if self.new.bins else int(np.bincount(shot).max())
        self.cards = self.new.bins.cards() if self.new.bins else []
        if table.attrs.get(AS_ASKED):
            self.sorting = BY_MIDPOINT if bins else UNSORTED
            self.renumbers = bool(bins or (self.header_rows < 0).any())
            self.has_dead = not self.renumbers and not table.find_present().all()
            self.parts = np.split(np.arange(len(table)), range(RUN, len(table), RUN))
        else:
            first_row = np.unique(shot, return_index=True)[1][shot]
            order = np.lexsort((self.new.order_in_shot, self.new.records, first_row))
            self.parts = np.split(order, 1 + np.flatnonzero(np.diff(first_row[order])))
        self.count = len(self.parts)

    @property
    def rows_in_file(self) -> np.ndarray:
        """The table's row for each trace of an export of them all."""
        rows = np.concatenate(self.parts)
        return rows if self.has_dead else rows[self.table.find_present()[rows]]

    def __iter__(self) -> Iterator[Outgoing]:
        table = self.table
        flags = flags_of(table, table.mask, (len(table),))
        snr = table.column(EXPECTED_SNR) if EXPECTED_SNR in table.dataset else np.full(len(table), np.nan)
        step = max(1, BATCH_BYTES // 4 // (self.table.trace_bytes * max(map(len, self.parts))))
        for first in range(0, self.count, step):
            parts = self.parts[first : first + step]
            traces, present = self.table.read(rows := np.concatenate(parts))
            kept = self.header_rows[rows] >= 0
            originals = self.extras.take(self.header_rows[rows[kept]]) if self.extras else Originals.empty()
            if self.new.bins:
                self.new.bins.stamp(originals.headers, rows[kept], self.locator)
            made = self.new.make(rows[~kept], self.locator)
            settled = np.where(present, self.final_flags(flags[rows], kept, originals), LEFT_OUT)
            batch, written = Outgoing(traces, settled, snr[rows], kept, originals, made), present | self.has_dead
            part = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
            yield from (batch.only(chosen) for at in range(len(parts)) if (chosen := written & (part == at)).any())
