"""What turns a store full of rows into a result: its positions, its headers and its log."""

import io
from collections.abc import Mapping

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.extras import TABLE_DIM, Extras, ExtrasWriter, Originals, copy_extras
from seispipe.formats.table.bins import BINS
from seispipe.formats.table.modelled import write_axes
from seispipe.formats.table.result import write_live_positions
from seispipe.formats.table.traces import AS_ASKED, HEADER_ROW, TraceTable
from seispipe.geometry.infer.stations import distinct
from seispipe.pipeline.inventory import LogWriter, count_traces
from seispipe.pipeline.request import Request
from seispipe.pipeline.state.attempt import Attempt
from seispipe.pipeline.tables.asked import read_like
from seispipe.pipeline.tables.listing import TableListing
from seispipe.pipeline.tables.output import COLUMNS
from seispipe.pipeline.tables.rows import SurveyRows
from seispipe.qc.bins.sums import Stacks, StackSums


def finish_table(
    listing: TableListing,
    rows: SurveyRows,
    request: Request,
    blocks: list[Mapping[str, np.ndarray]],
    write_log: LogWriter,
) -> None:
    table, output, wanted = listing.table, listing.attempt.paths.output, rows.wanted
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in COLUMNS}
    live, recorded = columns["live"], columns.setdefault("recorded", rows.place >= 0)
    write_live_positions(output, table.positions[rows.live])
    if request.keep == "factors":
        write_axes(output, listing.frame, listing.attempt.slicing)
    if listing.cuts.stacks:
        _write_stacks(listing.attempt, blocks)
    averaged = _averaged(table, rows)
    columns |= wanted.bins | _write_headers(table, output, rows, request, averaged)
    (sources, shot), fired = distinct(wanted.positions.sources), np.unique(table.positions.sources[rows.live])
    counts = count_traces(
        np.bincount(shot, recorded),
        np.bincount(shot, columns["repaired"]),
        recorded_shots=len(fired),
        new_shots=int(np.sum(~np.isin(sources[np.unique(shot[live])], fired))),
        new_traces=int(np.sum(live & ~recorded)),
    )
    if table.stack:
        counts = counts.model_copy(
            update=dict.fromkeys(("recorded_shots", "new_shots", "repaired_shots", "replaced_shots"), 0)
        )
    gist = write_log(counts, layout="stack" if table.stack else "table", averaged_traces=int(averaged.sum()))
    attrs = {key: value for key, value in table.attrs.items() if key != BINS} | gist
    attrs |= {} if table.stack else {AS_ASKED: wanted.as_asked}
    attrs |= {BINS: bins.model_dump(mode="json")} if (bins := listing.cuts.bins) else {}
    listing.writer.finish(wanted.positions, columns, attrs)


def _write_stacks(attempt: Attempt, blocks: list[Mapping[str, np.ndarray]]) -> None:
    assert attempt.partition.stacks
    inputs = (np.load(io.BytesIO(each)) for each in attempt.read_markers("stack", range(attempt.partition.reads)))
    before, after = (StackSums.joined(list(map(StackSums.from_arrays, each))) for each in (inputs, blocks))
    Stacks(attempt.partition.stacks, before, after).write(attempt.paths.output)


def _write_headers(
    table: TraceTable, output: Location, rows: SurveyRows, request: Request, averaged: np.ndarray
) -> dict[str, np.ndarray]:
    """Store the SEG-Y headers, if there are any, and return the column that ties the output's rows to them."""
    if request.targets.like:
        reader, asked, traces = read_like(request.targets.like, request.importing)
        headers, cells = reader.headers(asked), np.arange(len(asked))
        # That file's scales were for its own samples.
        h.WEIGHTING.write(headers, 0)
        ExtrasWriter(output, reader, len(asked), TABLE_DIM).append(Originals(cells, traces.columns, headers, averaged))
        return {HEADER_ROW: cells}
    if HEADER_ROW not in table.dataset or not table.location:
        return {}
    copy_extras(table.location, output, TABLE_DIM)
    return {HEADER_ROW: _header_rows(table, rows)}


def _header_rows(table: TraceTable, rows: SurveyRows) -> np.ndarray:
    """Return the stored header of each row of the output, or −1."""
    if table.stack:  # whose empty cells keep theirs too
        return table.header_rows
    return np.where(rows.wanted.rows >= 0, table.header_rows[rows.wanted.rows], -1)


def _averaged(table: TraceTable, rows: SurveyRows) -> np.ndarray:
    """Mark the rows of the output that are a mean of repeats."""
    if not (extras := Extras.of(table.location)) or table.header_rows.max() >= len(extras.cells):
        return np.zeros(len(rows.place), bool)
    return np.isin(_header_rows(table, rows), np.flatnonzero(extras.averaged))
