"""Any valid Dataset, checked and read shot by shot whatever its dim order, chunks and coordinate order."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
import xarray as xr

from seispipe.errors import InputError, SeispipeError
from seispipe.formats.fill_values import decoded, with_small_variables_restored
from seispipe.formats.location import Location, reaching
from seispipe.formats.records import Records, as_mask
from seispipe.formats.store.chunks import ChunkReader
from seispipe.formats.store.labels import DIMS, SOURCE_DIMS, SPATIAL_DIMS, Labels, Shot
from seispipe.formats.store.modelled import with_modelled_amplitude
from seispipe.formats.store.validation import check_dataset, standard_coords
from seispipe.formats.store.writer import NEWEST_FORMAT, RUN_FOLDER
from seispipe.geometry.spreads import Geometry


class Gather(NamedTuple):
    """A shot's channels: `traces` is float32 (x, y, time), and zero where not `present`."""

    traces: np.ndarray
    present: np.ndarray


@dataclass(frozen=True, eq=False)
class Volume(Records):
    def __post_init__(self) -> None:
        check_dataset(self.dataset, self.name)
        standard_coords(self.dataset, self.name)  # refuses a unit that cannot be converted

    @cached_property
    def labels(self) -> Labels:
        return Labels(standard_coords(self.dataset, self.name))

    @property
    def time(self) -> np.ndarray:
        return self.labels.ascending("time")

    @property
    def marks_traces(self) -> bool:
        """Whether `live` tells which traces there are, and not only which shots."""
        return "live" in self.dataset and "rec_x" in self.dataset["live"].dims

    @cached_property
    def marked_shots(self) -> np.ndarray:
        """The shots that may hold traces, as far as a `live` over the sources tells."""
        shape = self.labels.size("src_x"), self.labels.size("src_y")
        if self.marks_traces or "live" not in self.dataset:
            return np.ones(shape, bool)
        live = self.dataset["live"]
        with self._reading("live"):
            dims = [dim for dim in SOURCE_DIMS if dim in live.dims]
            return as_mask(live.sortby(dims).transpose(*dims).values).reshape(shape)

    @property
    def decoding_bytes(self) -> int:
        """The memory that Zarr needs to read a shot: up to ten chunks at once, each as stored and as decoded."""
        amplitude, chunks = self.dataset["amplitude"], self.chunks()
        pieces = prod(-(-amplitude.sizes[dim] // size) for dim, size in chunks.items() if dim not in SOURCE_DIMS)
        return 2 * min(pieces, 10) * prod(chunks.values()) * amplitude.dtype.itemsize if chunks else 0

    def source_chunks(self, name: str = "amplitude") -> tuple[int, int]:
        """Return how many shots in x and y one stored chunk spans."""
        x, y = (min(int(self.chunks(name).get(dim, 1)), self.labels.size(dim)) for dim in SOURCE_DIMS)
        return x, y

    def gathers(self, geometry: Geometry, shots: Sequence[Shot]) -> Iterator[tuple[Shot, Gather]]:
        """Yield these shots, in the order that reads each chunk the fewest times."""
        marks = dict(self.read("live", geometry, shots)) if self.marks_traces else {}
        for shot, samples in self.read("amplitude", geometry, shots):
            yield shot, self._gather(geometry, shot, samples, marks.get(shot))

    def read(self, name: str, geometry: Geometry, shots: Sequence[Shot]) -> Iterator[tuple[Shot, np.ndarray]]:
        """Yield each shot's channels of `amplitude` or of a mask over the traces, unchecked."""
        dims = DIMS if "time" in self.dataset.variables[name].dims else SPATIAL_DIMS
        for group in self._groups(name, geometry, shots):
            selection = self.labels.select(geometry, group)
            with self._reading(name):
                whole = self._chunk_reader.read(group[0]) if name == "amplitude" and self._chunk_reader else None
            if whole is None:
                box = self.read_box(name, selection.box).set_dims(dims).values
            else:
                box = whole[None, None, selection.box["rec_x"], selection.box["rec_y"]]
            box = box[..., self.labels.forwards] if "time" in dims else as_mask(box)
            yield from ((shot, box[pick]) for shot, pick in zip(group, selection.picks, strict=True))

    def with_samples_from(self, store: Location) -> "Volume":
        """Return this volume with its samples read from `store`, which holds a copy of `amplitude` in other chunks."""
        return replace(self, dataset=self.dataset.assign(amplitude=open_dataset(store).variables["amplitude"]))

    @cached_property
    def _chunk_reader(self) -> ChunkReader | None:
        return ChunkReader.of(self.location, self.labels) if self.location else None

    def _groups(self, name: str, geometry: Geometry, shots: Sequence[Shot]) -> Iterator[list[Shot]]:
        """Yield groups of shots that share chunks, each as large as `read_bytes` allows."""
        chunk_x, chunk_y = self.source_chunks(name)
        groups: dict[Shot, list[Shot]] = {}
        for shot in sorted(shots, key=self.labels.stored_index):
            i, j = self.labels.stored_index(shot)
            groups.setdefault((i // chunk_x, j // chunk_y), []).append(shot)
        variable = self.dataset[name].variable
        trace_bytes = variable.dtype.itemsize * variable.sizes.get("time", 1)
        pending = list(groups.values())[::-1]
        while pending:
            group = pending.pop()
            if len(group) > 1 and np.prod(self.labels.select(geometry, group).shape) * trace_bytes > self.read_bytes:
                pending += group[len(group) // 2 :], group[: len(group) // 2]
            else:
                yield group

    def _gather(self, geometry: Geometry, shot: Shot, samples: np.ndarray, marked: np.ndarray | None) -> Gather:
        with np.errstate(over="ignore"):
            traces = np.ascontiguousarray(samples, np.float32)
        # A trace's energy is not finite if any sample is not, so one fast pass finds the few to look into.
        with np.errstate(all="ignore"):
            energy = np.vecdot(traces, traces)
        present = np.full(energy.shape, self.marked_shots[shot]) if marked is None else marked.copy()
        if marked is None:
            present[energy == 0] &= traces[energy == 0].any(axis=-1)
        if (odd := present & ~np.isfinite(energy)).any():
            present[odd] = ~np.isnan(traces[odd]).all(axis=-1)
            self._refuse_bad_samples(geometry, shot, traces, odd & present)
        if (energy[~present] != 0).any():
            traces = np.where(present[..., None], traces, np.float32(0))
        return Gather(*self.edited(traces, present, lambda: geometry.positions(np.array([shot])))[:2])

    def _refuse_bad_samples(self, geometry: Geometry, shot: Shot, traces: np.ndarray, odd: np.ndarray) -> None:
        if not odd.any() or not len(bad := np.argwhere(odd[..., None] & ~np.isfinite(traces))):
            return
        (sx, sy), (cx, cy, sample), x, y = shot, bad[0], geometry.x, geometry.y
        at = x.sources[sx], y.sources[sy], x.receivers[x.window(sx)][cx], y.receivers[y.window(sy)][cy]
        position = dict(zip(DIMS, (*at, self.time[sample]), strict=True))
        place = ", ".join(f"{dim}={position[dim]:.10g}" for dim in self.labels.dims)
        raise self.bad_sample(place, traces[cx, cy, sample])


def open_dataset(location: Location) -> xr.Dataset:
    """Open the store's root group, lazily and without Dask."""
    names = location.names()
    if not {"zarr.json", ".zgroup"} & set(names):
        if not location.exists():
            raise InputError(f"{location}: no such file or folder.")
        if RUN_FOLDER in names or "amplitude" in names:
            raise InputError(f"{location} is unfinished. Give the command that began it again, to finish it.")
        raise InputError(f"{location} is not a Zarr store. Write one with Dataset.to_zarr or `seispipe import`.")
    try:
        with reaching(location), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of consolidated metadata, which a store need not have
            stored = xr.open_dataset(location.zarr_store(read_only=True), engine="zarr", decode_cf=False, cache=False)
            dataset = decoded(stored)
    except SeispipeError:
        raise
    except Exception as error:
        raise InputError(f"{location}: xarray cannot open it ({error}). Write it with Dataset.to_zarr.") from None
    if (version := dataset.attrs.get("seispipe_format", 1)) not in range(NEWEST_FORMAT + 1):
        raise InputError(f"{location} has store format {version}, newer than {NEWEST_FORMAT}. Upgrade seispipe.")
    if "amplitude" not in dataset and "trace" not in dataset.dims and (location / "qc/record.json").exists():
        return with_modelled_amplitude(dataset, location)
    return dataset


def open_volume(given: str | os.PathLike[str] | Location | xr.Dataset) -> Volume:
    if isinstance(given, xr.Dataset):
        return Volume(with_small_variables_restored(given), "The dataset")
    location = Location.parse(given)
    return Volume(open_dataset(location), str(location), location)
