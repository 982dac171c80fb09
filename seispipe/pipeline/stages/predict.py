"""The stage before writing: the local predictor's guess at the new shots, blended with the factors' if there are any.

Each part of the stage ends with `parts/N`, which has its slices' logs.
"""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from functools import partial
from itertools import starmap

import numpy as np

from seispipe.execution.runner import Runner, TeamSize
from seispipe.formats.store.log import SliceLog
from seispipe.geometry.baseline import Baseline
from seispipe.methods.local.shares import as_if_nearer, shares_by_depth
from seispipe.methods.repair import repaired_entries
from seispipe.methods.scores import Score
from seispipe.pipeline.stages.parts import for_each_part
from seispipe.pipeline.stages.transform import read_records
from seispipe.pipeline.state.batches import read_mended, write_local
from seispipe.pipeline.state.guesser import Guesser
from seispipe.pipeline.state.job import Job
from seispipe.pipeline.state.slices import Rejections, read_probes, read_slice_logs
from seispipe.progress import Progress
from seispipe.solvers.team import ALONE, Team

STAGE = "Predicting locally"


def predict_locally(job: Job, runner: Runner, team: TeamSize | None, progress: Progress) -> list[SliceLog]:
    """Gives the slices' logs, with the scores of the blend."""
    parts, folder = job.partition.local_parts, job.paths.folder / "parts"
    for_each_part(predict_part, job, list(map(len, parts)), folder, runner, partial(progress, STAGE), team)
    texts = folder.read_many([(str(part), 0, -1) for part in range(len(parts))])
    return sorted((SliceLog(**log) for text in texts for log in json.loads(text)), key=lambda log: log.bin)


def predict_part(job: Job, part: int, team: Team = ALONE) -> None:
    guesser = Guesser(job)
    predict = follow_dips if job.is_mended else blend
    logs = [log for batch in job.partition.local_batches[part].items() for log in predict(guesser, *batch)]
    job.check_still_wanted()
    (job.paths.folder / f"doubts/{part}").write(guesser.probe_doubt, guesser.doubt[job.new_order])
    (job.paths.folder / f"parts/{part}").write(json.dumps([log.model_dump(mode="json") for log in logs]).encode())


def follow_dips(guesser: Guesser, batch: int, indices: Sequence[int]) -> Iterator[SliceLog]:
    """Writes a batch's new shots from the mended records alone, and gives its logs. No fit is behind them."""
    job, started, mended = guesser.job, time.perf_counter(), read_mended(guesser.job, batch)
    records, rejected, flattening = mended["value"], mended["rejected"], job.partition.flattening
    guesses, new = guesser.guess(records, np.ones(records.shape[:3], bool), indices)
    job.check_still_wanted()
    write_local(job, batch, guesses, new)

    baseline = Baseline(job.survey.geometry, guesser.live[guesser.is_seen], guesser.held)
    recorded = records[guesser.in_live]
    weights = (guesser.gains * ~guesser.probe_is_deep)[:, None] * ~rejected[guesser.in_live]
    misses = recorded, guesses - recorded, baseline.predict(records[guesser.is_seen])[guesser.in_held] - recorded
    energies = np.transpose([np.square(np.abs(each * weights), dtype=float).sum(axis=0) for each in misses])
    seconds = (time.perf_counter() - started) / len(indices)
    for index, score, share in zip(indices, starmap(Score, energies), rejected.mean(axis=(0, 1, 2)), strict=True):
        yield SliceLog(
            bin=job.partition.band[index],
            frequency=flattening.frequency(job.partition.band[index]),
            window=flattening.window_of(job.partition.band[index]),
            local_share=1,
            settings={},
            rank=0,
            snr=score.snr,
            baseline_snr=score.baseline_snr,
            energies=astuple(score),
            rejected_share=share,
            level=0,
            converged=True,
            objective=[],
            seconds=seconds,
            probe=job.hidden.probe_shot,
        )


def blend(guesser: Guesser, batch: int, indices: Sequence[int]) -> Iterator[SliceLog]:
    """Writes a batch's new shots from the factors and the local predictor, and gives its logs."""
    job, logs = guesser.job, read_slice_logs(guesser.job, indices)
    records, present, low_rank = _repaired(guesser, indices, logs)
    local_probes, new = guesser.guess(records, present, indices)
    all_probes, rejected = read_probes(job, indices)
    probes, is_deep, nearness = all_probes[guesser.in_shots], guesser.probe_is_deep, guesser.nearness()
    recorded = records[guesser.in_live]
    weights = (guesser.gains * present[guesser.in_live])[:, None] * ~rejected[guesser.in_shots]

    for column, log in enumerate(logs):
        weight, pair = weights[:, column], np.stack([probes[:, column], local_probes[:, column]])
        truth, guesses = recorded[:, column] * weight, pair * weight
        shares = shares_by_depth(as_if_nearer(guesses, truth, nearness), truth, is_deep, len(guesser.held))
        new_shares = shares[job.hidden.deep_shots[~job.live].astype(int)]
        all_probes[guesser.in_shots, column] = blended = _blended(pair[0], pair[1], shares[is_deep.astype(int)])
        new[..., column] = _blended(low_rank[..., column], new[..., column], new_shares)
        yield _rescored(log, (guesses[0] - truth)[~is_deep], (blended * weight - truth)[~is_deep], new_shares)
    job.check_still_wanted()
    write_local(job, batch, all_probes, new)


def _repaired(guesser: Guesser, indices: Sequence[int], logs: list[SliceLog]) -> tuple[np.ndarray, ...]:
    """The live shots as Algorithm 4 left them, which of their traces are records, and its new shots."""
    job, records = guesser.job, read_records(guesser.job, indices)
    live, new = ([(sx, sy) for sx, sy in shots.tolist()] for shots in (guesser.live, guesser.new))
    models = job.factors_of({log.bin: log.rank for log in logs}).spectra(live + new)
    rejections, present = Rejections(job, live, indices), ~np.isnan(records[..., 0])
    levels = [log.level for log in logs]
    for shot, recorded in zip(live, records, strict=True):
        model, rejected = (np.moveaxis(each[shot], 0, -1) for each in (models, rejections))
        recorded[...] = repaired_entries(recorded, model, rejected, levels, job.partition.settings)
    return records, present, np.stack([np.moveaxis(models[shot], 0, -1) for shot in new])


def _blended(low_rank: np.ndarray, local: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`shares` has a pair for each index of the first axis."""
    first, second = shares.T.reshape(2, -1, *[1] * (local.ndim - 1))
    return first * low_rank + second * local


def _rescored(log: SliceLog, missed_before: np.ndarray, missed: np.ndarray, shares: np.ndarray) -> SliceLog:
    """The slice's error falls as that of the probes does."""
    signal, error, baseline_error = log.energies or (0, 0, 0)
    before, after = (float(np.square(np.abs(each), dtype=float).sum()) for each in (missed_before, missed))
    score = Score(signal, error * after / before if before else error, baseline_error)
    local_share = round(float(shares[:, 1].sum() / (shares.sum() or 1)), 2)
    return log.model_copy(update={"snr": score.snr, "energies": astuple(score), "local_share": local_share})
