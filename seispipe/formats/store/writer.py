"""Writes a survey store shot by shot, from any number of processes."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, ZstdCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from seispipe import __version__
from seispipe.errors import InputError
from seispipe.formats.location import Location, writing
from seispipe.formats.overlap import check_output, prove_apart
from seispipe.formats.store.chunks import ChunkWriter
from seispipe.formats.store.labels import SOURCE_DIMS, Labels, Shot
from seispipe.geometry.spreads import Geometry

# A 5D store is written in the first format, so that every release opens it. Trace tables came with the second,
# and stacks with the third.
VOLUME_FORMAT, TABLE_FORMAT, CUBE_FORMAT = 1, 2, 3
NEWEST_FORMAT = CUBE_FORMAT
RUN_FOLDER = "seispipe-run"
EXPECTED_SNR = "expected_snr"
LARGEST_CHUNK_BYTES = 256 << 20
MASK_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True, eq=False)
class SurveyWriter:
    """A writer of a 5D store. Until `finish` there is no root group, so nothing can open it as if it were whole.

    A chunk of a mask covers `tile` sources. Writers that run side by side must each take whole tiles.
    """

    location: Location
    geometry: Geometry
    labels: Labels
    tile: tuple[int, int]

    @classmethod
    def create(
        cls,
        place: str | os.PathLike[str] | Location,
        geometry: Geometry,
        time: np.ndarray,
        masks: Sequence[str] = ("live",),
    ) -> "SurveyWriter":
        """Create a new, empty survey. `clear_output` makes room for it."""
        shots = max(1, MASK_CHUNK_BYTES // int(np.prod(geometry.shot_shape)))
        along_y = min(geometry.source_shape[1], shots)
        # A rolling spread's tile spans its own length in receivers, so a long one would be mostly empty.
        tile = min(geometry.source_shape[0], shots // along_y, 64), min(along_y, 64)
        writer = cls(Location.parse(place), geometry, Labels.of(geometry, time), tile)
        writer.create_arrays(masks)
        return writer

    def create_arrays(self, masks: Sequence[str], amplitude: bool = True) -> None:
        x, y, samples = self.geometry.x, self.geometry.y, self.labels.size("time")
        for dim, values in self.labels.coords.items():
            units = {"units": "s" if dim == "time" else "m"}
            with writing(self.location / dim):
                self._create(dim, {dim: len(values)}, values.dtype, None, units)[:] = values
        for name in masks:
            self._create(name, self._trace_chunks, bool, ZstdCodec(level=1))
        if amplitude:
            lines = min(x.width, max(1, LARGEST_CHUNK_BYTES // (4 * y.width * samples)))
            chunks = {"src_x": 1, "src_y": 1, "rec_x": lines, "rec_y": y.width, "time": samples}
            # Samples hardly compress, but a rolling shot straddles chunks and pads them with zeros, which do.
            rolling = x.width < len(x.receivers) or y.width < len(y.receivers)
            self._create("amplitude", chunks, np.float32, BloscCodec(cname="lz4", clevel=1) if rolling else None)

    def create_expected_snr(self) -> None:
        self._create(EXPECTED_SNR, self._trace_chunks, np.float32, ZstdCodec(level=1), {"units": "dB"}, np.nan)

    def write_shot(self, sx: int, sy: int, traces: np.ndarray) -> None:
        """Write `traces`, of the shape (*geometry.shot_shape, samples). A shot that is never written takes no space."""
        spans, box = self._boxed([(sx, sy)], traces[None, ..., self.labels.forwards])
        self._amplitude.write([*(span.start for span in spans), 0], box)

    def write_mask(self, name: str, mask: np.ndarray) -> None:
        """Write a whole mask, of the shape (*geometry.source_shape, *geometry.shot_shape)."""
        for shots in self.labels.tiles(self.tile):
            self.write_mask_tile(name, shots, mask[tuple(np.transpose(shots))])

    def write_mask_tile(self, name: str, shots: Sequence[Shot], masks: np.ndarray) -> None:
        if masks.any():
            self._write_box(name, *self._boxed(shots, masks))

    def write_expected_snr(self, shots: Sequence[Shot], snr: np.ndarray) -> None:
        """Write the expected SNR of a whole tile of shots."""
        if not np.isnan(snr).all():
            self._write_box(EXPECTED_SNR, *self._boxed(shots, snr, np.nan))

    def finish(self, attrs: Mapping[str, Any] | None = None) -> None:
        write_root(self.location, VOLUME_FORMAT, attrs or {})

    @property
    def _trace_chunks(self) -> dict[str, int]:
        x, y = self.geometry.x, self.geometry.y
        receivers = {"rec_x": max(x.width, 1024 if y.is_point else 128), "rec_y": max(y.width, 128)}
        return dict(zip(SOURCE_DIMS, self.tile, strict=True)) | receivers

    def _write_box(self, name: str, spans: tuple[slice, ...], box: np.ndarray) -> None:
        with writing(self.location / name):
            zarr.open_array((self.location / name).zarr_store(), mode="r+", zarr_format=3)[spans] = box

    def _create(
        self,
        name: str,
        chunks: dict[str, int],
        dtype: Any,
        codec: Any,
        attrs: dict[str, Any] | None = None,
        fill: float = 0,
    ) -> zarr.Array:
        dims = [dim for dim in self.labels.dims if dim in chunks]
        sizes = {dim: self.labels.size(dim) for dim in dims}
        return create_array(self.location / name, sizes, chunks, dtype, codec, attrs, fill)

    @cached_property
    def _amplitude(self) -> ChunkWriter:
        with writing(self.location):
            return ChunkWriter(self.location / "amplitude")

    def _boxed(
        self, shots: Sequence[Shot], values: np.ndarray, fill: float = 0
    ) -> tuple[tuple[slice, ...], np.ndarray]:
        """Return the box of a stored array that holds these shots, and their values laid out in it."""
        selection = self.labels.select(self.geometry, shots)
        if len(shots) == 1 and all(isinstance(pick, slice) for pick in selection.picks[0][2:]):
            box = values[None]
        else:
            box = np.full(selection.shape + values.shape[3:], fill, values.dtype)
            for pick, shot in zip(selection.picks, values, strict=True):
                box[pick] = shot
        stored = tuple(slice(None) if dim in self.labels.coords else 0 for dim in selection.box)
        return tuple(span for dim, span in selection.box.items() if dim in self.labels.coords), box[stored]


def create_array(
    location: Location,
    sizes: Mapping[str, int],
    chunks: Mapping[str, int],
    dtype: Any,
    codec: Any,
    attrs: dict[str, Any] | None = None,
    fill: float = 0,
) -> zarr.Array:
    with writing(location):
        return zarr.create_array(
            location.zarr_store(),
            shape=list(sizes.values()),
            chunks=tuple(min(chunks[dim], size) for dim, size in sizes.items()),
            dtype=dtype,
            fill_value=fill,
            compressors=codec,
            dimension_names=list(sizes),
            attributes=attrs,
            # With dots, a shot is one file and not a nest of four folders.
            chunk_key_encoding={"name": "default", "separator": "."},
            overwrite=True,
        )


def write_root(store: Location, version: int, attrs: Mapping[str, Any]) -> None:
    """Write the root group, consolidated in memory so that it appears in one step and with all of its members."""
    metadata = {name: cpu.Buffer.from_bytes(content) for name, content in _members(store)}
    draft = MemoryStore(metadata)  # type: ignore[arg-type]
    zarr.create_group(draft, attributes={**attrs, "seispipe_format": version, "seispipe_version": __version__})
    with warnings.catch_warnings():
        # Zarr warns that consolidation is an extension of its format, and xarray warns without it.
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)
        zarr.consolidate_metadata(draft)
    (store / "zarr.json").write(metadata["zarr.json"].to_bytes())


def _members(group: Location, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    """Yield the metadata of each array and group below a group."""
    for name in group.names():
        if (file := group / name / "zarr.json").exists():
            yield f"{prefix}{name}/zarr.json", (content := file.read())
            if json.loads(content)["node_type"] == "group":
                yield from _members(group / name, f"{prefix}{name}/")


def clear_output(
    place: str | os.PathLike[str] | Location, overwrite: bool, inputs: Sequence[str | os.PathLike[str]] = ()
) -> Location:
    """Make room for a new store, or say why it may not."""
    output = Location.parse(place)
    protected = [Location.parse(given) for given in inputs]
    check_output(output, protected)
    if output.is_file() or output.names():
        if not overwrite:
            raise InputError(f"{output} already exists. Choose another output, or pass --overwrite to replace it.")
        prove_apart(output, protected)
        empty(output)
    return output


def empty(store: Location, spare: Sequence[str] = ()) -> None:
    """Remove a store's content, the root's metadata first, so that a half-removed store cannot be opened."""
    if store.is_file():
        store.remove()
    for name in sorted(store.names(), key=lambda name: name not in ("zarr.json", ".zmetadata", ".zgroup")):
        if name not in spare:
            (store / name).remove()
