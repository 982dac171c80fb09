"""What every task of a run knows. A worker reads it from the store once, so that a task is only a few numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from pydantic import BaseModel

from seispipe.errors import SeispipeError
from seispipe.execution.runner import Stored
from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, read_layout
from seispipe.formats.store.factors import FactorFiles
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import Keep
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import open_volume
from seispipe.formats.store.writer import SurveyWriter
from seispipe.settings import Settings

PIECES_FILE = "pieces.json"


class Pieces(BaseModel):
    """How the work is cut up. It is saved, so that a run can resume on any other cluster.

    `bins` are the first and the stop of the band in the real FFT. Tiles are boxes of the source grid.
    """

    settings: Settings
    keep: Keep
    bins: tuple[int, int]
    out_of_band_share: float
    read_tile: tuple[int, int]
    write_tile: tuple[int, int]
    reads: int
    writes: int

    @property
    def band(self) -> range:
        return range(*self.bins)


@dataclass(frozen=True)
class Places:
    """`name` is the input as the user knows it, and `by_shot` a copy of its samples, if one was made.

    `room` is the memory for a task's batches, in bytes. `visit` tells this run from any earlier one.
    """

    name: str
    source: Location | None
    by_shot: Location | None
    output: Location
    folder: Location
    scratch: Location
    room: int
    visit: str


@dataclass(frozen=True, eq=False)
class Job(Stored):
    places: Places
    pieces: Pieces
    survey: Survey

    @cached_property
    def read_tiles(self) -> list[list[Shot]]:
        return self.survey.live_tiles(self.pieces.read_tile)

    @cached_property
    def write_tiles(self) -> list[list[Shot]]:
        if self.pieces.settings.method != "lowrank":
            return self.survey.live_tiles(self.pieces.write_tile)
        return list(self.survey.volume.labels.tiles(self.pieces.write_tile))

    @cached_property
    def writer(self) -> SurveyWriter:
        return SurveyWriter(self.places.output, self.survey.geometry, self.survey.volume.labels, self.pieces.write_tile)

    @cached_property
    def live(self) -> np.ndarray:
        """The shots that proved to hold a trace. Known after the first stage."""
        return read_arrays(self.places.folder / "live.npz")["live"]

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
        return dict(read_arrays(self.places.folder / "solved.npz"))

    @cached_property
    def factors(self) -> FactorFiles:
        ranks = dict(zip(self.pieces.band, self.solved["rank"].tolist(), strict=True))
        return FactorFiles(self.places.output / "qc/factors", self.survey.geometry, ranks)

    def opener(self) -> Callable[[], "Job"]:
        return partial(load_job, self.places)

    def check_still_wanted(self) -> None:
        """Dask cannot stop a running task, so one can outlive its run. It must not write into another's output."""
        if not (self.places.folder / PIECES_FILE).exists():
            raise SeispipeError(f"{self.places.output} was removed or overwritten during the run.")


@lru_cache(maxsize=2)
def load_job(places: Places) -> Job:
    assert places.source is not None
    volume = replace(open_volume(places.source), name=places.name, read_bytes=places.room)
    volume = volume.with_samples_from(places.by_shot) if places.by_shot else volume
    pieces = Pieces.model_validate_json((places.folder / PIECES_FILE).read())
    return Job(places, pieces, Survey(volume, *read_layout(places.folder / "layout.npz")))


def finished(folder: Location) -> set[int]:
    """The numbered pieces in a folder. A file only appears once it is whole."""
    return {int(name) for name in folder.names() if name.isdecimal()}
