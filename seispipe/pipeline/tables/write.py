"""From the solved slices to the rows of the output."""

from functools import partial

import numpy as np

from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.table.result import HeldOutShot, write_held_out_shot, write_original_rows
from seispipe.geometry.offsets import ring_at
from seispipe.geometry.table.positions import Positions
from seispipe.methods.estimate.judging import Probes, fit_errors
from seispipe.methods.estimate.tally import Tally, grade
from seispipe.methods.repair import repair_traces
from seispipe.methods.soundness import NEIGHBOURS
from seispipe.methods.trial.coverage import Remoteness
from seispipe.pipeline.state.slices import read_columns
from seispipe.pipeline.tables.handouts import CHANNEL, CHANNELS_FILE, SOLVED, Judging, Mosaic, Writing
from seispipe.pipeline.tables.job import TableJob


def judge_table(job: TableJob) -> None:
    """Turns the trial into a model of the new traces' errors, and into the report's leakage test."""
    trial = Judging.read(job.paths.folder)
    guesses, rejected = _entries(job, trial)
    positions, records, count = Positions.of(trial.positions), job.table.read(trial.rows)[0], len(trial.doubt)
    rings = ring_at(positions.distances[:count] / job.partition.spacing)
    remoteness = Remoteness(trial.doubt, trial.is_new_shot, trial.depth, trial.place)
    probes = Probes(
        positions[:count], rings, remoteness, records[:count].__getitem__, guesses[:count], rejected[:count]
    )
    job.save_errors(fit_errors(probes, job.slicing))
    prediction = job.slicing.traces(guesses[count:], positions[count:])
    write_held_out_shot(job.paths.output, HeldOutShot(positions[count:].columns, records[count:], prediction))


def write_block(job: TableJob, block: int) -> None:
    """Leaves `tiles/N`, which has its rows' columns of the result, and their `Tally`."""
    partition, writing = job.partition, Writing.read(job.paths.folder, block)
    rows = block * partition.write_rows + np.arange(len(writing.rows))
    recorded, repaired, positions = writing.rows >= 0, np.zeros(len(rows), bool), Positions.of(writing.positions)
    is_model = partition.settings.output == "model" or partition.keep == "factors"
    records, traces = np.zeros((len(rows), len(job.table.time)), np.float32), None
    records[recorded] = job.table.read(writing.rows[recorded])[0]
    if partition.keep == "volume":
        model, rejected = _entries(job, writing)
        levels = read_arrays(job.paths.folder / "solved.npz")["level"].tolist()
        neighbours = partial(_neighbours, job, writing)
        traces, repaired = repair_traces(
            records, recorded, model, rejected, levels, positions, job.slicing, partition.settings, neighbours
        )
    snr, live, tally = np.full(len(rows), np.nan, np.float32), np.ones(len(rows), bool), Tally()
    if job.errors and (new := ~recorded).any():
        rings = ring_at(positions.distances[new] / partition.spacing)
        remoteness = job.coverage.remoteness(positions[new].in_frame(job.frame))
        remoteness = remoteness._replace(place=job.frame.to_map(remoteness.place))
        made = None if traces is None else traces[new]
        snr[new], live[new], tally = grade(job.errors, rings, remoteness, made, partition.settings.min_snr)
    job.check_still_wanted()
    if traces is not None:
        traces[~live] = 0
        job.writer.write(int(rows[0]), traces)
    # Where the model replaces every record, the report still needs one shot as it was.
    kept = writing.is_shown if is_model else repaired
    if kept.any():
        write_original_rows(job.paths.output, rows[kept], records[kept])
    write_arrays(job.paths.folder / f"tiles/{block}", live=live, repaired=repaired, expected_snr=snr, **tally.arrays())


def _neighbours(job: TableJob, writing: Writing, accused: np.ndarray) -> np.ndarray:
    """Read anew, since a block need not hold whole shots. Those that looked noisy from the start vouch for nothing."""
    own, near = writing.rows[accused], np.full((np.count_nonzero(accused), NEIGHBOURS), -1)
    spans, shot = np.unique(writing.shots[accused], axis=0, return_inverse=True)
    for number, (first, stop) in enumerate((spans * CHANNEL.itemsize).tolist()):
        channels = np.frombuffer((job.paths.folder / CHANNELS_FILE).read(first, stop - first), CHANNEL)
        for at in np.flatnonzero(shot.ravel() == number):
            others, (itself,) = channels[channels["row"] != own[at]], channels[channels["row"] == own[at]]
            nearest = others[np.argsort(np.abs(others["receiver"] - itself["receiver"]), kind="stable")[:NEIGHBOURS]]
            near[at, : len(nearest)] = np.where(nearest["suspect"], -1, nearest["row"])
    traces = np.zeros((*near.shape, len(job.table.time)), np.float32)
    traces[near >= 0] = job.table.read(near[near >= 0])[0]
    return traces


def _entries(job: TableJob, mosaic: Mosaic) -> tuple[np.ndarray, np.ndarray]:
    """The model and the rejections as (trace, slice). Where tiles overlap, both go by their weights."""
    slices, end = range(len(job.partition.band)), 0
    model, votes = (np.zeros((len(mosaic.rows), len(slices)), kind) for kind in (ENTRY, np.float32))
    for tile, start, count in mosaic.pieces.tolist():
        files = [job.partition.solve_number(tile, index) for index in slices]
        solved = read_columns(job.paths.folder / "entries", files, start * SOLVED.itemsize, count, SOLVED)
        members, weights = mosaic.members[end : end + count], mosaic.weights[end : end + count, None]
        model[members] += weights * solved["entry"]
        votes[members] += weights * solved["rejected"]
        end += count
    return model, votes > 0.5
