"""Each file in workflows/ is run with the commands in its own opening comment."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import dask
import numpy as np
import pytest
import segyio
import xarray as xr
from scipy.spatial import KDTree
from typer.testing import CliRunner

from benchmarks.common import ROOT, snr
from seispipe.cli import app
from seispipe.execution.cluster.client import open_cluster
from seispipe.formats.workflow.keys import load_workflow
from seispipe.synthetic.field import FRAME
from seispipe.synthetic.survey import SyntheticSurvey
from tests.formats.segy.files import read
from tests.pipeline.tables.surveys import columns, flags, positions_of

pytestmark = pytest.mark.slow

# The least SNR against the truth, in dB.
FLOORS = {
    "curvelet-gathers": 12,
    "denoise": 12,
    "existing-cluster": 15,
    "interpolate": 15,
    "interpolate-and-denoise": 15,
    "land-3d": 12,
    "line-2d": 12,
    "migration": 10,
    "nodes": 12,
    "spglr": 12,
}
# Three examples share one survey. Two of them are given settings that suit it, which spares repeating the search.
SUITED = [f"--set={pair}" for pair in ("rank=8", "damping=1e-2", "smoothing=0", "reciprocity=true", "weighting=0.5")]
SHORTCUTS = {"existing-cluster": SUITED, "interpolate": SUITED}


@pytest.fixture(scope="module")
def scheduler():
    """Shared, to spare each example the start of a cluster."""
    with open_cluster(2) as client:
        yield client.scheduler.address


def samples(path, shape):
    if not path.endswith(".sgy"):
        return xr.open_zarr(path).amplitude.values
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:].reshape(-1, *shape[1:])


def new_shots_snr(path):
    """Of a trace table's new traces that stand within 5 m of one of the truth's."""
    if path.endswith(".sgy"):
        made = read(Path(path))
        made = made[flags(Path(path)) == 3]
        at, traces = columns(made.sources, made.receivers), made.samples
    else:
        result = xr.open_zarr(path)
        new = result.isel(trace=~result.recorded.values)
        at, traces = positions_of(new), new.amplitude.values
    truth = xr.open_zarr("truth.zarr")
    distance, row = KDTree(positions_of(truth)).query(at)
    assert (distance < 5).sum() > 100
    return snr(truth.amplitude.values[row[distance < 5]], traces[distance < 5])


def bins_snr(made, workflow):
    """Against the muted traces of the example's earth. The bins must lie where its grid file has them."""
    corners = np.loadtxt(workflow.targets.grid, delimiter=",", skiprows=1)
    rule = np.linalg.lstsq(np.column_stack([corners[:, :2], np.ones(4)]), corners[:, 2:] @ [1, 1j])[0]
    centres = np.column_stack([made.fields[189], made.fields[193], np.ones(len(made))]) @ rule
    assert np.abs((made.sources + made.receivers) / 2 - centres).max() < 0.1
    earth = SyntheticSurvey((4, 13), (25, 4), 96, 0.008, peak_frequency=14, direct_wave=False)
    ends = zip(FRAME.to_grid(made.sources), FRAME.to_grid(made.receivers), strict=True)
    truth = np.array([earth.traces(source, np.array([[receiver]]))[0, 0] for source, receiver in ends])
    return snr(truth * (made.samples != 0), made.samples)


@pytest.mark.parametrize("example", sorted((ROOT / "workflows").glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_runs_as_its_comment_says_and_recovers_the_truth(example, scheduler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    workflow = load_workflow(Path(shutil.copytree(example.parent, tmp_path, dirs_exist_ok=True), example.name))
    # On a busy machine, a scheduler can take longer to start than a run waits by default.
    with ExitStack() as daemons, dask.config.set({"distributed.comm.timeouts.connect": "90s"}):
        for line in re.findall(r"(?m)^#   (\w.*)", example.read_text()):
            program, *words = shlex.split(line, comments=True)
            if program == "dask":
                daemon = daemons.enter_context(subprocess.Popen([sys.executable, "-m", "dask", *words[:-1]]))
                daemons.callback(daemon.terminate)
                continue
            if words[0] == "synth":
                words += ["--truth", "truth.zarr"]
            if words[0] == "run":
                words += SHORTCUTS.get(example.stem, [])
                words += [] if workflow.cluster.scheduler else ["--scheduler", scheduler]
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert result.exit_code == 0, result.output

    if workflow.targets.bins:
        assert bins_snr(read(Path(workflow.output)), workflow) > FLOORS[example.stem]
        return
    if "trace" in xr.open_zarr("truth.zarr").dims:
        assert new_shots_snr(workflow.output) > FLOORS[example.stem]
        return
    truth = xr.open_zarr("truth.zarr").amplitude.values
    made = samples(workflow.output, truth.shape)
    if len(made) < len(truth):  # SEG-Y knows no shots beyond the first and the last that were fired
        first = np.flatnonzero(xr.open_zarr("line.zarr").live.any("rec_x"))[0]
        truth = truth[first : first + len(made)]
    assert snr(truth, made) > FLOORS[example.stem]
    assert workflow.report is None or Path(workflow.report).exists()
