"""An output store while a run owns it: whose work it holds, whether that may be replaced, and the tidying up."""

import json
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from dask.utils import format_bytes

from seispipe.errors import InputError, SeispipeError
from seispipe.formats.disk import PARTIAL
from seispipe.formats.location import Location, Remote, digest
from seispipe.formats.records import Records
from seispipe.formats.store.writer import RUN_FOLDER, empty
from seispipe.pipeline.state.attempt import PARTITION_FILE, JobPaths, finished
from seispipe.pipeline.state.holder import InUse
from seispipe.pipeline.state.lease import Lease
from seispipe.pipeline.state.lock import certain_holder, lock
from seispipe.settings import parse_settings

JOB_FILE = "qc/job.json"
LOCK_FILE = f"{RUN_FOLDER}/lock"

Identity = dict[str, Any]
"""All that decides a result. Finished tasks are only ever put together under one identity."""


def read_json(file: Location) -> Any:
    """Return a file's content, or None where there is no such file."""
    try:
        return json.loads(file.read())
    except (FileNotFoundError, NotADirectoryError):
        return None


def write_json(file: Location, content: Any) -> None:
    file.write(json.dumps(content).encode())


def difference(earlier: Identity, now: Identity) -> str:
    """Why earlier work cannot serve."""
    before, after = (identity["settings"] | {"keep": identity["keep"]} for identity in (earlier, now))
    before = parse_settings({}).model_dump() | before  # an earlier release lacked some settings
    if changed := [f"{key} was {before[key]} and is {to}" for key, to in after.items() if before[key] != to]:
        return f"other settings ({'; '.join(changed)})"
    if earlier["options"] != now["options"]:
        return "other import or export options, or other targets"
    return (
        f"seispipe {earlier['version']}" if earlier["input"] == now["input"] else "another input, or one that changed"
    )


@dataclass
class Workspace:
    """A job's place in its output, which the user knows by `name`.

    `folder` holds finished work, `scratch` what can be made again.
    """

    store: Location
    name: str
    identity: Identity
    scratch_place: Location | None
    lease: Lease | None = None

    @property
    def folder(self) -> Location:
        return self.store / RUN_FOLDER / digest(self.identity)

    @property
    def scratch(self) -> Location:
        return _scratch_in(self.scratch_place, self.folder)

    def state(self, overwrite: bool) -> Literal["new", "unfinished", "finished"]:
        """Return how far this very job has got. Anything else in the store is refused, unless it may be overwritten."""
        earlier, is_whole = read_json(self.store / JOB_FILE), (self.store / "zarr.json").exists()
        if earlier == self.identity and not is_whole:
            return "unfinished"
        if overwrite or not (self.store.is_file() or set(self.store.names()) - {RUN_FOLDER}) or self._was_cut_short():
            return "new"
        if earlier == self.identity:
            return "finished"
        held = "already exists, and is no seispipe run"
        if earlier:
            held = f"holds {'a result' if is_whole else 'an unfinished run'} from {difference(earlier, self.identity)}"
        raise InputError(f"{self.name} {held}. Choose another output, or pass --overwrite to replace it.")

    def _was_cut_short(self) -> bool:
        """Tell whether a run was killed as it named itself the owner, before it wrote anything else."""
        return set(self.store.names()) == {RUN_FOLDER, "qc"} and all(
            name.endswith(PARTIAL) for name in (self.store / "qc").names()
        )

    def holds_this_job(self) -> bool:
        return bool(read_json(self.store / JOB_FILE) == self.identity)

    def holds_another_job(self) -> bool:
        return read_json(self.store / JOB_FILE) not in (None, self.identity)

    def is_idle_result(self, overwrite: bool) -> bool:
        """Tell whether nothing is left to do, found without writing: a finished result may be read-only."""
        self.refuse_if_in_use()
        return self.state(overwrite) == "finished" and not (self.store / RUN_FOLDER).exists()

    def refuse_if_in_use(self) -> None:
        if holder := certain_holder(self.store / LOCK_FILE):
            raise self._in_use(holder)

    def _in_use(self, holder: object) -> InputError:
        return InputError(f"{self.name} is in use by another run ({holder}). Wait for it, or choose another output.")

    @contextmanager
    def locked(self) -> Iterator[None]:
        if self.store.is_file():
            self.store.remove()
        try:
            with ExitStack() as cleanup:
                try:
                    self.lease = cleanup.enter_context(lock(self.store / LOCK_FILE))
                except InUse as holder:
                    raise self._in_use(holder) from None
                had_begun = (self.folder / PARTITION_FILE).exists()
                try:
                    yield
                except BaseException as error:
                    if isinstance(error, Exception):
                        self._blame_a_takeover()
                    if not had_begun:
                        with suppress(SeispipeError):
                            self._drop_if_worthless(error)
                    raise
        finally:
            _remove_if_empty(self.store / RUN_FOLDER, self.store)

    def check_held(self, look: bool = True) -> None:
        """Stop a run whose output another has taken. Without `look`, it goes by the lease's last renewal."""
        assert self.lease is not None
        if self.lease.is_lost or (look and not self.lease.is_held()):
            raise SeispipeError(
                f"This run has lost its lock on {self.name}, so it stopped. Another run took the output over while "
                "this one stood still, or the output was removed. `seispipe status` shows what it holds now."
            )

    def _blame_a_takeover(self) -> None:
        """Whatever failed after one, that is the cause to report."""
        with suppress(SeispipeError):
            assert self.lease is not None
            self.lease.is_held()
        self.check_held(look=False)

    def scratches(self) -> list[Location]:
        """Return this job's scratch, and those of the earlier runs that it would clear away."""
        folders = [self.store / RUN_FOLDER / name for name in (self.store / RUN_FOLDER).names()]
        return [self.scratch, *(scratch_of(folder) for folder in folders if not folder.is_file())]

    def begin(self) -> None:
        """Remove whatever else the store holds, and name this job as its owner."""
        self.check_held()
        (self.store / "zarr.json").remove()
        (self.store / JOB_FILE).remove()
        for name in (self.store / RUN_FOLDER).names():
            if (other := self.store / RUN_FOLDER / name) != self.folder and not other.is_file():
                _remove_run(other)
        for name in set(self.folder.names()) - {"scratch", "scratch.json"}:
            (self.folder / name).remove()
        (self.scratch / "spectra").remove()
        empty(self.store, spare=[RUN_FOLDER])
        write_json(self.store / JOB_FILE, self.identity)

    def job_paths(self, records: Records, by_shot: Location | None = None) -> JobPaths:
        """Return the paths for a new attempt."""
        places = self.store, self.folder, self.scratch
        return JobPaths(records.name, records.location, by_shot, *places, records.read_bytes, uuid.uuid4().hex)

    def disk_shortage(self, output: int, scratch: int, factors: int = 0) -> str | None:
        """Return what the disks lack for so many bytes.

        The spectra go before the shots are written, so they share room.
        """
        store, place = self.store, self.scratch_place
        copies = 1 if self.name == store.url else 2  # SEG-Y is written from a whole store
        needs = (
            (store, max(copies * output, 0 if place else scratch) + factors, "output"),
            (place or store, scratch, "scratch"),
        )
        for disk, needed, role in needs:
            free = disk.free_bytes()
            if (
                free is not None
                and needed > free
                and needed > free + sum(size for size, _ in store.versions().values())
            ):
                return (
                    f"The {role} needs about {format_bytes(needed)}, and the disk of {disk} has {format_bytes(free)} "
                    "free. Make room, choose another output or --scratch, narrow the band, or pass --keep factors."
                )
        return None

    def open_scratch(self) -> None:
        """Note where the scratch is, so that any later run can remove it."""
        if (earlier := scratch_of(self.folder)) != self.scratch:
            earlier.remove()
        write_json(self.folder / "scratch.json", self.scratch_place and self.scratch_place.url)
        (self.scratch / "in-use").write(b"")

    def tidy(self) -> None:
        self.check_held()
        _remove_run(self.folder)

    def discard(self) -> None:
        """Remove the job. The note of its owner goes last, so that it can clear up after a kill half way."""
        self.tidy()
        empty(self.store, spare=[RUN_FOLDER, "qc"])
        empty(self.store / "qc", spare=["job.json"])
        (self.store / "qc").remove()

    def _drop_if_worthless(self, error: BaseException) -> None:
        """Remove what a refused run began, which would stand in the way of the corrected one."""
        refused, begun = isinstance(error, InputError), (self.folder / PARTITION_FILE).exists()
        if refused and begun and not (finished(self.folder / "solve") or finished(self.folder / "write")):
            self.discard()
        elif not begun and (refused or set(self.scratch.names()) <= {"in-use"}):
            self.tidy()


def scratch_of(folder: Location) -> Location:
    """Return the scratch that the last run in this folder used."""
    place = read_json(folder / "scratch.json")
    return _scratch_in(Location.parse(place) if place else None, folder)


def _scratch_in(place: Location | None, folder: Location) -> Location:
    # Named after the folder, so that runs can share a place, and a copied output cannot remove its original's.
    return place / f"seispipe-{digest(folder.url)}" if place else folder / "scratch"


def _remove_run(folder: Location) -> None:
    scratch_of(folder).remove()
    (folder / PARTITION_FILE).remove()  # first, or a run could resume from half of the rest
    folder.remove()


def _remove_if_empty(*folders: Location) -> None:
    for folder in folders:
        if not isinstance(folder, Remote):
            with suppress(OSError):
                Path(folder.url).rmdir()
