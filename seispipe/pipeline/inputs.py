"""A run's input, whatever its kind: how to tell that it has changed, and how workers get at it."""

import hashlib
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from seispipe.errors import InputError
from seispipe.formats.location import Location, Remote, digest, writing
from seispipe.formats.opening import AnyRecords, open_records
from seispipe.formats.origins import origins
from seispipe.formats.positions.geometry import geometry_files
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.paths import find_files, is_segy_input
from seispipe.formats.table.cube import writer_like
from seispipe.formats.table.traces import TraceTable
from seispipe.pipeline.request import Request
from seispipe.pipeline.state.workspace import read_json, write_json
from seispipe.progress import Progress

# Up to this size, hashing an input takes a fraction of a second.
MOST_HASHED_BYTES = 256 << 20


def stamp_of(places: list[Location]) -> str:
    """Return a digest of the content where that is cheap to read, and else of each file's size and time or ETag."""
    listings = [sorted(place.versions().items()) for place in places]
    total = sum(size for listing in listings for _, (size, _) in listing)
    if total > MOST_HASHED_BYTES or any(isinstance(place, Remote) for place in places):
        return digest(listings)
    hashes = []
    for place, listing in zip(places, listings, strict=True):
        for name, _ in listing:
            with Path(place.url, name).open("rb") as file:
                hashes.append((name, hashlib.file_digest(file, "sha256").digest()))
    return digest(hashes)


@dataclass(frozen=True)
class Notes:
    """What a conversion from or to SEG-Y has to say."""

    lines: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __add__(self, other: "Notes") -> "Notes":
        return Notes((*self.lines, *other.lines), (*self.warnings, *other.warnings))


class Input(ABC):
    """Making one checks that it exists. `locations` are those that a run must not write to."""

    names: list[str]
    locations: list[Location]

    @abstractmethod
    def stamp(self) -> str:
        """Return a digest that changes whenever the data may have."""

    @abstractmethod
    def open(self, scratch: Location, for_workers: bool, progress: Progress) -> tuple[AnyRecords, Notes]:
        """Open the survey, which with `for_workers` is in a store."""

    def changed_part(self, stamp: str) -> str | None:
        """Return the name of what has changed since the input had this stamp, if anything has."""
        return self.names[0] if self.stamp() != stamp else None


class StoreInput(Input):
    def __init__(self, location: Location) -> None:
        self.records, self.names, self.locations = open_records(location), [str(location)], [location]

    def stamp(self) -> str:
        return stamp_of(self.locations)

    def open(self, scratch: Location, for_workers: bool, progress: Progress) -> tuple[AnyRecords, Notes]:
        return self.records, Notes()


class SegyInput(Input):
    def __init__(self, patterns: list[str], options: ImportOptions, in_file_order: bool) -> None:
        self.names, self.options = [str(Path(pattern).absolute()) for pattern in patterns], options
        self.patterns, self.in_file_order = patterns, in_file_order
        self.locations = self._files()
        self._versions = {file: file.versions() for file in self.locations}

    def _files(self) -> list[Location]:
        return [
            Location.parse(str(file)) for file in (*find_files(self.patterns), *geometry_files(self.options.geometry))
        ]

    def stamp(self) -> str:
        return stamp_of(self._files())

    def changed_part(self, stamp: str) -> str | None:
        touched = [file for file, versions in self._versions.items() if file.versions() != versions]
        if all(file.exists() for file in touched) and self.stamp() == stamp:
            return None
        return " or ".join(map(str, touched[:3])) or self.names[0]

    def open(self, scratch: Location, for_workers: bool, progress: Progress) -> tuple[AnyRecords, Notes]:
        from seispipe.formats.segy.ingest.importing import import_segy

        store, note = scratch / "input.zarr", scratch / "import.json"
        if not note.exists():
            summary = import_segy(
                self.patterns,
                str(store),
                self.options,
                overwrite=True,
                progress=progress,
                in_file_order=self.in_file_order,
            )
            write_json(note, [summary.lines(), summary.warnings])
        return replace(open_records(store), name=self.patterns[0]), Notes(*map(tuple, read_json(note)))


class DatasetInput(Input):
    def __init__(self, dataset: xr.Dataset, resumable: bool) -> None:
        self.records, self.names, self.resumable = open_records(dataset), ["an xarray.Dataset"], resumable
        self.locations = origins(dataset)

    @cached_property
    def _needed(self) -> xr.Dataset:
        dataset = self.records.dataset
        return dataset[[name for name in ("amplitude", "live") if name in dataset]]

    @cached_property
    def _token(self) -> str:
        from dask.base import tokenize

        return tokenize(self._needed) if self.resumable else ""

    def stamp(self) -> str:
        # A lazy Dataset's token names its store, and says nothing of what the store now holds.
        # A URL is left alone: the caller may have opened it with credentials that only the Dataset has.
        on_disk = [place for place in self.locations if self.resumable and not isinstance(place, Remote)]
        return digest(self._token, stamp_of(on_disk))

    def open(self, scratch: Location, for_workers: bool, progress: Progress) -> tuple[AnyRecords, Notes]:
        if not for_workers:
            return self.records, Notes()
        store, note = scratch / "input.zarr", scratch / "copied"
        if not note.exists():
            self._copy(store)
            note.write(b"")
        return replace(open_records(store), name=self.records.name), Notes()

    def _copy(self, store: Location) -> None:
        if isinstance(records := self.records, TraceTable):
            writer = writer_like(records, store, len(records))
            live = np.zeros(len(records), bool)

            def traces_of(rows: range) -> np.ndarray:
                traces, live[rows] = records.read(rows)
                return traces

            writer.write_in_order(map(traces_of, records.blocks()))
            writer.finish(records.positions, {"live": live}, records.attrs)
            return
        copy = self._needed.drop_encoding().reset_coords().drop_attrs()
        copy = copy[[name for name in ("amplitude", "live") if name in copy]].assign_coords(records.labels.coords)
        copy.attrs = self.records.attrs
        amplitude = copy["amplitude"]
        shot = tuple(1 if str(dim).startswith("src") else size for dim, size in amplitude.sizes.items())
        if amplitude.chunks:
            copy = copy.chunk(dict(zip(amplitude.dims, shot, strict=True)))
        with writing(store), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of consolidated metadata
            encoding = {"amplitude": {"chunks": shot, "compressors": None}}
            copy.to_zarr(store.zarr_store(), mode="w", encoding=encoding, zarr_format=3)


def input_of(request: Request, resumable: bool = True) -> Input:
    if request.dataset is not None:
        return DatasetInput(request.dataset, resumable)
    inputs = [str(name) for name in request.inputs]
    for name in inputs:
        Location.parse(name)  # refuses a URL with credentials before any message can quote it
    if not (stores := [name for name in inputs if not is_segy_input(name)]):
        return SegyInput(inputs, _import_options(request), in_file_order=not request.fills)
    stored = StoreInput(Location.parse(stores[0]))
    if len(inputs) > 1:
        raise InputError(f"{stores[0]} is a Zarr store, and cannot be one of several inputs. Merge them with xarray.")
    if "import" in request.options:
        given = ", ".join(request.options["import"])
        raise InputError(f"{stores[0]} is a Zarr store, and import options ({given}) are for SEG-Y. Leave them out.")
    return stored


def _import_options(request: Request) -> ImportOptions:
    """Choose the layout that the targets or the method need, unless the user has named one."""
    options = request.importing
    if request.targets.bins and options.layout != "grid":  # which would only move the stations. The run warns of it
        options = options.model_copy(update={"origin": None, "bearing": None})
    # A table keeps a file's own traces in their order, as a denoiser should.
    needs_table = request.has_targets or not request.fills
    if (
        options.layout != "auto"
        or options.asks_for_grid
        or options.asks_for_stack
        or not (needs_table or request.needs_grid)
    ):
        return options
    return options.model_copy(update={"layout": "table" if needs_table else "grid"})
