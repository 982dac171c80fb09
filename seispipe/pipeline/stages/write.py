"""The last stage: the output shots, a tile at a time, from the factors and the records."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from seispipe.execution.runner import Runner, Task
from seispipe.formats.store.arrays import write_arrays
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import SliceLog, local_share
from seispipe.formats.store.result import write_originals
from seispipe.formats.store.volume import Gather
from seispipe.methods.estimate.errors import ErrorModel
from seispipe.methods.estimate.tally import Tally, grade
from seispipe.methods.repair import neighbours_in_shot, repair_traces
from seispipe.pipeline.stages.judge import judge_trial
from seispipe.pipeline.stages.parts import for_each_part
from seispipe.pipeline.state.batches import read_mended_shots, read_new_shots
from seispipe.pipeline.state.job import Job
from seispipe.pipeline.state.slices import Rejections
from seispipe.progress import Progress

STAGE = "Writing shots"
MASKS = ("live", "recorded", "repaired")
# Where the model replaces every record, the report still needs a few as they were.
ORIGINALS_OF_MODEL = 3


class Made(NamedTuple):
    """A shot: its records, its output traces unless only factors are kept, which records were repaired, and any doubt
    that the local predictor has of its channels."""

    shot: Shot
    records: Gather
    traces: np.ndarray | None
    repaired: np.ndarray
    doubt: np.ndarray | None = None


def write_shots(job: Job, slices: list[SliceLog], runner: Runner, progress: Progress) -> None:
    if slices:
        ranks, levels = [log.rank for log in slices], [log.level for log in slices]
        write_arrays(job.paths.folder / "solved.npz", rank=ranks, level=levels, local_share=local_share(slices))
        runner.submit(job, [Task(judge_trial, ())])
        list(runner.completed())
    for_each_part(
        write_tile, job, list(map(len, job.write_tiles)), job.paths.folder / "tiles", runner, partial(progress, STAGE)
    )


def write_tile(job: Job, tile: int) -> None:
    """Leaves `tiles/N`, which has each shot's counts of traces, and the tile's `Tally`."""
    file = job.paths.folder / f"tiles/{tile}"
    if file.exists():
        return
    shots, geometry, settings = job.write_tiles[tile], job.survey.geometry, job.partition.settings
    maker = (
        _repaired_alone if settings.method != "lowrank" else _modelled if job.partition.keep == "volume" else _unmade
    )
    place, tally = {shot: index for index, shot in enumerate(shots)}, Tally()
    masks = np.zeros((len(MASKS), len(shots), *geometry.shot_shape), bool)
    snr = np.full(masks.shape[1:], np.nan, np.float32)
    is_model = settings.output == "model" or job.partition.keep == "factors"
    examples = job.survey.sample(ORIGINALS_OF_MODEL) if is_model else []
    for made in maker(job, shots):
        shot, records, traces, repaired, _ = made
        live = geometry.wanted(*shot) | records.present
        if job.errors and (new := live & ~records.present).any():
            snr[place[shot]][new], live[new], more = _graded(job, job.errors, made, new.ravel())
            tally += more
        masks[:, place[shot]] = live, records.present, repaired & records.present
        job.check_still_wanted()
        if traces is not None:
            job.writer.write_shot(*shot, traces if live.all() else np.where(live[..., None], traces, np.float32(0)))
        if (altered := records.present & (shot in examples if is_model else repaired)).any():
            write_originals(job.paths.output, shot, records.traces, altered)
    job.check_still_wanted()
    for name, mask in zip(MASKS, masks, strict=True):
        job.writer.write_mask_tile(name, shots, mask)
    job.writer.write_expected_snr(shots, snr)
    write_arrays(file, counts=masks.sum(axis=(2, 3)), **tally.arrays())


def _graded(job: Job, errors: ErrorModel, made: Made, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, Tally]:
    positions = job.survey.geometry.positions(np.array([made.shot]))[new]
    remoteness = job.hidden.coverage.remoteness(positions)
    if job.has_own_doubt:
        remoteness = remoteness._replace(doubt=np.zeros(len(positions)) if made.doubt is None else made.doubt[new])
    traces = None if made.traces is None else made.traces.reshape(len(new), -1)[slice(None) if new.all() else new]
    return grade(errors, job.hidden.rings(positions), remoteness, traces, job.partition.settings.min_snr)


def _all_gathers(job: Job, shots: Sequence[Shot]) -> Iterator[tuple[Shot, Gather]]:
    missing = dict.fromkeys(shots)
    for shot, gather in job.survey.gathers(shots):
        del missing[shot]
        yield shot, gather
    blank = job.survey.blank()
    yield from ((shot, blank) for shot in missing)


def _modelled(job: Job, shots: Sequence[Shot]) -> Iterator[Made]:
    blank = job.survey.blank()
    if job.has_local_stage:
        for shot, entries, doubt in read_new_shots(job, [shot for shot in shots if not job.live[shot]]):
            traces = job.slicing.traces(entries, job.survey.geometry.positions(np.array([shot])))
            yield Made(shot, blank, traces.reshape(blank.traces.shape), blank.present, doubt)
        shots = [shot for shot in shots if job.live[shot]]
    if shots:
        yield from (_from_mended if job.is_mended else _from_factors)(job, shots)


def _from_mended(job: Job, shots: Sequence[Shot]) -> Iterator[Made]:
    for mended in read_mended_shots(job, shots):
        for shot, records in _all_gathers(job, list(mended)):
            yield _repaired(job, shot, records, mended[shot]["value"], mended[shot]["rejected"])


def _from_factors(job: Job, shots: Sequence[Shot]) -> Iterator[Made]:
    rejections, slices = Rejections(job, shots, range(len(job.partition.band))), len(job.partition.band)
    for batch in _batches(job, shots):
        spectra = job.factors.spectra(batch)
        for shot, records in _all_gathers(job, batch):
            yield _repaired(job, shot, records, *(each[shot].reshape(slices, -1).T for each in (spectra, rejections)))
        del spectra  # or two batches' factors would be held at once


def _repaired(job: Job, shot: Shot, records: Gather, model: np.ndarray, rejected: np.ndarray) -> Made:
    """`model` and `rejected` are as (channel, slice)."""
    present, positions = records.present.ravel(), job.survey.geometry.positions(np.array([shot]))
    recorded, levels = records.traces.reshape(len(present), -1), job.solved["level"].tolist()
    neighbours = partial(neighbours_in_shot, recorded, present, positions)
    traces, repaired = repair_traces(
        recorded, present, model, rejected, levels, positions, job.slicing, job.partition.settings, neighbours
    )
    return Made(shot, records, traces.reshape(records.traces.shape), repaired.reshape(records.present.shape))


def _batches(job: Job, shots: Sequence[Shot]) -> Iterator[Sequence[Shot]]:
    """The plan could only guess the ranks, so a tile is cut down until its factors fit."""
    if len(shots) > 1 and job.factors.bytes_for(shots) > job.paths.room:
        ordered = sorted(shots, key=lambda shot: shot[int(np.ptp(shots, axis=0).argmax())])
        yield from _batches(job, ordered[: len(shots) // 2])
        yield from _batches(job, ordered[len(shots) // 2 :])
    else:
        yield shots


def _unmade(job: Job, shots: Sequence[Shot]) -> Iterator[Made]:
    return (Made(shot, records, None, np.zeros_like(records.present)) for shot, records in _all_gathers(job, shots))


def _repaired_alone(job: Job, shots: Sequence[Shot]) -> Iterator[Made]:
    from seispipe.methods.sparse.repair import repair_gather

    x, y = job.survey.geometry.x, job.survey.geometry.y
    for shot, records in job.survey.gathers(shots):
        distances = np.hypot(x.offsets[shot[0]][:, None], y.offsets[shot[1]])
        yield Made(shot, records, *repair_gather(*records, job.partition.settings, distances))
