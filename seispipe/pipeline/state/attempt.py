"""One try at a job: where its files are, and what it saved of its plan."""

import json
from dataclasses import dataclass
from functools import cached_property

from seispipe.errors import SeispipeError
from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, write_arrays, write_station_terms
from seispipe.methods.transforms.order import TRANSFORMS
from seispipe.methods.transforms.slicing import Slicing
from seispipe.methods.transforms.stations import StationCorrection
from seispipe.pipeline.state.entries import EntryFiles
from seispipe.pipeline.state.partition import Partition

PARTITION_FILE = "pieces.json"
GEOMETRY_FILE = "layout.npz"
# A store of the samples that were taken out, if those are asked for.
NOISE_FOLDER = "noise"
# Besides those in which each stage marks its finished tasks.
TASK_FOLDERS = ("fitted", "chain", "edited", "validated", "predicted")
SCRATCH_FOLDERS = ("spectra", "heard")


@dataclass(frozen=True)
class JobPaths:
    """The places of a job's files.

    `name` is the input as the user knows it, and `by_shot` any sorted copy of its samples. `room` is the memory for a
    task's reads, in bytes. `attempt` tells this run from any earlier one of the same job, whose `Job` a worker may
    still hold.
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
class Attempt:
    paths: JobPaths
    partition: Partition

    def save_slicing(self, slicing: Slicing) -> None:
        self._save(slicing, "transform")
        if correction := slicing.find(StationCorrection):  # the report maps them
            write_station_terms(self.paths.output, correction.terms)

    def save_stacking(self, stacking: Slicing) -> None:
        self._save(stacking, "stacking")

    def _save(self, slicing: Slicing, prefix: str) -> None:
        for number, transform in enumerate(slicing.transforms):
            write_arrays(self.paths.folder / f"{prefix}-{number}.npz", **transform.arrays())

    def save_partition(self, tasks: dict[str, int]) -> None:
        """Mark the run as begun. `tasks` counts those of each stage, for `status` in this and any later release."""
        saved = self.partition.model_dump(mode="json") | {"tasks": tasks}
        (self.paths.folder / PARTITION_FILE).write(json.dumps(saved).encode())

    @cached_property
    def slicing(self) -> Slicing:
        return self._saved(self.partition.recipe.transforms, "transform")

    @cached_property
    def stacking(self) -> Slicing:
        """The corrections of the report's stacks, which have a moveout even where the fit has none."""
        assert self.partition.stacks
        return self._saved(self.partition.stacks.transforms, "stacking")

    def _saved(self, names: list[str], prefix: str) -> Slicing:
        transforms = (
            TRANSFORMS[name].from_arrays(read_arrays(self.paths.folder / f"{prefix}-{number}.npz"))
            for number, name in enumerate(names)
        )
        return Slicing(self.partition.axis, tuple(transforms))

    def entry_files(self, folder: str, prefix: str = "") -> EntryFiles:
        return EntryFiles(self.paths.folder / folder, self.partition.batches, prefix)

    def start(self, stages: list[str]) -> None:
        """Shut out the tasks of any earlier attempt, and make the folders that tasks write into.

        NFS would go on missing a folder that was looked for before another machine made it.
        """
        folder = self.paths.folder
        (folder / "attempts").remove()
        (folder / f"attempts/{self.paths.attempt}").write(b"")
        for name in (*stages, *TASK_FOLDERS):
            (folder / name).make_folder()
        for name in SCRATCH_FOLDERS:
            (self.paths.scratch / name).make_folder()

    def make_room_for_output(self) -> None:
        """Remove the spectra, once the stages that read them are done."""
        (self.paths.scratch / "spectra").remove()

    def check_still_wanted(self) -> None:
        """Stop a task that has outlived its run, which Dask cannot do, before it writes into another's output."""
        if not (self.paths.folder / f"attempts/{self.paths.attempt}").exists():
            raise SeispipeError(f"{self.paths.output} was removed or overwritten during the run.")

    def mark_done(self, stage: str, number: int, content: bytes = b"") -> None:
        """Record a task as finished, which must be the last thing that it does."""
        self.check_still_wanted()
        self.marker(stage, number).write(content)

    def marker(self, stage: str, number: int) -> Location:
        return self.paths.folder / f"{stage}/{number}"

    def read_markers(self, stage: str, numbers: list[int] | range) -> list[bytes]:
        return list((self.paths.folder / stage).read_many([(str(number), 0, -1) for number in numbers]))


def read_partition(folder: Location) -> Partition:
    return Partition.model_validate_json((folder / PARTITION_FILE).read())


def finished(folder: Location) -> set[int]:
    """Return the numbered files in a folder. A file only appears once it is whole."""
    return {int(name) for name in folder.names() if name.isdecimal()}
