"""The third stage: the output shots, a tile at a time, from the factors and the records."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from seispipe.execution.runner import Runner, Task
from seispipe.formats.store.arrays import write_arrays
from seispipe.formats.store.factors import to_time
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import SliceLog
from seispipe.formats.store.result import Probe, write_originals, write_probe
from seispipe.formats.store.volume import Gather
from seispipe.methods.repair import repair_shot
from seispipe.pipeline.stages.parts import for_each_part
from seispipe.pipeline.state.job import Job
from seispipe.pipeline.state.slices import Rejections, read_predictions
from seispipe.pipeline.state.workspace import write_json
from seispipe.progress import Progress

STAGE = "Writing shots"
MASKS = ("live", "recorded", "repaired")
# Where the model replaces every record, the report still needs a few as they were.
ORIGINALS_OF_MODEL = 3

Made = tuple[Shot, Gather, np.ndarray | None, np.ndarray]
"""A shot, its records, its output traces unless only factors are kept, and which records were repaired."""


def write_shots(job: Job, slices: list[SliceLog], runner: Runner, progress: Progress) -> None:
    if slices:
        ranks, levels = [log.rank for log in slices], [log.level for log in slices]
        write_arrays(job.paths.folder / "solved.npz", rank=ranks, level=levels)
    if probes := [log.probe for log in slices if log.probe]:
        shot = max(sorted(set(probes)), key=probes.count)
        runner.submit(job, [Task(write_leakage_test, (shot, [log.probe == shot for log in slices]))])
    for_each_part(
        write_tile, job, list(map(len, job.write_tiles)), job.paths.folder / "tiles", runner, partial(progress, STAGE)
    )


def write_tile(job: Job, tile: int) -> None:
    file = job.paths.folder / f"tiles/{tile}"
    if file.exists():
        return
    shots, geometry, settings = job.write_tiles[tile], job.survey.geometry, job.partition.settings
    maker = (
        _repaired_alone if settings.method != "lowrank" else _modelled if job.partition.keep == "volume" else _unmade
    )
    place = {shot: index for index, shot in enumerate(shots)}
    masks = np.zeros((len(MASKS), len(shots), *geometry.shot_shape), bool)
    is_model = settings.output == "model" or job.partition.keep == "factors"
    examples = job.survey.sample(ORIGINALS_OF_MODEL) if is_model else []
    for shot, records, traces, repaired in maker(job, shots):
        live = geometry.wanted(*shot) | records.present
        masks[:, place[shot]] = live, records.present, repaired & records.present
        job.check_still_wanted()
        if traces is not None:
            job.writer.write_shot(*shot, traces if live.all() else np.where(live[..., None], traces, np.float32(0)))
        if (altered := records.present & (shot in examples if is_model else repaired)).any():
            write_originals(job.paths.output, shot, records.traces, altered)
    job.check_still_wanted()
    for name, mask in zip(MASKS, masks, strict=True):
        job.writer.write_mask_tile(name, shots, mask)
    write_json(file, masks.sum(axis=(2, 3)).tolist())


def _all_gathers(job: Job, shots: Sequence[Shot]) -> Iterator[tuple[Shot, Gather]]:
    missing = dict.fromkeys(shots)
    for shot, gather in job.survey.gathers(shots):
        del missing[shot]
        yield shot, gather
    blank = job.survey.blank()
    yield from ((shot, blank) for shot in missing)


def _modelled(job: Job, shots: Sequence[Shot]) -> Iterator[Made]:
    rejections, partition = Rejections(job, shots), job.partition
    for batch in _batches(job, shots):
        spectra = job.factors.spectra(batch)
        for shot, records in _all_gathers(job, batch):
            traces, repaired = repair_shot(
                *records, spectra[shot], rejections[shot], job.solved["level"], partition.band, partition.settings
            )
            yield shot, records, traces, repaired
        del spectra  # or two batches' factors would be held at once


def _batches(job: Job, shots: Sequence[Shot]) -> Iterator[Sequence[Shot]]:
    """The plan could only guess the ranks, so a tile is cut down until its factors fit."""
    if len(shots) > 1 and job.factors.bytes_for(shots) > job.paths.room:
        ordered = sorted(shots, key=lambda shot: shot[int(np.ptp(shots, axis=0).argmax())])
        yield from _batches(job, ordered[: len(shots) // 2])
        yield from _batches(job, ordered[len(shots) // 2 :])
    else:
        yield shots


def _unmade(job: Job, shots: Sequence[Shot]) -> Iterator[Made]:
    return ((shot, records, None, np.zeros_like(records.present)) for shot, records in _all_gathers(job, shots))


def _repaired_alone(job: Job, shots: Sequence[Shot]) -> Iterator[Made]:
    from seispipe.methods.sparse.repair import repair_gather

    x, y = job.survey.geometry.x, job.survey.geometry.y
    for shot, records in job.survey.gathers(shots):
        distances = np.hypot(x.offsets[shot[0]][:, None], y.offsets[shot[1]])
        yield shot, records, *repair_gather(*records, job.partition.settings, distances)


def write_leakage_test(job: Job, shot: Shot, predicted_by: list[bool]) -> None:
    spectrum = read_predictions(job) * np.array(predicted_by)[:, None, None]
    records = job.survey.shot(*shot)
    prediction = to_time(np.where(records.present, spectrum, 0), job.partition.band, records.traces.shape[-1])
    job.check_still_wanted()
    write_probe(job.paths.output, Probe(shot, records, prediction))
