"""What the stages of a grid's local predictor leave in a run's folder. A file is for one batch of slices, or one part.

`mended/N` has each slice's entries of the live shots. `local/N` has its entries at the probes, then those of the new
shots. `doubts/N` is laid out like one slice of that. In all of them the shots of a tile lie together.
"""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.labels import Shot
from seispipe.pipeline.state.job import Job
from seispipe.pipeline.state.slices import read_columns

DOUBT = np.dtype("<f8")
MENDED = np.dtype([("value", ENTRY), ("rejected", "?")])


def write_mended(job: Job, batch: int, values: np.ndarray, rejected: np.ndarray) -> None:
    """Both are as (live shot, channel x, channel y, slice)."""
    entries, slots = np.empty((values.shape[-1], *values.shape[:-1]), MENDED), job.slots[job.live]
    entries["value"][:, slots], entries["rejected"][:, slots] = (
        np.moveaxis(each, -1, 0) for each in (values, rejected)
    )
    (job.paths.folder / f"mended/{batch}").write(entries.view(np.uint8))


def read_mended(job: Job, batch: int) -> np.ndarray:
    """Laid out as it was given to `write_mended`."""
    entries = np.frombuffer((job.paths.folder / f"mended/{batch}").read(), MENDED)
    slots = job.slots[job.live]
    return np.moveaxis(entries.reshape(-1, len(slots), *job.survey.geometry.shot_shape), 0, -1)[slots]


def read_mended_shots(job: Job, shots: Sequence[Shot]) -> Iterator[dict[Shot, np.ndarray]]:
    """The live shots of one tile, so many at a time as there is room for. Each is as (channel, slice)."""
    channels = prod(job.survey.geometry.shot_shape)
    for some in _as_many_as_fit(job, shots):
        start, length = int(job.slots[some[0]]) * channels, int(job.live.sum()) * channels
        entries = _read_slices(job, "mended", length, range(start, start + len(some) * channels), MENDED)
        yield dict(zip(some, entries.reshape(len(some), channels, -1), strict=True))


def read_rejected_probes(job: Job) -> np.ndarray:
    """As (probe, slice)."""
    probes = job.hidden.probes
    rejected = np.empty((len(probes), len(job.partition.band)), bool)
    for sx, sy in np.argwhere(job.hidden.shots).tolist():
        rows, (mended,) = (probes[:, 0] == sx) & (probes[:, 1] == sy), read_mended_shots(job, [(sx, sy)])
        rejected[rows] = mended[sx, sy]["rejected"][probes[rows, 2] + probes[rows, 3]]  # on a line, one is 0
    return rejected


def write_local(job: Job, batch: int, at_probes: np.ndarray, new_shots: np.ndarray) -> None:
    """Both have the slices along the last axis."""
    entries = np.concatenate([at_probes, new_shots[job.new_order].reshape(-1, at_probes.shape[1])])
    (job.paths.folder / f"local/{batch}").write(np.ascontiguousarray(entries.T, ENTRY))


def read_local(job: Job, places: range) -> np.ndarray:
    """As (place, slice)."""
    length = len(job.hidden.probes) + int(np.count_nonzero(~job.live)) * prod(job.survey.geometry.shot_shape)
    return _read_slices(job, "local", length, places, ENTRY)


def read_new_shots(job: Job, shots: Sequence[Shot]) -> Iterator[tuple[Shot, np.ndarray, np.ndarray]]:
    """The new shots of one tile: each with its entries as (channel, slice), and its doubts."""
    channels = prod(job.survey.geometry.shot_shape)
    for some in _as_many_as_fit(job, shots):
        start = len(job.hidden.probes) + int(job.slots[some[0]]) * channels
        places = range(start, start + len(some) * channels)
        entries, doubts = read_local(job, places), read_doubts(job, places)
        yield from zip(some, entries.reshape(len(some), channels, -1), doubts.reshape(len(some), -1), strict=True)


def read_doubts(job: Job, places: range) -> np.ndarray:
    """Summed over the parts. They are zero where the predictor cannot tell its errors."""
    parts, start = range(len(job.partition.local_parts)), places.start * DOUBT.itemsize
    return read_columns(job.paths.folder / "doubts", parts, start, len(places), DOUBT).sum(axis=1)


def _as_many_as_fit(job: Job, shots: Sequence[Shot]) -> list[Sequence[Shot]]:
    shot_bytes = prod(job.survey.geometry.shot_shape) * len(job.partition.band) * MENDED.itemsize
    step = max(1, job.paths.room // (2 * shot_bytes))
    return [shots[first : first + step] for first in range(0, len(shots), step)]


def _read_slices(job: Job, name: str, length: int, places: range, kind: np.dtype) -> np.ndarray:
    """These places in every slice, as (place, slice). A slice has `length` values."""
    batches = {batch: indices for part in job.partition.local_batches for batch, indices in part.items()}
    rows = [(batch, row, index) for batch, indices in batches.items() for row, index in enumerate(indices)]
    size = kind.itemsize
    ranges = [(str(batch), int(row * length + places.start) * size, len(places) * size) for batch, row, _ in rows]
    values = np.empty((len(rows), len(places) * size), np.uint8)
    for (*_, index), content in zip(rows, (job.paths.folder / name).read_many(ranges), strict=True):
        values[index] = np.frombuffer(content, np.uint8)
    return values.view(kind).T
