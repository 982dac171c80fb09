"""`seispipe.reconstruct`, `seispipe.denoise` and `seispipe.open_result`."""

import os
import sys
import tempfile
import uuid
import warnings
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from seispipe.errors import InputError
from seispipe.execution.on_threads import Threads
from seispipe.execution.options import ClusterOptions
from seispipe.execution.runner import Machines
from seispipe.formats.location import Location
from seispipe.formats.opening import read_result
from seispipe.formats.project.options import ProjectOptions
from seispipe.formats.segy.options import Model, parse_options
from seispipe.formats.segy.paths import is_segy_output
from seispipe.formats.store.log import Keep
from seispipe.formats.targets import TargetOptions
from seispipe.pipeline.request import Request
from seispipe.pipeline.run import carry_out
from seispipe.qc.verdict import verdict
from seispipe.settings import Settings, denoising_settings, parse_settings

PathOrURL = str | os.PathLike[str]


def reconstruct(
    dataset: xr.Dataset | PathOrURL,
    *,
    targets: ArrayLike | None = None,
    store: PathOrURL | None = None,
    scratch: PathOrURL | None = None,
    keep: Keep = "volume",
    overwrite: bool = False,
    client: Any = None,
    noise: PathOrURL | None = None,
    near_offset: float | None = None,
    bins: ArrayLike | None = None,
    grid: PathOrURL | None = None,
    offset_bins: ArrayLike | None = None,
    offset_centre: ArrayLike | None = None,
    offset_classes: ArrayLike | None = None,
    velocity: PathOrURL | None = None,
    mute: PathOrURL | None = None,
    statics: Literal["headers"] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Fill in the missing traces of a survey, and repair its noisy ones.

    Parameters
    ----------
    dataset
        `amplitude` over `(src_x, src_y, rec_x, rec_y, time)`, `(src_x, rec_x, time)` or `(trace, time)`, with positions
        in metres and times in seconds. Or the path or URL of such a store, or the path of SEG-Y.
    targets
        The traces to make, as an `(n, 4)` array of source x, y and receiver x, y in the survey's coordinates.
    store
        A path or URL for the result, which is then opened lazily. An interrupted call carries on there.
    scratch
        The place for intermediate files, which every worker must see.
    keep
        The whole "volume", or its "factors" alone, which need a `store`.
    overwrite
        Whether to replace a `store` that holds something else.
    client
        The Dask client to run on. The default is the current one, or else the threads of this process.
    noise
        A path or URL at which to write what is taken out of the recorded traces, as a Zarr store or SEG-Y.
    near_offset
        The offset in metres to which each shot's spread is continued inwards, at its channel interval.
    bins
        The size of a midpoint bin as `(dx, dy)` in metres, to make one trace for each bin and offset tile.
    grid
        The path of a table of `inline`, `crossline`, `x` and `y`, with three or more points of the project's bin grid.
    offset_bins, offset_centre
        The size of the offset tiles, and where one is centred, as `(x, y)` in metres.
    offset_classes
        In place of tiles, the width of a class of offset in metres, or that and a number of azimuth sectors.
    velocity, mute
        The paths of tables: of `time` and RMS `velocity`, and of the `offset` and `time` of a top mute.
    statics
        With "headers", the statics of a SEG-Y survey's bytes 99-102 are taken out for the fit.
    **settings
        Any of the settings, such as `fmax=60`. Those that are left out are chosen on held-out shots.

    Returns
    -------
    xarray.Dataset
        `amplitude`, the masks `live`, `recorded` and `repaired`, and each new trace's `expected_snr` in dB. With
        `targets` it is a trace table of just those traces, in their order. With `bins` it is one with each trace's
        `inline`, `crossline` and `tile`.

    Examples
    --------
    >>> result = seispipe.reconstruct("survey.sgy", store="result.zarr")
    >>> result.attrs["estimated_snr"]
    """
    if store is None and keep == "factors":
        raise InputError("keep='factors' needs a place to keep them. Give store='result.zarr'.")
    request = _request("reconstruct", dataset, store, scratch, noise, overwrite, parse_settings(settings))
    traces = None if targets is None else _checked_targets(targets)
    offsets = {"offset_bins": offset_bins, "offset_centre": offset_centre, "offset_classes": offset_classes}
    binning = _options(TargetOptions, near_offset=near_offset, bins=bins, grid=grid, **offsets)
    project = _options(ProjectOptions, velocity=velocity, mute=mute, statics=statics)
    return _result(replace(request, keep=keep, target_traces=traces, targets=binning, project=project), client)


def denoise(
    dataset: xr.Dataset | PathOrURL,
    *,
    store: PathOrURL | None = None,
    scratch: PathOrURL | None = None,
    overwrite: bool = False,
    client: Any = None,
    noise: PathOrURL | None = None,
    velocity: PathOrURL | None = None,
    mute: PathOrURL | None = None,
    statics: Literal["headers"] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Take the noise out of every recorded trace of a survey, and make no new one.

    Parameters
    ----------
    dataset, store, scratch, overwrite, client, noise, velocity, mute, statics
        As in `reconstruct`.
    **settings
        Any of the settings, such as `add_back=0.2` to leave a fifth of the noise in.

    Returns
    -------
    xarray.Dataset
        `amplitude` in the input's layout, with the masks `live`, `recorded` and `repaired`. A trace counts as repaired
        if it had a fault besides the noise that all have.

    Examples
    --------
    >>> clean = seispipe.denoise("survey.sgy", store="clean.zarr", noise="noise.sgy")
    >>> clean.attrs["removed_share"]
    """
    request = _request("denoise", dataset, store, scratch, noise, overwrite, denoising_settings(settings))
    project = _options(ProjectOptions, velocity=velocity, mute=mute, statics=statics)
    return _result(replace(request, fills=False, project=project), client)


def _options(model: type[Model], **given: Any) -> Model:
    """Check some keywords, which may be paths or NumPy's numbers."""
    paths = {key: os.fspath(value) for key, value in given.items() if isinstance(value, os.PathLike)}
    numbers = {key: value.tolist() for key, value in given.items() if isinstance(value, np.ndarray | np.number)}
    return parse_options(model, given | paths | numbers)


def _request(
    job: str,
    dataset: xr.Dataset | PathOrURL,
    store: PathOrURL | None,
    scratch: PathOrURL | None,
    noise: PathOrURL | None,
    overwrite: bool,
    settings: Settings,
) -> Request:
    if isinstance(dataset, xr.DataArray):
        dataset = dataset.to_dataset(name="amplitude")
    if not isinstance(dataset, xr.Dataset | str | os.PathLike):
        raise InputError(f"{job} takes an xarray.Dataset or a path, and was given a {type(dataset).__name__}.")
    if not isinstance(noise, str | os.PathLike | None):
        raise InputError(f"noise takes the path at which to write it, and was given a {type(noise).__name__}.")
    if store is not None and is_segy_output(os.fspath(store)):
        raise InputError(f"store={os.fspath(store)!r} names SEG-Y. Name a Zarr store, and use `seispipe export`.")
    given = dataset if isinstance(dataset, xr.Dataset) else None
    inputs = [] if isinstance(dataset, xr.Dataset) else [os.fspath(dataset)]
    place, noise = (os.fspath(each) if each else None for each in (scratch, noise))
    return Request(inputs, os.fspath(store or ""), settings, overwrite, place, dataset=given, noise=noise)


def _result(request: Request, client: Any) -> xr.Dataset:
    """Carry out a request. One without an output gets a temporary one, and its result is loaded."""
    client, is_stored = client or _current_client(), bool(request.output)
    with ExitStack() as cleanup:
        if not is_stored:
            request = replace(request, output=_temporary_store(cleanup, request.scratch), scratch=None)
        outcome = carry_out(request, lambda opened: _machines(opened, client), resumable=is_stored)
        result = open_result(request.output) if is_stored else read_result(request.output).records.dataset.load()
    for warning in (*outcome.notes.warnings, *verdict(outcome.log).warnings):
        warnings.warn(warning, stacklevel=3)
    return _labelled_like(result if is_stored else result.drop_encoding(), request.dataset)


def open_result(store: PathOrURL) -> xr.Dataset:
    """Open a finished result lazily. One that keeps only its factors makes each shot on demand.

    Parameters
    ----------
    store
        The path or URL of the result.

    Returns
    -------
    xarray.Dataset
        As `reconstruct` returns it, in Dask arrays with a shot to a chunk.

    Examples
    --------
    >>> shot = seispipe.open_result("result.zarr")["amplitude"].isel(src_x=0).values
    """
    dataset = read_result(store).records.dataset
    for name, variable in dataset.data_vars.items():
        dataset[name] = variable.chunk(variable.encoding["preferred_chunks"], token=uuid.uuid4().hex)
    return dataset


def _checked_targets(targets: ArrayLike) -> np.ndarray:
    rule = "targets takes an (n, 4) array: source x, source y, receiver x and receiver y of each trace, in metres."
    try:
        columns = np.array(targets, float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{rule} These are not numbers in rows.") from None
    if not columns.size or columns.shape[1:] != (4,):
        raise InputError(f"{rule} This one {f'has the shape {columns.shape}' if columns.size else 'is empty'}.")
    if len(bad := np.flatnonzero(~np.isfinite(columns).all(axis=1))):
        raise InputError(f"{rule} Row {bad[0]} is {columns[bad[0]].tolist()}.")
    return columns


def _current_client() -> Any:
    # No client can exist unless its module is loaded, and loading it takes longer than a small job.
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        return distributed.Client.current()
    except ValueError:
        return None


def _machines(cleanup: ExitStack, client: Any) -> Machines:
    if client is None:
        return Threads()
    from seispipe.execution.on_dask import DaskMachines

    return DaskMachines(cleanup, ClusterOptions(), client)


def _temporary_store(cleanup: ExitStack, scratch: str | None) -> str:
    store = Location.parse(scratch or tempfile.gettempdir()) / f"seispipe-{uuid.uuid4().hex}"
    cleanup.callback(store.remove)
    return store.url


def _labelled_like(result: xr.Dataset, given: xr.Dataset | None) -> xr.Dataset:
    """Give the result the caller's own coordinates, whose attributes and companions a store does not keep."""
    if given is None:
        return result
    # The rows of a trace table are not the input's, so only its time axis carries over.
    shared = {"time"} if "trace" in result.dims else set(result.dims)
    own = {name: coord.variable for name, coord in given.coords.items() if set(coord.dims) <= shared}
    own = {name: coord for name, coord in own.items() if coord.dims or name not in result.coords}
    result["amplitude"].attrs |= given["amplitude"].attrs
    return result.assign_coords({name: coord for name, coord in own.items() if name not in result.data_vars})
