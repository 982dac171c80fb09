"""The land and node surveys at their true positions, beside kriging that is tuned against the truth."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

import seispipe
from benchmarks.common import Table, data_file, snr
from benchmarks.peers.kriging import searched

CASES = {"land": ("skipped", "infill"), "nodes": ("regular",)}


def every_pair(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    return np.hstack([np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))]).astype(float)


def tables() -> Iterator[Table]:
    table = Table("scattered", ["survey", "new shots", "kriging, dB", "seispipe, dB", "its estimate, dB"])
    for name, kinds in CASES.items():
        data = np.load(data_file(f"{name}.npz"))
        known, time = every_pair(data["sources"], data["receivers"]), data["time"]
        traces = data["records"].reshape(len(known), -1).astype(np.float32)
        coords = {
            key: ("trace", column) for key, column in zip(("src_x", "src_y", "rec_x", "rec_y"), known.T, strict=True)
        }
        survey = xr.Dataset({"amplitude": (("trace", "time"), traces)}, coords | {"time": time})
        targets = [every_pair(data[kind], data["receivers"]) for kind in kinds]
        result = seispipe.reconstruct(survey, targets=np.concatenate(targets))
        parts = np.split(result["amplitude"].values, np.cumsum([len(each) for each in targets])[:-1])
        for kind, wanted, made in zip(kinds, targets, parts, strict=True):
            truth = data[f"{kind}_truth"].reshape(made.shape).astype(np.float32)
            peer = searched(known, traces, wanted, truth, time).predict(known, traces, wanted, time)
            table.add(name, kind, snr(truth, peer), snr(truth, made), result.attrs["estimated_snr"])
    yield table
