"""A short way through each library that seispipe depends on. It needs no other, so CI runs it on several versions."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import seispipe

pytestmark = pytest.mark.slow


def run(words):
    done = subprocess.run([sys.executable, "-m", "seispipe", *words.split()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def snr(truth, estimate):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - estimate))


def test_from_segy_through_split_workers_to_segy_a_report_and_the_other_method(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(
        "synth made.zarr --sources 5,5 --receivers 8,8 --samples 32 --sample-interval 12 --bursts 0.05 --live 0.8 "
        "--truth truth.zarr"
    )
    run("export made.zarr in.sgy")
    settings = "{rank: 8, damping: 1e-3, smoothing: 5, sweeps: 4, split: 2}"
    (tmp_path / "job.yaml").write_text(f"input: in.sgy\noutput: result.zarr\nsettings: {settings}\n")
    run("run job.yaml")
    run("export result.zarr out.sgy")
    run("import out.sgy back.zarr")
    assert "Estimated SNR" in (tmp_path / "result.html").read_text("utf-8")

    made, truth = xr.open_zarr("made.zarr"), xr.open_zarr("truth.zarr")["amplitude"].values
    back = xr.open_datatree("back.zarr", engine="zarr")["amplitude"].values
    np.testing.assert_array_equal(back, seispipe.open_result("result.zarr")["amplitude"].values)
    assert snr(truth, back) > 10 > snr(truth, made["amplitude"].values)

    shot = tuple(np.argwhere(made["amplitude"].values.any(axis=(2, 3, 4)))[0])
    made.isel(src_x=[shot[0]], src_y=[shot[1]]).drop_encoding().to_zarr("one.zarr", zarr_format=2)
    repaired = seispipe.reconstruct(xr.open_zarr("one.zarr"), method="curvelet")["amplitude"].values[0, 0]
    assert snr(truth[shot], repaired) > snr(truth[shot], made["amplitude"].values[shot])


def test_the_compiled_loops_make_a_trace_between_scattered_ones():
    positions, time = np.random.default_rng(0).uniform(0, 300, (2, 30, 2)), 0.02 * np.arange(16)
    positions = np.hstack([np.repeat(positions[0], 30, axis=0), np.tile(positions[1], (30, 1))])
    arrivals = np.hypot(0.15, np.linalg.norm(positions[:, :2] - positions[:, 2:], axis=1) / 3000)
    traces = np.exp(-(((time - arrivals[:, None]) / 0.05) ** 2))
    coords = {name: ("trace", positions[30:, at]) for at, name in enumerate(("src_x", "src_y", "rec_x", "rec_y"))}
    survey = xr.Dataset({"amplitude": (("trace", "time"), traces[30:])}, coords | {"time": time})
    made = seispipe.reconstruct(survey, targets=positions[:30], rank=4, damping=1e-4, length=150)
    assert snr(traces[:30], made["amplitude"].values) > 20
