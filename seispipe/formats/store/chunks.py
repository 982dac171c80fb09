"""A shot's chunks, read and written as files. Zarr's own indexing costs more than a small shot's bytes do.

`python -m benchmarks formats.chunks` measures both ways.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec, BytesCodec

from seispipe.formats.location import Location
from seispipe.formats.store.labels import SOURCE_DIMS, Labels, Shot


@dataclass(frozen=True)
class ChunkReader:
    """A reader of shots whose chunks are nothing but their samples."""

    folder: Location
    labels: Labels
    metadata: Any

    @classmethod
    def of(cls, store: Location, labels: Labels) -> "ChunkReader | None":
        """Return a reader if the store is laid out as seispipe writes a fixed spread, or else None."""
        folder = store / "amplitude"
        if not (folder / "zarr.json").exists():
            return None
        array = zarr.open_array(folder.zarr_store(read_only=True), mode="r", zarr_format=3)
        metadata: Any = array.metadata
        is_plain = (
            metadata.dimension_names == labels.dims
            and array.chunks == tuple(1 if dim in SOURCE_DIMS else labels.size(dim) for dim in labels.dims)
            and metadata.codecs == (BytesCodec(endian="little"),)
            and array.dtype == np.float32
            and not array.attrs  # which could scale or mask the samples
        )
        return cls(folder, labels, metadata) if is_plain else None

    def read(self, shot: Shot) -> np.ndarray | None:
        """Return all of a shot's receivers in the stored order, as (x, y, time), or None if its chunk is absent."""
        index = dict(zip(SOURCE_DIMS, self.labels.stored_index(shot), strict=True))
        key = self.metadata.encode_chunk_key(tuple(index.get(dim, 0) for dim in self.labels.dims))
        try:
            content = (self.folder / key).read()
        except FileNotFoundError:
            return None
        return np.frombuffer(content, "<f4").reshape([self.labels.size(dim) for dim in ("rec_x", "rec_y", "time")])


class ChunkWriter:
    """A writer for an array of little-endian numbers, stored plain or with Blosc, whose fill value is zero."""

    def __init__(self, location: Location) -> None:
        array = zarr.open_array(location.zarr_store(read_only=True), mode="r", zarr_format=3)
        self._location, self._key, self._chunk = location, array.metadata.encode_chunk_key, array.chunks
        self._dtype = np.dtype(array.dtype).newbyteorder("<")
        if not all(isinstance(codec, BloscCodec) for codec in array.compressors):
            raise ValueError(f"{location} has a compressor other than Blosc")
        # A Blosc frame states its own settings, so any reader decodes it.
        self._codec = Blosc("lz4", 1, Blosc.NOSHUFFLE) if array.compressors else None

    def write(self, corner: Sequence[int], box: np.ndarray) -> None:
        """Replace each chunk that the box touches: what the box does not cover of it becomes zero."""
        parts = [_parts(*axis) for axis in zip(corner, box.shape, self._chunk, strict=True)]
        for part in product(*parts):
            index, inside_box, inside_chunk = zip(*part, strict=True)
            chunk = box[inside_box]
            if chunk.shape != self._chunk:
                chunk = np.zeros(self._chunk, self._dtype)
                chunk[inside_chunk] = box[inside_box]
            content = np.ascontiguousarray(chunk, self._dtype).reshape(-1)
            (self._location / self._key(index)).write(self._codec.encode(content) if self._codec else content.data)


def _parts(start: int, length: int, size: int) -> list[tuple[int, slice, slice]]:
    """Return, along one axis, each chunk's index and its part of the box, as slices of the box and of the chunk."""
    parts = []
    for index in range(start // size, (start + length - 1) // size + 1):
        low, high = max(start, index * size), min(start + length, (index + 1) * size)
        parts.append((index, slice(low - start, high - start), slice(low - index * size, high - index * size)))
    return parts
