"""The short way to a shot whose chunk is nothing but its samples. Through xarray and Zarr it is copied twice more."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BytesCodec

from seispipe.formats.location import Location
from seispipe.formats.store.labels import SOURCE_DIMS, Labels, Shot


@dataclass(frozen=True)
class PlainShots:
    folder: Location
    labels: Labels
    metadata: Any

    @classmethod
    def of(cls, store: Location, labels: Labels) -> "PlainShots | None":
        """None for any store but one laid out as seispipe writes a fixed spread."""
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
        """All receivers, in the stored order, as (x, y, time). None where the chunk is absent."""
        index = dict(zip(SOURCE_DIMS, self.labels.stored_index(shot), strict=True))
        key = self.metadata.encode_chunk_key(tuple(index.get(dim, 0) for dim in self.labels.dims))
        try:
            content = (self.folder / key).read()
        except FileNotFoundError:
            return None
        return np.frombuffer(content, "<f4").reshape([self.labels.size(dim) for dim in ("rec_x", "rec_y", "time")])
