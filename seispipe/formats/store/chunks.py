"""Writes a shot's chunks as files. Zarr's own indexing costs milliseconds a call, more than a small shot's bytes do."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec

from seispipe.formats.location import Location


class ChunkWriter:
    """For an array of little-endian numbers that is stored plain or with Blosc, and whose fill value is zero."""

    def __init__(self, location: Location) -> None:
        array = zarr.open_array(location.zarr_store(read_only=True), mode="r", zarr_format=3)
        self._location, self._key, self._chunk = location, array.metadata.encode_chunk_key, array.chunks
        self._dtype = np.dtype(array.dtype).newbyteorder("<")
        if not all(isinstance(codec, BloscCodec) for codec in array.compressors):
            raise ValueError(f"{location} has a compressor other than Blosc")
        # A Blosc frame states its own settings, so any reader decodes it.
        self._codec = Blosc("lz4", 1, Blosc.NOSHUFFLE) if array.compressors else None

    def write(self, corner: Sequence[int], box: np.ndarray) -> None:
        """Replaces each chunk that the box touches: what the box does not cover of it becomes zero."""
        pieces = [_pieces(*axis) for axis in zip(corner, box.shape, self._chunk, strict=True)]
        for piece in product(*pieces):
            index, inside_box, inside_chunk = zip(*piece, strict=True)
            chunk = box[inside_box]
            if chunk.shape != self._chunk:
                chunk = np.zeros(self._chunk, self._dtype)
                chunk[inside_chunk] = box[inside_box]
            content = np.ascontiguousarray(chunk, self._dtype).reshape(-1)
            (self._location / self._key(index)).write(self._codec.encode(content) if self._codec else content.data)


def _pieces(start: int, length: int, size: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each chunk's index, and its part of the box as a slice of the box and of the chunk."""
    pieces = []
    for index in range(start // size, (start + length - 1) // size + 1):
        low, high = max(start, index * size), min(start + length, (index + 1) * size)
        pieces.append((index, slice(low - start, high - start), slice(low - index * size, high - index * size)))
    return pieces
