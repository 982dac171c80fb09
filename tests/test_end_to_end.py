"""A short way through each library that seispipe depends on. It needs no other, so CI runs it on several versions."""

import subprocess
import sys

import numpy as np
import xarray as xr

import seispipe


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
