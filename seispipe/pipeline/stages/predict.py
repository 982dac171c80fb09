"""The stage between solving and writing: the local predictor's guess at the new shots, blended with the factors'.

`local/N` holds a slice's entries at the probes, then those of the new shots, with a tile's lying together. Each part of
the stage leaves `doubts/N`, laid out alike, and then `parts/N`, which has its slices' logs.
"""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from math import prod

import numpy as np

from seispipe.execution.runner import Runner, TeamSize
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import SliceLog
from seispipe.methods.local.choose import predictor_maker
from seispipe.methods.local.shares import best_shares
from seispipe.methods.local.shots import ShotPredictor
from seispipe.methods.repair import repaired_entries
from seispipe.methods.slices.solution import Score
from seispipe.pipeline.stages.parts import for_each_part
from seispipe.pipeline.stages.transform import frequency_slice
from seispipe.pipeline.state.job import Job
from seispipe.pipeline.state.slices import Rejections, read_columns, read_probes, read_slice_logs
from seispipe.progress import Progress
from seispipe.solvers.team import ALONE, Team

STAGE = "Predicting locally"
DOUBT = np.dtype("<f8")


def predict_locally(job: Job, runner: Runner, team: TeamSize | None, progress: Progress) -> list[SliceLog]:
    """Gives the slices' logs, with the scores of the blend."""
    parts, folder = job.partition.local_parts, job.paths.folder / "parts"
    for_each_part(predict_part, job, list(map(len, parts)), folder, runner, partial(progress, STAGE), team)
    texts = folder.read_many([(str(part), 0, -1) for part in range(len(parts))])
    return sorted((SliceLog(**log) for text in texts for log in json.loads(text)), key=lambda log: log.bin)


def predict_part(job: Job, part: int, team: Team = ALONE) -> None:
    indices, step, blender = job.partition.local_parts[part], job.partition.local_batch, Blender(job)
    logs = [log for first in range(0, len(indices), step) for log in blender.blend(indices[first : first + step])]
    job.check_still_wanted()
    (job.paths.folder / f"doubts/{part}").write(blender.probe_doubt, blender.doubt[job.new_order])
    (job.paths.folder / f"parts/{part}").write(json.dumps([log.model_dump(mode="json") for log in logs]).encode())


class Blender:
    """Takes a part's slices in batches. It predicts twice: the new shots, and the hidden ones from the others."""

    def __init__(self, job: Job) -> None:
        self.job, hidden = job, job.hidden
        self.live, self.new, self.held = np.argwhere(job.live), np.argwhere(~job.live), np.argwhere(hidden.shots)
        self.seen = ~hidden.shots[job.live]
        self.predictors: tuple[ShotPredictor, ...] = ()
        self.doubt = np.zeros((len(self.new), *job.survey.geometry.shot_shape), DOUBT)
        self.probe_doubt = np.zeros(len(hidden.probes), DOUBT)

    def blend(self, indices: Sequence[int]) -> Iterator[SliceLog]:
        job, hidden, logs = self.job, self.job.hidden, read_slice_logs(self.job, indices)
        records, present, new = self._repaired(indices, logs)
        seen = records[self.seen], present[self.seen] & ~hidden.channels(self.live[self.seen])
        if not self.predictors:
            make = predictor_maker(job.survey.geometry, self.live[self.seen], *seen, job.partition.settings)
            self.predictors = make(self.live[self.seen], self.held), make(self.live, self.new)
        bins = [log.bin % job.partition.flattening.windows.bins for log in logs]
        trial, local = self.predictors[0].guess(*seen, bins), self.predictors[1].guess(records, present, bins)

        # The other probes are channels of live shots, which the factors alone fill.
        in_shots = hidden.shots[tuple(hidden.probes[:, :2].T)]
        in_held, in_live = (_places(hidden.probes[in_shots], shots) for shots in (hidden.shots, job.live))
        if trial.doubt is not None and local.doubt is not None:
            self.doubt += local.doubt
            self.probe_doubt[in_shots] += trial.doubt[in_held]
        probes, rejected = read_probes(job, indices)
        weights = job.partition.flattening.gains(job.survey.geometry.positions_of(hidden.probes[in_shots]).distances)
        weights = weights[:, None] * (present[in_live][:, None] & ~rejected[in_shots])
        guesses, recorded = np.stack([probes[in_shots], trial.values[in_held]]), records[in_live] * weights
        is_deep, new_is_deep = hidden.deep_shots[tuple(hidden.probes[in_shots, :2].T)], hidden.deep_shots[~job.live]

        for column, (index, log) in enumerate(zip(indices, logs, strict=True)):
            pair, truth, weight = guesses[..., column], recorded[:, column], weights[:, column]
            shares = _shares_by_depth(pair * weight, truth, is_deep, len(self.held))
            blended = np.sum(shares[is_deep.astype(int)].T * pair, axis=0)
            probes[in_shots, column] = blended
            ours, theirs = shares[new_is_deep.astype(int)].T[..., None, None]
            entries = ours * new[..., column] + theirs * local.values[..., column]
            job.check_still_wanted()
            parts = (np.ascontiguousarray(each, ENTRY) for each in (probes[:, column], entries[job.new_order]))
            (job.paths.folder / f"local/{index}").write(*parts)
            before, after = (
                np.linalg.norm((guess * weight - truth)[~is_deep].astype(complex)) ** 2 for guess in (pair[0], blended)
            )
            yield _rescored(
                log, after / before if before else 1.0, float(theirs.mean() / ((ours + theirs).mean() or 1))
            )

    def _repaired(self, indices: Sequence[int], logs: list[SliceLog]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The live shots as Algorithm 4 left them, which of their traces are records, and its new shots."""
        job, lines = self.job, range(len(self.job.live))
        records = np.stack([frequency_slice(job, index).read(lines) for index in indices], axis=-1)
        live, new = ([(sx, sy) for sx, sy in shots.tolist()] for shots in (self.live, self.new))
        models = job.factors_of({log.bin: log.rank for log in logs}).spectra(live + new)
        rejections, present = Rejections(job, live, indices), ~np.isnan(records[..., 0])
        for shot, recorded in zip(live, records, strict=True):
            model, rejected = (np.moveaxis(each[shot], 0, -1) for each in (models, rejections))
            levels = [log.level for log in logs]
            recorded[...] = repaired_entries(recorded, model, rejected, levels, job.partition.settings)
        return records, present, np.stack([np.moveaxis(models[shot], 0, -1) for shot in new])


def _places(probes: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, ...]:
    """The index of these traces in an array of the shots that a mask marks."""
    order = np.cumsum(shots).reshape(shots.shape) - 1
    return order[probes[:, 0], probes[:, 1]], probes[:, 2], probes[:, 3]


def _shares_by_depth(guesses: np.ndarray, recorded: np.ndarray, is_deep: np.ndarray, shots: int) -> np.ndarray:
    """A row for ordinary shots and one for those deep in a gap. A kind that the trial lacks goes by the other."""
    kinds = (rows if rows.any() else ~rows for rows in (~is_deep, is_deep))
    return np.array([best_shares(guesses[:, rows], recorded[rows], shots) for rows in kinds], np.float32)


def _rescored(log: SliceLog, error_ratio: float, local_share: float) -> SliceLog:
    signal, error, baseline_error = log.energies or (0, 0, 0)
    score = Score(signal, error * error_ratio, baseline_error)
    changes = {
        "snr": score.snr,
        "energies": (signal, score.error, baseline_error),
        "local_share": round(local_share, 2),
    }
    return log.model_copy(update=changes)


def read_new_shots(job: Job, shots: Sequence[Shot]) -> Iterator[tuple[Shot, np.ndarray, np.ndarray]]:
    """Some new shots of one tile, in its order: each with its entries as (channel, slice), and its doubts."""
    channels, slices = prod(job.survey.geometry.shot_shape), range(len(job.partition.band))
    step = max(1, job.paths.room // (2 * channels * len(slices) * ENTRY.itemsize))
    for batch in (shots[first : first + step] for first in range(0, len(shots), step)):
        start, count = len(job.hidden.probes) + int(job.slots[batch[0]]) * channels, len(batch) * channels
        entries = read_columns(job.paths.folder / "local", slices, start * ENTRY.itemsize, count, ENTRY)
        doubts = read_doubts(job, start, count).reshape(len(batch), channels)
        yield from zip(batch, entries.reshape(len(batch), channels, -1), doubts, strict=True)


def read_doubts(job: Job, start: int, count: int) -> np.ndarray:
    """Summed over the parts. They are zero where the predictor cannot tell its errors."""
    parts = range(len(job.partition.local_parts))
    return read_columns(job.paths.folder / "doubts", parts, start * DOUBT.itemsize, count, DOUBT).sum(axis=1)
