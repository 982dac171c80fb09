"""What turns a store full of rows into a result: its positions, its headers and its log."""

from typing import Any

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.extras import TABLE_DIM, Extras, ExtrasWriter, Originals, copy_extras
from seispipe.formats.store.log import Counts, SliceLog
from seispipe.formats.store.writer import EXPECTED_SNR
from seispipe.formats.table.modelled import write_axes
from seispipe.formats.table.result import write_live_positions
from seispipe.formats.table.traces import AS_ASKED, HEADER_ROW
from seispipe.geometry.infer.stations import distinct
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.finish import WHOLE_SHOT, read_tiles, write_log
from seispipe.pipeline.tables.asked import read_like
from seispipe.pipeline.tables.job import Rows, TableJob


def finish_table(job: TableJob, rows: Rows, request: Request, slices: list[SliceLog], **facts: Any) -> None:
    """`facts` are the fields of the log that only the client knows."""
    output, partition, wanted = job.paths.output, job.partition, rows.wanted
    blocks = read_tiles(job, partition.writes)
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in ("live", "repaired", EXPECTED_SNR)}
    columns["recorded"] = rows.place >= 0
    write_live_positions(output, job.table.positions[rows.live])
    if partition.keep == "factors":
        write_axes(output, job.frame, partition.flattening)
    averaged = _averaged(job, rows)
    columns |= wanted.bins | _write_headers(job, rows, request, averaged)
    facts |= {"layout": "table", "notes": partition.notes, "warnings": partition.warnings, "split": 1}
    facts |= {"averaged_traces": int(averaged.sum())}
    counts = _counts(job, rows, columns["live"], columns["recorded"], columns["repaired"])
    gist = write_log(job, slices, blocks, job.table.time, counts, **facts)
    job.check_still_wanted()
    job.writer.finish(wanted.positions, columns, job.table.attrs | gist | {AS_ASKED: wanted.as_asked})


def _write_headers(job: TableJob, rows: Rows, request: Request, averaged: np.ndarray) -> dict[str, np.ndarray]:
    """Gives the column that ties the output's rows to them, if there are any."""
    if request.targets.like:
        reader, asked, traces = read_like(request.targets.like, request.importing)
        headers, cells = reader.headers(asked), np.arange(len(asked))
        # That file's scales were for its own samples.
        h.WEIGHTING.write(headers, 0)
        originals = Originals(cells, traces.columns, headers, averaged)
        ExtrasWriter(job.paths.output, reader, len(asked), TABLE_DIM).append(originals)
        return {HEADER_ROW: cells}
    if HEADER_ROW not in job.table.dataset or not job.table.location:
        return {}
    copy_extras(job.table.location, job.paths.output, TABLE_DIM)
    return {HEADER_ROW: np.append(job.table.header_rows, -1)[rows.wanted.rows]}


def _averaged(job: TableJob, rows: Rows) -> np.ndarray:
    """Which rows of the output are a mean of repeats."""
    if not (extras := Extras.of(job.table.location)) or job.table.header_rows.max() >= len(extras.cells):
        return np.zeros(len(rows.place), bool)
    return np.append(np.append(extras.averaged, False)[job.table.header_rows], False)[rows.wanted.rows]


def _counts(job: TableJob, rows: Rows, live: np.ndarray, recorded: np.ndarray, repaired: np.ndarray) -> Counts:
    sources, shot = distinct(rows.wanted.positions.sources)
    fired, repairs = np.unique(job.table.positions.sources[rows.live]), np.bincount(shot, repaired)
    return Counts(
        recorded_shots=len(fired),
        new_shots=int(np.sum(~np.isin(sources[np.unique(shot[live])], fired))),
        repaired_shots=int(np.count_nonzero(repairs)),
        replaced_shots=int(np.count_nonzero(repairs > WHOLE_SHOT * np.bincount(shot, recorded))),
        recorded_traces=int(recorded.sum()),
        new_traces=int(np.sum(live & ~recorded)),
        repaired_traces=int(repaired.sum()),
    )
