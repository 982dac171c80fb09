"""What the solve stage leaves in a run's folder. Slices are numbered from the first frequency of the band.

`entries/N` holds the trial's guess at each probe, a byte for each that says whether its record was rejected, and then
a bit for each live entry that says the same. That is a 64th of the spectra, and any shot's needs no index.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import SliceLog
from seispipe.methods.slices.solution import Previous, Trial
from seispipe.pipeline.state.job import Attempt, Job
from seispipe.solvers.factors import Factors


def read_slice_logs(job: Attempt, indices: Sequence[int] | None = None) -> list[SliceLog]:
    files = [(str(index), 0, -1) for index in indices or range(len(job.partition.band))]
    return [SliceLog.model_validate_json(text) for text in (job.paths.folder / "slices").read_many(files)]


def write_previous(job: Job, index: int, previous: Previous) -> None:
    """For the slice one frequency higher."""
    arrays = previous.factors._asdict()
    if trial := previous.trial_factors:
        arrays |= {"trial_left": trial.left, "trial_right": trial.right}
    write_arrays(job.paths.folder / f"chain/{index}", **arrays)


def read_previous(job: Job, index: int) -> Previous:
    arrays = read_arrays(job.paths.folder / f"chain/{index}")
    trial = Factors(arrays["trial_left"], arrays["trial_right"]) if "trial_left" in arrays else None
    return Previous(Factors(arrays["left"], arrays["right"]), trial)


def packed(rejected: np.ndarray) -> np.ndarray:
    """A row of bits for each shot of a mask."""
    return np.packbits(rejected.reshape(len(rejected), prod(rejected.shape[1:])), axis=1)


def write_entries(job: Job, index: int, trial: Trial | None, bits: np.ndarray) -> None:
    """`bits` are those of all live shots, in ascending order."""
    probes = (np.ascontiguousarray(trial.guesses, ENTRY), trial.rejected) if trial else ()
    (job.paths.folder / f"entries/{index}").write(*probes, bits[np.argsort(job.slots[job.live])])


def read_probes(job: Job, indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Algorithm 4's guesses, and which records it rejected, as (probe, slice)."""
    folder, count = job.paths.folder / "entries", len(job.hidden.probes)
    guesses = read_columns(folder, indices, 0, count, ENTRY)
    return guesses, read_columns(folder, indices, count * ENTRY.itemsize, count, np.dtype(bool))


class Rejections:
    """The bits of whole tiles' shots. Indexed by a shot, it gives their mask as (slice, channel x, channel y)."""

    def __init__(self, job: Job, shots: Sequence[Shot], indices: Sequence[int]) -> None:
        self.job, self.channels = job, prod(job.survey.geometry.shot_shape)
        slots = [int(job.slots[shot]) for shot in shots if job.live[shot]]
        self.first, width = min(slots, default=0), -(-self.channels // 8)
        start = len(job.hidden.probes) * (ENTRY.itemsize + 1) + self.first * width
        bits = read_columns(job.paths.folder / "entries", indices, start, len(slots) * width, np.dtype(np.uint8))
        self.bits = bits.T.reshape(len(indices), len(slots), width)

    def __getitem__(self, shot: Shot) -> np.ndarray:
        shape = len(self.bits), *self.job.survey.geometry.shot_shape
        if not self.job.live[shot]:
            return np.zeros(shape, bool)
        bits = self.bits[:, self.job.slots[shot] - self.first]
        return np.unpackbits(bits, axis=1, count=self.channels).view(bool).reshape(shape)


def read_columns(folder: Location, files: Sequence[int], start: int, count: int, kind: np.dtype) -> np.ndarray:
    """`count` values from byte `start` of each numbered file, as (value, file)."""
    columns = np.empty((len(files), count), kind)
    ranges = [(str(file), start, count * kind.itemsize) for file in files] if count else []
    for at, content in enumerate(folder.read_many(ranges)):
        columns[at] = np.frombuffer(content, kind)
    return columns.T
