"""What the solve stage leaves in a run's folder. Slices are numbered from the first frequency of the band.

`entries/N` holds the slice's prediction of the probe shot, then a bit for each live entry that says whether it was
rejected. That is a 64th of the spectra, and any shot's bits can be found without an index.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import SliceLog
from seispipe.methods.slices.solution import Previous
from seispipe.pipeline.state.job import Attempt, Job
from seispipe.solvers.factors import Factors


def read_slice_logs(job: Attempt) -> list[SliceLog]:
    files = [(str(index), 0, -1) for index in range(len(job.partition.band))]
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


def write_entries(job: Job, index: int, prediction: np.ndarray, bits: np.ndarray) -> None:
    """`bits` are those of all live shots, in ascending order."""
    by_tile = bits[np.argsort(job.slots[job.live])]
    (job.paths.folder / f"entries/{index}").write(np.ascontiguousarray(prediction, ENTRY), by_tile)


def read_predictions(job: Job) -> np.ndarray:
    """Each slice's guess at its held-out probe shot, as (frequency, channel x, channel y)."""
    shape = job.survey.geometry.shot_shape
    return _read_entries(job, 0, prod(shape) * ENTRY.itemsize).view(ENTRY).reshape(-1, *shape)


class Rejections:
    """The bits of one tile's shots. Indexed by a shot, it gives their mask as (frequency, channel x, channel y)."""

    def __init__(self, job: Job, shots: Sequence[Shot]) -> None:
        self.job, self.channels = job, prod(job.survey.geometry.shot_shape)
        slots = [int(job.slots[shot]) for shot in shots if job.live[shot]]
        self.first, width = min(slots, default=0), -(-self.channels // 8)
        start = self.channels * ENTRY.itemsize + self.first * width
        self.bits = _read_entries(job, start, len(slots) * width).reshape(len(job.partition.band), len(slots), width)

    def __getitem__(self, shot: Shot) -> np.ndarray:
        shape = len(self.bits), *self.job.survey.geometry.shot_shape
        if not self.job.live[shot]:
            return np.zeros(shape, bool)
        bits = self.bits[:, self.job.slots[shot] - self.first]
        return np.unpackbits(bits, axis=1, count=self.channels).view(bool).reshape(shape)


def _read_entries(job: Job, start: int, size: int) -> np.ndarray:
    files = [(str(index), start, size) for index in range(len(job.partition.band))] if size else []
    return np.frombuffer(b"".join((job.paths.folder / "entries").read_many(files)), np.uint8)
