"""What every task of a run knows. A worker reads it from the store once, so that a task is only a few numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from pydantic import BaseModel

from seispipe.errors import SeispipeError
from seispipe.execution.runner import Stored
from seispipe.formats.location import Location
from seispipe.formats.store.arrays import (
    read_arrays,
    read_geometry,
    read_station_terms,
    write_arrays,
    write_geometry,
    write_station_terms,
)
from seispipe.formats.store.factors import FactorFiles
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import Keep
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import Volume, open_volume
from seispipe.formats.store.writer import SurveyWriter
from seispipe.methods.dips.editing.lost_shots import is_mended
from seispipe.methods.estimate.errors import ErrorModel
from seispipe.methods.estimate.hidden import Hidden
from seispipe.methods.slices.tuning.bands import window_bands
from seispipe.methods.slices.tuning.guess import needs_tuning
from seispipe.methods.stations.terms import StationTerms
from seispipe.methods.transforms.flattening import Flattening
from seispipe.methods.transforms.slicing import Slicing
from seispipe.settings import Settings

PARTITION_FILE = "pieces.json"
GEOMETRY_FILE = "layout.npz"
TASK_FOLDERS = (
    "tuned",
    "tuning-seconds",
    "slices",
    "entries",
    "chain",
    "mended",
    "faults",
    "local",
    "doubts",
    "parts",
    "tiles",
)
ERRORS_FILE = "errors.npz"
MOSTLY = 0.7


class Partition(BaseModel):
    """How the work is cut up. It is saved, so that a run can resume on any other cluster.

    `reads` and `writes` count tasks.
    """

    settings: Settings
    keep: Keep
    flattening: Flattening
    out_of_band_share: float
    reads: int
    writes: int

    @cached_property
    def band(self) -> list[int]:
        return self.flattening.band

    @property
    def bands(self) -> dict[int, list[range]]:
        """The runs of slices that share their settings, under the slice on which those are chosen."""
        return window_bands(self.flattening.windows.count, len(range(*self.flattening.bins)))

    @property
    def solves(self) -> int:
        return len(self.band)


class GridPartition(Partition):
    """Tiles are boxes of the source grid. The local predictor takes `local_batch` slices at a time, if there is one.

    Where its `dips_lead`, the records are mended, and the slices are only solved if that is not enough.
    """

    read_tile: tuple[int, int]
    write_tile: tuple[int, int]
    local_batch: int = 0
    follows_dips: bool = False
    dips_lead: bool = False

    @property
    def tunings(self) -> int:
        return len(self.bands) if self.band and needs_tuning(self.settings) else 0

    def places_in_fft(self, indices: Sequence[int]) -> list[int]:
        """Of these slices, in that of their window."""
        return [self.band[index] % self.flattening.windows.bins for index in indices]

    @property
    def local_parts(self) -> list[list[int]]:
        """The slices of each task of the local predictor: a window's if it follows the dips, or else a band's."""
        if not self.local_batch:
            return []
        if self.follows_dips:
            return np.arange(len(self.band)).reshape(self.flattening.windows.count, -1).tolist()
        return [[index for run in runs for index in run] for runs in self.bands.values()]

    @cached_property
    def local_batches(self) -> list[dict[int, list[int]]]:
        """Each part's batches of slices, under their first."""
        step = self.local_batch
        return [{part[at]: part[at : at + step] for at in range(0, len(part), step)} for part in self.local_parts]


@dataclass(frozen=True)
class JobPaths:
    """`name` is the input as the user knows it, and `by_shot` a copy of its samples, if one was made.

    `room` is the memory for a task's batches, in bytes. `attempt` tells this run from any earlier one of
    the same job, whose `Job` a worker may still hold. `kept_share` is how many of an area's kriging weights a task has
    room to keep.
    """

    name: str
    input_store: Location | None
    by_shot: Location | None
    output: Location
    folder: Location
    scratch: Location
    room: int
    attempt: str
    kept_share: float = 0


@dataclass(frozen=True, eq=False)
class Attempt(Stored):
    """One try at a job, on a grid or on a trace table."""

    paths: JobPaths
    partition: Partition

    def save(self, terms: StationTerms | None) -> None:
        """The partition goes last, since it marks the run as begun."""
        if terms:
            write_station_terms(self.paths.output, terms)
        (self.paths.folder / PARTITION_FILE).write(self.partition.model_dump_json().encode())

    @cached_property
    def slicing(self) -> Slicing:
        return Slicing(self.partition.flattening, read_station_terms(self.paths.output))

    def save_errors(self, model: ErrorModel | None) -> None:
        self.check_still_wanted()
        if model:
            write_arrays(self.paths.folder / ERRORS_FILE, **model.arrays())

    @cached_property
    def errors(self) -> ErrorModel | None:
        """Known once the trial is judged, unless it had nothing to judge by."""
        file = self.paths.folder / ERRORS_FILE
        return ErrorModel(**read_arrays(file)) if file.exists() else None

    def start_attempt(self) -> None:
        """Shuts out the tasks of any earlier attempt, and makes the folders that tasks write into.

        NFS would go on missing a folder that was looked for before another machine made it.
        """
        folder = self.paths.folder
        (folder / "attempts").remove()
        (folder / f"attempts/{self.paths.attempt}").write(b"")
        for name in TASK_FOLDERS:
            (folder / name).make_folder()
        for name in ("spectra", "heard"):
            (self.paths.scratch / name).make_folder()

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
    def hidden(self) -> Hidden:
        heard = read_arrays(self.paths.folder / "live.npz")["heard"]
        return Hidden(self.survey.geometry, self.live, heard, bool(self.partition.tunings), self.partition.flattening)

    @property
    def has_local_stage(self) -> bool:
        return bool(self.partition.local_batch and self.hidden.probe_shot and not self.live.all())

    @property
    def may_be_mended(self) -> bool:
        """A wide gap in the receivers is one that only the factors can fill."""
        return self.partition.dips_lead and self.has_local_stage and not self.hidden.has_receivers

    @cached_property
    def is_mended(self) -> bool:
        """Whether the run goes without Algorithm 4. Known once the records are mended, if they may be."""
        return self.may_be_mended and is_mended(*self._faults())

    def _faults(self) -> list[np.ndarray]:
        parts = [read_arrays(self.paths.folder / f"faults/{part}") for part in range(len(self.partition.local_parts))]
        return [np.array([part[name] for part in parts]) for name in ("faults", "energies")]

    @property
    def has_own_doubt(self) -> bool:
        """A predictor that follows the dips knows its errors better than the distances alone can tell. That counts
        where the new shots are mostly its own."""
        return self.partition.follows_dips and bool(self.solved["local_share"] > MOSTLY)

    @cached_property
    def slots(self) -> np.ndarray:
        """Each shot's place in a slice's file of the live shots, or of the new ones. Those of a tile lie together."""
        shots = tuple(np.transpose([shot for tile in self.write_tiles for shot in tile]))
        slots, is_live = np.full(self.live.shape, -1), self.live[shots]
        slots[shots] = np.where(is_live, np.cumsum(is_live), np.cumsum(~is_live)) - 1
        return slots

    @property
    def new_order(self) -> np.ndarray:
        """Takes the new shots from ascending order to that of their slots."""
        return np.argsort(self.slots[~self.live])

    @cached_property
    def solved(self) -> dict[str, np.ndarray]:
        """The `rank` and the `level` of each slice, and the `local_share` in all. Known before the last stage."""
        return dict(read_arrays(self.paths.folder / "solved.npz"))

    @cached_property
    def factors(self) -> FactorFiles:
        return self.factors_of(dict(zip(self.partition.band, self.solved["rank"].tolist(), strict=True)))

    def factors_of(self, ranks: dict[int, int]) -> FactorFiles:
        return FactorFiles(self.paths.output / "qc/factors", self.survey.geometry, ranks)

    def save(self, terms: StationTerms | None) -> None:
        write_geometry(self.paths.folder / GEOMETRY_FILE, self.survey.geometry, self.survey.live)
        super().save(terms)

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
