"""The first stage: shot order becomes frequency order, through files.

Each tile of live shots has one file: a byte for each shot that says whether it holds a trace, then the spectra as
(frequency, shot, channel x, channel y). A slice is then one byte range from each file.
"""

from bisect import bisect_left
from functools import partial

import numpy as np
from scipy import fft

from seispipe.execution.runner import Runner
from seispipe.formats.store.arrays import write_arrays
from seispipe.formats.store.factors import ENTRY
from seispipe.methods.slices.solution import Slice
from seispipe.pipeline.stages.parts import for_each_part
from seispipe.pipeline.state.job import Job
from seispipe.progress import Progress

STAGE = "Transforming shots"
# Traces are transformed this many samples at a time, so that the transposition works in cache.
_BLOCK_SAMPLES = 1 << 17


def transform_shots(job: Job, runner: Runner, progress: Progress) -> None:
    for_each_part(
        transform_tile,
        job,
        list(map(len, job.read_tiles)),
        job.paths.scratch / "spectra",
        runner,
        partial(progress, STAGE),
    )
    if not (live := _shots_with_traces(job)).any():
        raise job.survey.volume.no_live_trace()
    write_arrays(job.paths.folder / "live.npz", live=live)


def transform_tile(job: Job, tile: int) -> None:
    shots, band = job.read_tiles[tile], job.partition.band
    place = {shot: index for index, shot in enumerate(shots)}
    held = np.zeros(len(shots), bool)
    spectra = np.zeros((len(band), len(shots), int(np.prod(job.survey.geometry.shot_shape))), ENTRY)
    for shot, gather in job.survey.gathers(shots):
        held[place[shot]] = True
        target, traces = spectra[:, place[shot]], gather.traces.reshape(gather.present.size, -1)
        step = max(16, _BLOCK_SAMPLES // traces.shape[1])
        for first in range(0, len(traces), step):
            target[:, first : first + step] = fft.rfft(traces[first : first + step])[:, band.start : band.stop].T
        target[:, ~gather.present.ravel()] = np.nan
    job.check_still_wanted()
    (job.paths.scratch / f"spectra/{tile}").write(held, spectra)


def _shots_with_traces(job: Job) -> np.ndarray:
    live = np.zeros_like(job.survey.live)
    heads = [(str(tile), 0, len(shots)) for tile, shots in enumerate(job.read_tiles)]
    for shots, held in zip(job.read_tiles, (job.paths.scratch / "spectra").read_many(heads), strict=True):
        live[tuple(np.transpose(shots))] = np.frombuffer(held, bool)
    return live


def frequency_slice(job: Job, index: int) -> Slice:
    """`index` counts from the first frequency of the band."""
    return Slice(job.survey.geometry, job.live, partial(_read_lines, job, index))


def _read_lines(job: Job, index: int, lines: range) -> np.ndarray:
    shape = job.survey.geometry.shot_shape
    size = int(np.prod(shape)) * ENTRY.itemsize
    ranges, held = [], []
    for tile, shots in enumerate(job.read_tiles):
        first, stop = bisect_left(shots, (lines.start,)), bisect_left(shots, (lines.stop,))
        if first < stop:
            ranges.append((str(tile), len(shots) + (index * len(shots) + first) * size, (stop - first) * size))
            held.append(np.transpose(shots[first:stop]))
    live = job.live[lines.start : lines.stop]
    order = np.cumsum(live).reshape(live.shape) - 1
    records = np.empty((np.count_nonzero(live), *shape), ENTRY)
    for (sx, sy), content in zip(held, (job.paths.scratch / "spectra").read_many(ranges), strict=True):
        blocks, wanted = np.frombuffer(content, ENTRY).reshape(len(sx), *shape), job.live[sx, sy]
        records[order[sx - lines.start, sy][wanted]] = blocks if wanted.all() else blocks[wanted]
    return records
