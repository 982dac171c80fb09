"""Rewrites a stored result as if its run had come to chosen figures."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from seispipe.formats.store.log import RunLog


def relog(store, **changes):
    record = Path(store) / "qc/record.json"
    log = RunLog.model_validate_json(record.read_bytes())
    record.write_text(RunLog.model_validate(log.model_dump() | changes).model_dump_json())


def grade(store, expected, min_snr=None):
    """`expected(result)` gives the new traces' SNR. Returns the result as it then is."""
    before = xr.open_zarr(store).load()
    snr = expected(before).where(before.live & ~before.recorded).transpose(*before.live.dims).values.astype("f4")
    root = zarr.open_group(store, mode="r+", use_consolidated=False)
    root.create_array("expected_snr", data=snr, fill_value=np.nan, dimension_names=before.live.dims, overwrite=True)
    if min_snr is not None:
        left_out = snr < min_snr
        root["live"][:] = before.live.values & ~left_out
        root["amplitude"][:] = before.amplitude.values * ~left_out[..., None]
    if min_snr is not None and (Path(store) / "qc").exists():
        log = RunLog.model_validate_json((Path(store) / "qc/record.json").read_bytes())
        count = int(left_out.sum())
        counts = log.counts.model_dump() | {"left_out_traces": count, "new_traces": log.counts.new_traces - count}
        relog(store, counts=counts, settings=log.settings | {"min_snr": min_snr})
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(store)
    return xr.open_zarr(store).load()
