"""What makes a Dataset a survey."""

import numpy as np
import xarray as xr

from seispipe.errors import InputError
from seispipe.formats.store.labels import DIMS, SOURCE_DIMS
from seispipe.geometry.units import in_metres, in_seconds

LINE_DIMS = ("src_x", "rec_x", "time")
# The share of a step by which a sample's time may be off, on top of the rounding of its type.
TIME_TOLERANCE = 0.01


def check_dataset(dataset: xr.Dataset, name: str) -> None:
    if "amplitude" not in dataset.data_vars:
        held = ", ".join(map(str, dataset.data_vars)) or "no variable"
        raise InputError(f"{name} has no variable `amplitude`; it holds {held}. Give the samples that name.")
    amplitude = dataset["amplitude"]
    if set(amplitude.dims) not in (set(DIMS), set(LINE_DIMS)):
        raise InputError(
            f"{name}: `amplitude` has the dims {_listed(amplitude.dims)}. A survey needs {_listed(DIMS)} in any "
            f"order, a 2D line {_listed(LINE_DIMS)}, a trace table (trace, time), and a stack (inline, crossline, "
            "time), perhaps with offset. Use Dataset.rename or Dataset.expand_dims."
        )
    check_samples(dataset, name)
    for dim in amplitude.dims:
        _check_coordinate(dataset, str(dim), name)
    if "live" in dataset:
        _check_live(dataset["live"], amplitude, name)


def check_samples(dataset: xr.Dataset, name: str) -> None:
    """Refuse samples of the wrong type, or with a faulty time axis."""
    if (kind := dataset["amplitude"].dtype).kind not in "fiu":
        raise InputError(f"{name}: `amplitude` is of type {kind}. It must hold real samples in time.")
    _check_coordinate(dataset, "time", name)
    _check_time(in_seconds(dataset["time"], name), name)


def standard_coords(dataset: xr.Dataset, name: str) -> dict[str, np.ndarray]:
    """Return the coordinates of the dims of `amplitude`, in metres and seconds."""
    dims = [dim for dim in DIMS if dim in dataset["amplitude"].dims]
    return {dim: (in_seconds if dim == "time" else in_metres)(dataset[dim], name) for dim in dims}


def _listed(dims: object) -> str:
    return str(dims).replace("'", "")


def _check_coordinate(dataset: xr.Dataset, dim: str, name: str) -> None:
    unit = "seconds" if dim == "time" else "metres"
    if dataset.sizes[dim] == 0:
        raise InputError(f"{name}: the dim `{dim}` is empty, so there is no live trace.")
    if dim not in dataset.coords and (dataset.sizes[dim] > 1 or not dim.endswith("_y")):
        raise InputError(f"{name}: the dim `{dim}` has no coordinate. Give it one in {unit}, with assign_coords.")
    values = dataset[dim].values
    if values.dtype.kind not in ("fiumM" if dim == "time" else "fiu") or not np.isfinite(values).all():
        raise InputError(f"{name}: the coordinate `{dim}` must hold finite numbers, in {unit}.")
    ordered = np.sort(values)
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise InputError(f"{name}: the coordinate `{dim}` has {repeated[0]} twice. Merge or drop one of the two.")


def _check_time(time: np.ndarray, name: str) -> None:
    if len(time) < 2:
        raise InputError(f"{name}: `time` has one sample. For a single frequency, use seispipe.complete_slice.")
    rounding = np.finfo(time.dtype).eps * np.abs(time).max() if time.dtype.kind == "f" else 0
    steps = np.diff(time.astype(float))
    drift = np.abs(time - np.linspace(float(time[0]), float(time[-1]), len(time))).max()
    if drift > TIME_TOLERANCE * abs(steps.mean()) + rounding:
        at = int(np.abs(steps - np.median(steps)).argmax())
        raise InputError(
            f"{name}: `time` is uneven. It steps by {steps[at]:g} s after {time[at]:g} s, and mostly by "
            f"{np.median(steps):g} s. Resample the traces to one interval."
        )


def _check_live(live: xr.DataArray, amplitude: xr.DataArray, name: str) -> None:
    spatial = set(amplitude.dims) - {"time"}
    # A y of length 1 says nothing, so a line's mask may leave it out.
    spanned = {dim for dim in ("src_y", "rec_y") if amplitude.sizes.get(dim) == 1} | set(live.dims)
    if spanned != spatial and spanned - ({"rec_y"} - set(live.dims)) != spatial & set(SOURCE_DIMS):
        raise InputError(
            f"{name}: `live` has the dims {_listed(live.dims)}. It must span the source dims alone, or all the "
            "spatial dims. Correct it, or drop it: then a trace that is all zero or all NaN is missing."
        )
    if live.dtype.kind not in "bfiu":
        raise InputError(f"{name}: `live` is of type {live.dtype}. It must be bool.")
