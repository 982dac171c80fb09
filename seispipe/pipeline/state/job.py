"""What every task of a run knows. A worker reads it from the store once, so that a task is only a few numbers."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from pydantic import BaseModel

from seispipe.errors import SeispipeError
from seispipe.execution.runner import Stored
from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, read_geometry, write_geometry
from seispipe.formats.store.factors import FactorFiles
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import Keep
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import Volume, open_volume
from seispipe.formats.store.writer import SurveyWriter
from seispipe.methods.slices.tuning.bands import tuning_bands
from seispipe.methods.slices.tuning.guess import needs_tuning
from seispipe.settings import Settings

PARTITION_FILE = "pieces.json"
GEOMETRY_FILE = "layout.npz"
TASK_FOLDERS = ("tuned", "tuning-seconds", "slices", "entries", "chain", "tiles")


class Partition(BaseModel):
    """How the work is cut up. It is saved, so that a run can resume on any other cluster.

    `bins` are the first and the stop of the band in the real FFT. `reads` and `writes` count tasks.
    """

    settings: Settings
    keep: Keep
    bins: tuple[int, int]
    out_of_band_share: float
    reads: int
    writes: int

    @property
    def band(self) -> range:
        return range(*self.bins)

    @property
    def tunings(self) -> int:
        return len(tuning_bands(len(self.band))) if self.band and needs_tuning(self.settings) else 0


class GridPartition(Partition):
    """Tiles are boxes of the source grid."""

    read_tile: tuple[int, int]
    write_tile: tuple[int, int]


@dataclass(frozen=True)
class JobPaths:
    """`name` is the input as the user knows it, and `by_shot` a copy of its samples, if one was made.

    `room` is the memory for a task's batches, in bytes. `attempt` tells this run from any earlier one of
    the same job, whose `Job` a worker may still hold.
    """

    name: str
    input_store: Location | None
    by_shot: Location | None
    output: Location
    folder: Location
    scratch: Location
    room: int
    attempt: str


@dataclass(frozen=True, eq=False)
class Attempt(Stored):
    """One try at a job, on a grid or on a trace table."""

    paths: JobPaths
    partition: Partition

    @abstractmethod
    def _save_layout(self) -> None:
        """Where the traces lie, for workers and for a run that resumes."""

    def save(self) -> None:
        """The partition goes last, since it marks the run as begun."""
        self._save_layout()
        (self.paths.folder / PARTITION_FILE).write(self.partition.model_dump_json().encode())

    def start_attempt(self) -> None:
        """Shuts out the tasks of any earlier attempt, and makes the folders that tasks write into.

        NFS would go on missing a folder that was looked for before another machine made it.
        """
        folder = self.paths.folder
        (folder / "attempts").remove()
        (folder / f"attempts/{self.paths.attempt}").write(b"")
        for name in TASK_FOLDERS:
            (folder / name).make_folder()
        (self.paths.scratch / "spectra").make_folder()

    def check_still_wanted(self) -> None:
        """Dask cannot stop a running task, so one can outlive its run. It must not write into another's output."""
        if not (self.paths.folder / f"attempts/{self.paths.attempt}").exists():
            raise SeispipeError(f"{self.paths.output} was removed or overwritten during the run.")


@dataclass(frozen=True, eq=False)
class Job(Attempt):
    partition: GridPartition
    survey: Survey

    @cached_property
    def read_tiles(self) -> list[list[Shot]]:
        return self.survey.live_tiles(self.partition.read_tile)

    @cached_property
    def write_tiles(self) -> list[list[Shot]]:
        if self.partition.settings.method != "lowrank":
            return self.survey.live_tiles(self.partition.write_tile)
        return list(self.survey.volume.labels.tiles(self.partition.write_tile))

    @cached_property
    def writer(self) -> SurveyWriter:
        return SurveyWriter(
            self.paths.output, self.survey.geometry, self.survey.volume.labels, self.partition.write_tile
        )

    @cached_property
    def live(self) -> np.ndarray:
        """The shots that proved to hold a trace. Known after the first stage."""
        return read_arrays(self.paths.folder / "live.npz")["live"]

    @cached_property
    def slots(self) -> np.ndarray:
        """Each live shot's place in a slice's file of rejected entries, where those of a tile lie together."""
        shots = [shot for tile in self.write_tiles for shot in tile if self.live[shot]]
        slots = np.full(self.live.shape, -1)
        slots[tuple(np.transpose(shots))] = np.arange(len(shots))
        return slots

    @cached_property
    def solved(self) -> dict[str, np.ndarray]:
        """The `rank` and the `level` of each slice. Known after the second stage."""
        return dict(read_arrays(self.paths.folder / "solved.npz"))

    @cached_property
    def factors(self) -> FactorFiles:
        ranks = dict(zip(self.partition.band, self.solved["rank"].tolist(), strict=True))
        return FactorFiles(self.paths.output / "qc/factors", self.survey.geometry, ranks)

    def _save_layout(self) -> None:
        write_geometry(self.paths.folder / GEOMETRY_FILE, self.survey.geometry, self.survey.live)

    def opener(self) -> Callable[[], "Job"]:
        return partial(load_job, self.paths)


@lru_cache(maxsize=2)
def load_job(paths: JobPaths) -> Job:
    assert paths.input_store is not None
    volume = replace(open_volume(paths.input_store), name=paths.name, read_bytes=paths.room)
    volume = volume.with_samples_from(paths.by_shot) if paths.by_shot else volume
    return Job(paths, *read_saved(paths.folder, volume))


def read_saved(folder: Location, volume: Volume) -> tuple[GridPartition, Survey]:
    """What `Job.save` left in a run's folder."""
    partition = GridPartition.model_validate_json((folder / PARTITION_FILE).read())
    return partition, Survey(volume, *read_geometry(folder / GEOMETRY_FILE))


def finished(folder: Location) -> set[int]:
    """The numbered files in a folder. A file only appears once it is whole."""
    return {int(name) for name in folder.names() if name.isdecimal()}
