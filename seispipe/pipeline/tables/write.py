"""From the solved slices to the rows of the output, and then to a finished result."""

from typing import Any

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.extras import TABLE_DIM, Extras, ExtrasWriter, Originals, copy_extras
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.log import Counts, SliceLog
from seispipe.formats.table.modelled import write_axes
from seispipe.formats.table.result import HeldOutShot, write_held_out_shot, write_live_positions, write_original_rows
from seispipe.formats.table.traces import AS_ASKED, HEADER_ROW
from seispipe.geometry.infer.stations import distinct
from seispipe.methods.repair import repair_rows
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.finish import WHOLE_SHOT, write_log
from seispipe.pipeline.tables.asked import read_like
from seispipe.pipeline.tables.job import TableJob


def write_block(job: TableJob, block: int) -> None:
    """Leaves `tiles/N`, which says which of its rows were repaired."""
    partition, wanted, count = job.partition, job.rows.wanted, len(job.rows.place)
    rows = np.arange(block * partition.write_rows, min((block + 1) * partition.write_rows, count))
    recorded, repaired = job.rows.place[rows] >= 0, np.zeros(len(rows), bool)
    is_model = partition.settings.output == "model" or partition.keep == "factors"
    records = np.zeros((len(rows), len(job.table.time)), np.float32)
    records[recorded] = job.table.read(wanted.rows[rows[recorded]])[0]
    if partition.keep == "volume":
        start, first = len(job.held_out[0]) * ENTRY.itemsize, int(rows[0])
        model = _entries(job, start + first * ENTRY.itemsize, len(rows), ENTRY)
        rejected = _entries(job, start + count * ENTRY.itemsize + first, len(rows), np.dtype(bool))
        levels, distances = read_arrays(job.paths.folder / "solved.npz")["level"], wanted.positions[rows].distances
        traces, repaired = repair_rows(
            records, recorded, model, rejected, levels, distances, partition.flattening, partition.settings
        )
        job.check_still_wanted()
        job.writer.write(first, traces)
    job.check_still_wanted()
    # Where the model replaces every record, the report still needs one shot as it was.
    kept = np.isin(job.rows.place[rows], job.held_out[1]) if is_model else repaired
    if kept.any():
        write_original_rows(job.paths.output, rows[kept], records[kept])
    write_arrays(job.paths.folder / f"tiles/{block}", repaired=repaired)


def finish_table(job: TableJob, request: Request, slices: list[SliceLog], **facts: Any) -> None:
    """`facts` are the fields of the log that only the client knows."""
    output, partition, wanted, recorded = job.paths.output, job.partition, job.rows.wanted, job.rows.place >= 0
    blocks = (read_arrays(job.paths.folder / f"tiles/{block}") for block in range(partition.writes))
    repaired = np.concatenate([block["repaired"] for block in blocks])
    write_live_positions(output, job.table.positions[job.rows.live])
    if len(held := job.rows.live[job.held_out[1]]):
        positions = job.table.positions[held]
        prediction = partition.flattening.traces(_entries(job, 0, len(held), ENTRY), positions.distances)
        write_held_out_shot(output, HeldOutShot(positions.columns, job.table.read(held)[0], prediction))
    if partition.keep == "factors":
        write_axes(output, job.frame, partition.flattening)
    columns = {"live": np.ones_like(recorded), "recorded": recorded, "repaired": repaired}
    averaged = _averaged(job)
    columns |= wanted.bins | _write_headers(job, request, averaged)
    facts |= {"layout": "table", "notes": partition.notes, "warnings": partition.warnings, "split": 1}
    facts |= {"averaged_traces": int(averaged.sum())}
    gist = write_log(output, partition, slices, counts=_counts(job, recorded, repaired), **facts)
    job.check_still_wanted()
    job.writer.finish(wanted.positions, columns, job.table.attrs | gist | {AS_ASKED: wanted.as_asked})


def _entries(job: TableJob, start: int, count: int, kind: np.dtype) -> np.ndarray:
    """As (row, frequency), from byte `start` of each slice's file."""
    files = [(str(index), start, count * kind.itemsize) for index in range(len(job.partition.band))]
    content = b"".join((job.paths.folder / "entries").read_many(files))
    return np.ascontiguousarray(np.frombuffer(content, kind).reshape(len(files), count).T)


def _write_headers(job: TableJob, request: Request, averaged: np.ndarray) -> dict[str, np.ndarray]:
    """Gives the column that ties the output's rows to them, if there are any."""
    if request.targets.like:
        reader, rows, traces = read_like(request.targets.like, request.importing)
        headers, cells = reader.headers(rows), np.arange(len(rows))
        # That file's scales were for its own samples.
        h.WEIGHTING.write(headers, 0)
        originals = Originals(cells, traces.columns, headers, averaged)
        ExtrasWriter(job.paths.output, reader, len(rows), TABLE_DIM).append(originals)
        return {HEADER_ROW: cells}
    if HEADER_ROW not in job.table.dataset or not job.table.location:
        return {}
    copy_extras(job.table.location, job.paths.output, TABLE_DIM)
    return {HEADER_ROW: np.append(job.table.header_rows, -1)[job.rows.wanted.rows]}


def _averaged(job: TableJob) -> np.ndarray:
    """Which rows of the output are a mean of repeats."""
    if not (extras := Extras.of(job.table.location)) or job.table.header_rows.max() >= len(extras.cells):
        return np.zeros(len(job.rows.place), bool)
    return np.append(np.append(extras.averaged, False)[job.table.header_rows], False)[job.rows.wanted.rows]


def _counts(job: TableJob, recorded: np.ndarray, repaired: np.ndarray) -> Counts:
    sources, shot = distinct(job.rows.wanted.positions.sources)
    fired, repairs = np.unique(job.table.positions.sources[job.rows.live]), np.bincount(shot, repaired)
    return Counts(
        recorded_shots=len(fired),
        new_shots=int(np.sum(~np.isin(sources, fired))),
        repaired_shots=int(np.count_nonzero(repairs)),
        replaced_shots=int(np.count_nonzero(repairs > WHOLE_SHOT * np.bincount(shot, recorded))),
        recorded_traces=int(recorded.sum()),
        new_traces=int(np.sum(~recorded)),
        repaired_traces=int(repaired.sum()),
    )
