"""The first stage: shot order becomes frequency order, through files.

Each tile of live shots has one file: a byte for each shot that says whether it holds a trace, then the spectra as
(slice, shot, channel x, channel y). A slice is then one byte range from each file. Another has a bit for each receiver
that recorded in the tile.
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import partial

import numpy as np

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
    heard = np.zeros(job.survey.geometry.receiver_points.shape, bool)
    for bits in (job.paths.scratch / "heard").read_many([(str(tile), 0, -1) for tile in range(len(job.read_tiles))]):
        heard |= np.unpackbits(np.frombuffer(bits, np.uint8), count=heard.size).view(bool).reshape(heard.shape)
    write_arrays(job.paths.folder / "live.npz", live=live, heard=heard)


def transform_tile(job: Job, tile: int) -> None:
    shots, geometry = job.read_tiles[tile], job.survey.geometry
    place = {shot: index for index, shot in enumerate(shots)}
    held, heard = np.zeros(len(shots), bool), np.zeros((len(geometry.x.receivers), len(geometry.y.receivers)), bool)
    spectra = np.zeros((len(job.partition.band), len(shots), int(np.prod(geometry.shot_shape))), ENTRY)
    for shot, gather in job.survey.gathers(shots):
        held[place[shot]] = True
        heard[geometry.window(*shot)[2:]] |= gather.present
        target, traces = spectra[:, place[shot]], gather.traces.reshape(gather.present.size, -1)
        positions, step = geometry.positions(np.array([shot])), max(16, _BLOCK_SAMPLES // traces.shape[1])
        for block in (slice(first, first + step) for first in range(0, len(traces), step)):
            target[:, block] = job.slicing.spectra(traces[block], positions[block]).T
        target[:, ~gather.present.ravel()] = np.nan
    job.check_still_wanted()
    (job.paths.scratch / f"heard/{tile}").write(np.packbits(heard))
    (job.paths.scratch / f"spectra/{tile}").write(held, spectra)


def _shots_with_traces(job: Job) -> np.ndarray:
    live = np.zeros_like(job.survey.live)
    heads = [(str(tile), 0, len(shots)) for tile, shots in enumerate(job.read_tiles)]
    for shots, held in zip(job.read_tiles, (job.paths.scratch / "spectra").read_many(heads), strict=True):
        live[tuple(np.transpose(shots))] = np.frombuffer(held, bool)
    return live


def frequency_slice(job: Job, index: int) -> Slice:
    """`index` is a place in the partition's band."""
    return Slice(job.survey.geometry, job.live, partial(_read_lines, job, index))


def read_records(job: Job, indices: Sequence[int]) -> np.ndarray:
    """Of all the live shots, as (shot, channel x, channel y, slice), with NaN for a dead trace."""
    return np.stack([_read_lines(job, index, range(len(job.live))) for index in indices], axis=-1)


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
