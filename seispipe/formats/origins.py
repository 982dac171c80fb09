"""The stores and files from which a lazy Dataset would still read."""

import io
import posixpath
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr
import zarr
from zarr.storage import FsspecStore, LocalStore

from seispipe.errors import InputError
from seispipe.formats.location import Location


def origins(dataset: xr.Dataset) -> list[Location]:
    """Find a Dataset's stores in xarray's note of its source and, as most operations drop that, in its arrays."""
    finder = _ZarrFinder()
    for variable in dataset.variables.values():
        with suppress(Exception):  # a graph may hold what cannot be pickled
            finder.dump(variable)
    noted = [dataset.encoding.get("source"), *(each.encoding.get("source") for each in dataset.variables.values())]
    found = []
    for name in sorted({*finder.groups, *(name for name in noted if isinstance(name, str))}):
        with suppress(InputError):  # a URL with a login in it, which no output can have
            found.append(Location.parse(name))
    return found


class _ZarrFinder(cloudpickle.Pickler):
    """A pickler that finds a variable's Zarr arrays, through any wrapper or Dask graph. No sample is copied."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.groups: set[str] = set()

    def persistent_id(self, part: Any) -> int | None:
        if isinstance(part, zarr.Array) and (root := _root(part.store)):
            self.groups.add(posixpath.join(root, posixpath.dirname(part.path)))
        return 0 if isinstance(part, zarr.Array | np.ndarray) else None


def _root(store: Any) -> str | None:
    if isinstance(store, FsspecStore):
        return str(store.fs.unstrip_protocol(store.path))
    return str(store.root) if isinstance(store, LocalStore) else None
