"""Small sets of named arrays, each set in one .npz file."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from seispipe.formats.location import Location
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.methods.stations.terms import StationTerms

STATIONS_FILE = "qc/stations.npz"
REMOVED_FILE = "qc/removed.npz"
_AXIS_FIELDS = ("sources", "receivers", "start", "wanted")


def write_arrays(file: Location, **arrays: Any) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    file.write(buffer.getbuffer())


def read_arrays(file: Location) -> Mapping[str, np.ndarray]:
    return np.load(io.BytesIO(file.read()))


def write_geometry(file: Location, geometry: Geometry, live: np.ndarray) -> None:
    axes = {"x": geometry.x, "y": geometry.y}
    fields = {f"{name}_{field}": getattr(axis, field) for name, axis in axes.items() for field in _AXIS_FIELDS}
    write_arrays(file, live=live, twins=geometry.x.twins, **fields)


def read_geometry(file: Location) -> tuple[Geometry, np.ndarray]:
    """Return the geometry and the live shots."""
    arrays = read_arrays(file)
    # Factors that were stored without this number have a column for each of two twins.
    twins = float(arrays.get("twins", 0.0))
    x, y = (Axis(**{field: arrays[f"{name}_{field}"] for field in _AXIS_FIELDS}, twins=twins) for name in "xy")
    return Geometry(x, y), arrays["live"]


def write_station_terms(result: Location, terms: StationTerms) -> None:
    write_arrays(result / STATIONS_FILE, **terms.arrays())


def read_station_terms(result: Location) -> StationTerms | None:
    return StationTerms.from_arrays(read_arrays(result / STATIONS_FILE)) if (result / STATIONS_FILE).exists() else None
