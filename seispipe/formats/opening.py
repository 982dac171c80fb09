"""Opens a survey or a result of any kind: a 5D volume, or a trace table, which a stack is read as."""

import os

import xarray as xr

from seispipe.errors import InputError
from seispipe.formats.fill_values import with_small_variables_restored
from seispipe.formats.location import Location
from seispipe.formats.segy.extras import map_grid
from seispipe.formats.store.modelled import read_log
from seispipe.formats.store.result import Result, volume_result
from seispipe.formats.store.volume import Volume, open_dataset
from seispipe.formats.table.cube import Cube, is_cube
from seispipe.formats.table.result import TableResult
from seispipe.formats.table.traces import TraceTable, is_table
from seispipe.geometry.grid import Frame

AnyRecords = Volume | TraceTable
AnyResult = Result | TableResult


def open_records(given: str | os.PathLike[str] | Location | xr.Dataset) -> AnyRecords:
    if isinstance(given, xr.Dataset):
        kind = Cube if is_cube(given) else TraceTable if is_table(given) else Volume
        return kind(with_small_variables_restored(given), "The dataset")
    location = Location.parse(given)
    if is_cube(dataset := open_dataset(location)):
        return Cube(dataset, str(location), location)
    if not is_table(dataset):
        return Volume(dataset, str(location), location)
    if "amplitude" not in dataset and (location / "qc/record.json").exists():
        from seispipe.formats.table.modelled import with_modelled_traces

        dataset = with_modelled_traces(dataset, location)
    return TraceTable(dataset, str(location), location)


def read_result(place: str | os.PathLike[str] | Location) -> AnyResult:
    location = Location.parse(place)
    records = open_records(location)
    if not (location / "qc/record.json").exists():
        raise InputError(f"{location} is a survey, but not a result. Make one with `seispipe reconstruct`.")
    if isinstance(records, TraceTable):
        return TableResult(location, records, read_log(location))
    return volume_result(location, records)


def map_frame(records: AnyRecords) -> Frame:
    """Return where a survey's own coordinates lie on the map of its headers."""
    if isinstance(records, TraceTable):
        return records.frame
    return grid.frame if (grid := map_grid(records)) else Frame()
