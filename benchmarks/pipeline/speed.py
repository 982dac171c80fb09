"""Whole commands on defaults, on one core, against plain peers and against Python's own imports."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.cases import DIMS
from benchmarks.common import Table, data_file, timed
from benchmarks.methods.scattered import modelled
from benchmarks.methods.streamer import BEST, marmousi_case
from benchmarks.peers.kriging import Kriging
from benchmarks.peers.windowed import mwni, windowed
from benchmarks.pipeline.runs import command, planned_seconds

REPEATS = 5
IMPORTS = "import distributed, xarray, zarr, scipy.linalg, matplotlib.figure"

Job = tuple[Path, list[object], Callable[[], object]]
"""The input, the options, and the peer."""


@contextmanager
def on_one_core() -> Iterator[None]:
    """Commands inherit it."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def streamer(folder: Path) -> Job:
    case = marmousi_case("jittered")
    case.survey.to_zarr(folder / "streamer.zarr", consolidated=False)
    return folder / "streamer.zarr", [], partial(windowed, mwni, case.truth, case.live, *BEST["jittered"][mwni])


def land(folder: Path) -> Job:
    case = modelled("land", "skipped", "infill")
    coords = {key: ("trace", column) for key, column in zip(DIMS, case.known.T, strict=True)}
    survey = xr.Dataset({"amplitude": (("trace", "time"), case.traces)}, coords | {"time": case.time})
    survey.to_zarr(folder / "land.zarr", consolidated=False)
    targets = np.concatenate([positions for positions, _ in case.wanted.values()])
    np.savetxt(folder / "shots.csv", np.unique(targets[:, :2], axis=0), "%.3f", ",", header="x,y", comments="")
    peer = partial(Kriging().predict, case.known, case.traces, targets, case.time)
    return folder / "land.zarr", ["--shots", folder / "shots.csv"], peer


def tiny(folder: Path) -> Job:
    (folder / "tiny.sgy").write_bytes(data_file("field_cases/scaled_statics.sgy").read_bytes())
    return folder / "tiny.sgy", [], partial(subprocess.run, [sys.executable, "-c", IMPORTS], check=True)


def tables() -> Iterator[Table]:
    table = Table("speed", ["survey", "peer", "its seconds", "seispipe's", "ratio", "`--dry-run`'s seconds"])
    jobs = [
        ("streamer, jittered", "windowed MWNI", streamer),
        ("land, skipped and infill shots", "kriging", land),
        ("288 traces of SEG-Y", "importing the libraries", tiny),
    ]
    with tempfile.TemporaryDirectory() as folder, on_one_core():
        for name, peer_name, job in jobs:
            store, options, peer = job(Path(folder))
            run = partial(subprocess.run, command(store, {}, "--overwrite", *options), capture_output=True, check=True)
            # In turns, so that a slow spell hits both.
            theirs, ours = np.median(
                [[timed(each)[1] for each in (peer, run)] for _ in range(REPEATS)], axis=0
            ).tolist()
            planned = planned_seconds(store, {}, *options)
            table.add(name, peer_name, theirs, ours, f"{ours / theirs:.2f}", f"{planned:.0f}")
    yield table
