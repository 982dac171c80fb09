"""From the solved slices to the rows of the output, and then to a finished result."""

from functools import partial
from typing import Any

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.extras import TABLE_DIM, Extras, ExtrasWriter, Originals, copy_extras
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.log import Counts, SliceLog
from seispipe.formats.store.writer import EXPECTED_SNR
from seispipe.formats.table.modelled import write_axes
from seispipe.formats.table.result import HeldOutShot, write_held_out_shot, write_live_positions, write_original_rows
from seispipe.formats.table.traces import AS_ASKED, HEADER_ROW
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.offsets import ring_at
from seispipe.methods.estimate.judging import Probes, fit_errors
from seispipe.methods.estimate.tally import Tally, grade
from seispipe.methods.repair import repair_traces
from seispipe.methods.soundness import NEIGHBOURS
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.finish import WHOLE_SHOT, read_tiles, write_log
from seispipe.pipeline.state.slices import read_columns
from seispipe.pipeline.tables.asked import read_like
from seispipe.pipeline.tables.job import TableJob


def judge_table(job: TableJob) -> None:
    """Turns the trial into a model of the new traces' errors, and into the report's leakage test."""
    trial, count = job.trial, len(job.trial.judged)
    if not trial.split:
        return
    guesses, rejected = _entries(job, 0, len(trial.probes))
    rows = job.rows.live[trial.probe_rows]
    positions, records = job.table.positions[rows], job.table.read(rows)[0]
    rings = ring_at(positions.distances[:count] / job.partition.spacing)
    probes = Probes(
        positions[:count], rings, trial.remoteness, records[:count].__getitem__, guesses[:count], rejected[:count]
    )
    job.save_errors(fit_errors(probes, job.slicing))
    prediction = job.slicing.traces(guesses[count:], positions[count:])
    write_held_out_shot(job.paths.output, HeldOutShot(positions[count:].columns, records[count:], prediction))


def write_block(job: TableJob, block: int) -> None:
    """Leaves `tiles/N`, which has its rows' columns of the result, and their `Tally`."""
    partition, wanted, count = job.partition, job.rows.wanted, len(job.rows.place)
    rows = np.arange(block * partition.write_rows, min((block + 1) * partition.write_rows, count))
    recorded, repaired, positions = job.rows.place[rows] >= 0, np.zeros(len(rows), bool), wanted.positions[rows]
    is_model = partition.settings.output == "model" or partition.keep == "factors"
    records, traces = np.zeros((len(rows), len(job.table.time)), np.float32), None
    records[recorded] = job.table.read(wanted.rows[rows[recorded]])[0]
    if partition.keep == "volume":
        model, rejected = _entries(job, len(job.trial.probes) + int(rows[0]), len(rows))
        levels = read_arrays(job.paths.folder / "solved.npz")["level"].tolist()
        neighbours = partial(_neighbours, job, job.rows.place[rows])
        traces, repaired = repair_traces(
            records, recorded, model, rejected, levels, positions, job.slicing, partition.settings, neighbours
        )
    snr, live, tally = np.full(len(rows), np.nan, np.float32), np.ones(len(rows), bool), Tally()
    if job.errors and (new := ~recorded).any():
        rings = ring_at(positions.distances[new] / partition.spacing)
        remoteness = job.trial.coverage.remoteness(positions[new].in_frame(job.frame))
        remoteness = remoteness._replace(place=job.frame.to_map(remoteness.place))
        made = None if traces is None else traces[new]
        snr[new], live[new], tally = grade(job.errors, rings, remoteness, made, partition.settings.min_snr)
    job.check_still_wanted()
    if traces is not None:
        traces[~live] = 0
        job.writer.write(int(rows[0]), traces)
    # Where the model replaces every record, the report still needs one shot as it was.
    kept = np.isin(job.rows.place[rows], job.trial.probe_rows[len(job.trial.judged) :]) if is_model else repaired
    if kept.any():
        write_original_rows(job.paths.output, rows[kept], records[kept])
    write_arrays(job.paths.folder / f"tiles/{block}", live=live, repaired=repaired, expected_snr=snr, **tally.arrays())


def finish_table(job: TableJob, request: Request, slices: list[SliceLog], **facts: Any) -> None:
    """`facts` are the fields of the log that only the client knows."""
    output, partition, wanted = job.paths.output, job.partition, job.rows.wanted
    blocks = read_tiles(job, partition.writes)
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in ("live", "repaired", EXPECTED_SNR)}
    columns["recorded"] = job.rows.place >= 0
    write_live_positions(output, job.table.positions[job.rows.live])
    if partition.keep == "factors":
        write_axes(output, job.frame, partition.flattening)
    averaged = _averaged(job)
    columns |= wanted.bins | _write_headers(job, request, averaged)
    facts |= {"layout": "table", "notes": partition.notes, "warnings": partition.warnings, "split": 1}
    facts |= {"averaged_traces": int(averaged.sum())}
    counts = _counts(job, columns["live"], columns["recorded"], columns["repaired"])
    gist = write_log(job, slices, blocks, job.table.time, counts, **facts)
    job.check_still_wanted()
    job.writer.finish(wanted.positions, columns, job.table.attrs | gist | {AS_ASKED: wanted.as_asked})


def _neighbours(job: TableJob, places: np.ndarray, accused: np.ndarray) -> np.ndarray:
    """Read anew, since a block need not hold whole shots. Those that looked noisy from the start vouch for nothing."""
    scatter, own = job.scatter, places[accused]
    near = scatter.around(own)[:, :NEIGHBOURS]
    can_vouch = (scatter.shot[near] == scatter.shot[own, None]) & ~job.rows.suspect[near] & (near != own[:, None])
    return job.table.read(job.rows.live[near.ravel()])[0].reshape(*near.shape, -1) * can_vouch[..., None]


def _entries(job: TableJob, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The model and the rejections as (row, slice), where the probes come before the rows of the output."""
    folder, slices = job.paths.folder / "entries", range(len(job.partition.band))
    flags = (len(job.trial.probes) + len(job.rows.place)) * ENTRY.itemsize
    model = read_columns(folder, slices, first * ENTRY.itemsize, count, ENTRY)
    return model, read_columns(folder, slices, flags + first, count, np.dtype(bool))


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


def _counts(job: TableJob, live: np.ndarray, recorded: np.ndarray, repaired: np.ndarray) -> Counts:
    sources, shot = distinct(job.rows.wanted.positions.sources)
    fired, repairs = np.unique(job.table.positions.sources[job.rows.live]), np.bincount(shot, repaired)
    return Counts(
        recorded_shots=len(fired),
        new_shots=int(np.sum(~np.isin(sources[np.unique(shot[live])], fired))),
        repaired_shots=int(np.count_nonzero(repairs)),
        replaced_shots=int(np.count_nonzero(repairs > WHOLE_SHOT * np.bincount(shot, recorded))),
        recorded_traces=int(recorded.sum()),
        new_traces=int(np.sum(live & ~recorded)),
        repaired_traces=int(repaired.sum()),
    )
