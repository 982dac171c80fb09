import re

import pytest
import xarray as xr
from typer.testing import CliRunner

from benchmarks.common import snr
from seispipe.cli import app, jobs


def test_the_demo_prints_its_true_gain_and_can_follow_an_earlier_run(tmp_path, monkeypatch, small_demo):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "seispipe-demo"
    with monkeypatch.context() as earlier:
        earlier.setattr(jobs, "execute", lambda *_, **__: 1 / 0)
        assert isinstance(CliRunner().invoke(app, ["demo"]).exception, ZeroDivisionError)
    xr.Dataset({"stale": 1}).to_zarr(folder / "result.zarr", consolidated=False)

    run = CliRunner().invoke(app, ["demo", "--workers", "2"], catch_exceptions=False)
    assert run.exit_code == 0
    printed = [float(figure) for figure in re.search(r"whole survey +(\S+) dB +(\S+) dB", run.stdout).groups()]
    truth, *others = (xr.open_zarr(folder / f"{name}.zarr").amplitude.values for name in ("truth", "survey", "result"))
    before, after = (snr(truth, other) for other in others)
    assert printed == pytest.approx([before, after], abs=0.06)
    removed = ~others[0].any(axis=(2, 3, 4))
    late = float(re.search(r"removed, from 0.26 s +0.0 dB +(\S+) dB", run.stdout)[1])
    assert late == pytest.approx(snr(truth[removed, ..., 64:], others[1][removed, ..., 64:]), abs=0.06)
    assert before < 3 and after > 15
    assert "<img" in (folder / "report.html").read_text("utf-8")
