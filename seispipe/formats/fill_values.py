"""Zarr format 2 fills an array with 0 by default, and xarray takes that for the mark of a gap. Here 0 is a value."""

import warnings
from typing import Any

import numpy as np
import xarray as xr


def decoded(stored: xr.Dataset) -> xr.Dataset:
    """Return a Dataset that was opened undecoded, with its scales and its true marks of gaps applied."""
    for variable in stored.variables.values():
        if _is_default_fill(variable.attrs):
            del variable.attrs["_FillValue"]
    return xr.decode_cf(stored, decode_times=False, decode_timedelta=False)


def hides_zeros(variable: xr.Variable) -> bool:
    """Return whether xarray has turned the variable's zeros into NaN, as in a Dataset that the caller opened."""
    return _is_default_fill(variable.encoding)


def with_zeros_restored(variable: xr.Variable) -> xr.Variable:
    restored = variable.fillna(0)
    return restored.astype(float) if restored.dtype == object else restored  # which a masked bool becomes


def with_small_variables_restored(dataset: xr.Dataset) -> xr.Dataset:
    """Restore the zeros of the coordinates and `live`. The samples stay lazy, and are restored as they are read."""
    masked = {name: variable for name, variable in dataset.variables.items() if hides_zeros(variable)}
    if masked.pop("amplitude", None) is not None and np.dtype(dataset["amplitude"].encoding.get("dtype")).kind == "f":
        warnings.warn(
            "xarray opened `amplitude` with a fill value of 0, so its zeros and its NaNs look alike, and all are read "
            "as zeros. If the store holds NaNs, give its path instead, or open it with mask_and_scale=False.",
            stacklevel=2,
        )
    restored = {name: with_zeros_restored(variable.to_base_variable()) for name, variable in masked.items()}
    coords = {name: variable for name, variable in restored.items() if name in dataset.coords}
    dataset = dataset.assign_coords(coords)
    needed = {"live", "src_x", "src_y", "rec_x", "rec_y"} & set(restored) - set(coords)
    return dataset.assign({name: restored[name] for name in needed})


def _is_default_fill(facts: dict[Any, Any]) -> bool:
    # Where numbers are packed with an offset, a stored 0 is no zero, and was kept for gaps on purpose.
    return bool(facts.get("_FillValue") == 0 and not facts.get("add_offset"))
