"""The stage between solving and writing: the local predictor's guess at the new shots, blended with the factors'.

`local/N` holds a slice's entries at the probes, then those of the new shots, with a tile's lying together. Each part of
the stage leaves `doubts/N`, laid out alike, and then `parts/N`, which has its slices' logs.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from seispipe.execution.runner import Runner, TeamSize
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import SliceLog
from seispipe.methods.local.choose import predictor_maker
from seispipe.methods.local.shares import as_if_nearer, shares_by_depth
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


class Pair(NamedTuple):
    """Algorithm 4's entries and the local predictor's, with the slices along the last axis."""

    low_rank: np.ndarray
    local: np.ndarray

    def blended(self, column: int, shares: np.ndarray) -> np.ndarray:
        """Of one slice. `shares` has a pair for each index of the first axis."""
        first, second = shares.T.reshape(2, -1, *[1] * (self.local.ndim - 2))
        return first * self.low_rank[..., column] + second * self.local[..., column]


class Blender:
    """Takes a part's slices in batches. It predicts twice: the new shots, and the hidden ones from the others."""

    def __init__(self, job: Job) -> None:
        self.job, hidden, geometry = job, job.hidden, job.survey.geometry
        self.live, self.new, self.held = np.argwhere(job.live), np.argwhere(~job.live), np.argwhere(hidden.shots)
        self.predictors: tuple[ShotPredictor, ...] = ()
        self.doubt = np.zeros((len(self.new), *geometry.shot_shape), DOUBT)
        self.probe_doubt = np.zeros(len(hidden.probes), DOUBT)
        # The other probes are channels of live shots, which the factors alone fill.
        self.in_shots = hidden.shots[tuple(hidden.probes[:, :2].T)]
        self.probes = hidden.probes[self.in_shots]
        self.gains = job.partition.flattening.gains(geometry.positions_of(self.probes).distances)
        self.probe_is_deep = hidden.deep_shots[tuple(self.probes[:, :2].T)]

    def blend(self, indices: Sequence[int]) -> Iterator[SliceLog]:
        """Writes each slice's blend, and gives its log."""
        job, logs = self.job, read_slice_logs(self.job, indices)
        records, present, low_rank = self._repaired(indices, logs)
        local_probes, local_new = self._guesses(records, present, logs)
        all_probes, rejected = read_probes(job, indices)
        probes, new = Pair(all_probes[self.in_shots], local_probes), Pair(low_rank, local_new)
        in_live, is_deep = _places(self.probes, job.live), self.probe_is_deep
        nearness = self._nearness()
        recorded, weights = records[in_live], (self.gains * present[in_live])[:, None] * ~rejected[self.in_shots]

        for column, (index, log) in enumerate(zip(indices, logs, strict=True)):
            weight = weights[:, column]
            truth, guesses = recorded[:, column] * weight, np.stack([each[:, column] * weight for each in probes])
            shares = shares_by_depth(as_if_nearer(guesses, truth, nearness), truth, is_deep, len(self.held))
            new_shares = shares[job.hidden.deep_shots[~job.live].astype(int)]
            blended = probes.blended(column, shares[is_deep.astype(int)])
            all_probes[self.in_shots, column] = blended
            parts = all_probes[:, column], new.blended(column, new_shares)[job.new_order]
            job.check_still_wanted()
            (job.paths.folder / f"local/{index}").write(*(np.ascontiguousarray(part, ENTRY) for part in parts))
            yield _rescored(log, (guesses[0] - truth)[~is_deep], (blended * weight - truth)[~is_deep], new_shares)

    def _guesses(self, records: np.ndarray, present: np.ndarray, logs: list[SliceLog]) -> tuple[np.ndarray, np.ndarray]:
        """The local predictor's, at the probes and at the new shots. Its doubts are added to those so far."""
        job, hidden = self.job, self.job.hidden
        is_seen = ~hidden.shots[job.live]
        seen = records[is_seen], present[is_seen] & ~hidden.channels(self.live[is_seen])
        if not self.predictors:
            make = predictor_maker(job.survey.geometry, self.live[is_seen], *seen, job.partition.settings)
            self.predictors = make(self.live[is_seen], self.held), make(self.live, self.new)
        bins, in_held = (
            [log.bin % job.partition.flattening.windows.bins for log in logs],
            _places(self.probes, hidden.shots),
        )
        trial, new = self.predictors[0].guess(*seen, bins), self.predictors[1].guess(records, present, bins)
        if trial.doubt is not None and new.doubt is not None:
            self.doubt += new.doubt
            self.probe_doubt[self.in_shots] += trial.doubt[in_held]
        return trial.values[in_held], new.values

    def _nearness(self) -> np.ndarray:
        """For each probe, the doubt of a new shot of its kind over that of its own shot, up to 1."""
        new, shot = self.doubt.mean(axis=(1, 2)), _places(self.probes, self.job.hidden.shots)[0]
        own = (np.bincount(shot, self.probe_doubt[self.in_shots]) / np.maximum(np.bincount(shot), 1))[shot]
        is_deep = self.job.hidden.deep_shots[~self.job.live]
        usual = np.array([new[rows if rows.any() else ~rows].mean() for rows in (~is_deep, is_deep)])
        return np.divide(wanted := usual[self.probe_is_deep.astype(int)], own, np.ones(len(own)), where=own > wanted)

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


def _rescored(log: SliceLog, missed_before: np.ndarray, missed: np.ndarray, shares: np.ndarray) -> SliceLog:
    """The slice's error falls as that of the probes does."""
    signal, error, baseline_error = log.energies or (0, 0, 0)
    before, after = (float(np.square(np.abs(each), dtype=float).sum()) for each in (missed_before, missed))
    score = Score(signal, error * after / before if before else error, baseline_error)
    local_share = round(float(shares[:, 1].sum() / (shares.sum() or 1)), 2)
    return log.model_copy(update={"snr": score.snr, "energies": astuple(score), "local_share": local_share})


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
