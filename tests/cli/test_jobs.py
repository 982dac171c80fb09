"""`reconstruct`, `run` and `status`, as a user types them."""

import json
import os
import sys

import numpy as np
import pytest
import segyio
import xarray as xr
import yaml

from seispipe.cli import main
from seispipe.cli.reporting import Reporter
from seispipe.execution import on_dask, on_demand
from seispipe.execution.on_threads import Threads
from seispipe.formats.opening import read_result
from seispipe.formats.store.writer import SurveyWriter
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.pipeline import workers
from tests.pipeline.surveys import AREAL, FLAGS, LINE, assert_same_volume, load, save


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Gives the exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["seispipe", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return call


def test_a_run_is_summed_up_and_its_own_workflow_repeats_it(command, on_threads, tmp_path):
    save(AREAL.dataset(), "in.zarr")
    code, out, err = command("reconstruct", "in.zarr", "[red]out.zarr", *FLAGS)
    log = read_result("[red]out.zarr").log
    assert code == 0 and "Solving slices: 4 of 4" in err
    assert f"new traces: {log.estimated_snr:.1f} dB" in out
    assert f"{log.estimate.held_out_snr:.1f} dB, against {log.baseline_snr:.1f} dB" in out
    assert "rank 6" in out and "Result: [red]out.zarr" in out and "Report: [red]out.html" in out
    assert "outside the band" in err and "outside the band" not in out
    assert (tmp_path / "[red]out.html").stat().st_size > 10_000

    code, out, _ = command("reconstruct", "in.zarr", "[red]out.zarr", *FLAGS)
    assert code == 0 and "already finished" in out
    status = json.loads(command("status", "[red]out.zarr", "--json")[1])
    assert (status["state"], status["estimated_snr"]) == ("finished", log.estimated_snr)

    (tmp_path / "again.yaml").write_text(yaml.safe_dump(yaml.safe_load(log.workflow()) | {"output": "again.zarr"}))
    assert command("run", "again.yaml")[0] == 0
    assert_same_volume(load("again.zarr"), load("[red]out.zarr"))
    code, _, err = command("run", "again.yaml", "--set", "rank=5")
    assert code == 2 and "rank was 6 and is 5" in err


@pytest.mark.parametrize(
    ("cores", "start_seconds", "flags", "starts"),
    [(4, 5, [], False), (4, 0.001, [], True), (1, 0.001, [], False), (4, 5, ["--workers", 2], True)],
)
def test_workers_start_only_if_they_are_asked_for_or_save_time(
    command, monkeypatch, cores, start_seconds, flags, starts
):
    started = []
    monkeypatch.setattr(on_demand, "default_workers", lambda: cores)
    monkeypatch.setattr(workers, "START_SECONDS", start_seconds)
    monkeypatch.setattr(on_dask, "DaskMachines", lambda *_, **__: started.append(1) or Threads())
    monkeypatch.setattr(Reporter, "attempt", lambda *_: None)
    save(AREAL.dataset(), "in.zarr")
    assert command("reconstruct", "in.zarr", "out.zarr", *FLAGS, *flags)[0] == 0
    assert bool(started) == starts


def test_segy_to_segy_keeps_the_records_and_knows_its_own_output(command, on_threads, tmp_path):
    save(LINE.dataset(), "line.zarr")
    assert command("export", "line.zarr", "in.sgy")[0] == 0
    words = "reconstruct", "in.sgy", "out.sgy", *FLAGS
    code, out, err = command(*words)
    assert code == 0 and "unfinished" not in out, err
    with segyio.open("in.sgy", ignore_geometry=True) as given, segyio.open("out.sgy", ignore_geometry=True) as made:
        traces = {trace.tobytes() for trace in made.trace.raw[:]}
        assert made.tracecount > 1.2 * given.tracecount
        assert np.mean([trace.tobytes() in traces for trace in given.trace.raw[:]]) > 0.95
    assert {name for name in os.listdir() if name[0] != "."} == {"line.zarr", "in.sgy", "out.sgy", "out.html"}  # noqa: PTH208

    assert "already finished" in command(*words)[1]
    assert "finished" in command("status", "out.sgy")[1]
    assert command(*words, "--sample-format", "ibm")[0] == 2
    (tmp_path / "out.sgy").write_bytes(b"another file")
    assert command(*words)[0] == 2
    assert command("reconstruct", "in.sgy", "in.sgy", "--overwrite")[0] == 2


def test_a_report_that_fails_does_not_hold_up_the_result(command, on_threads, tmp_path):
    save(LINE.dataset(), "in.zarr")
    (tmp_path / "file").touch()
    name = os.fsdecode(b"caf\xe9.sgy")  # nor does a name that is no UTF-8
    code, out, err = command("reconstruct", "in.zarr", name, "--report", "file/report.html", *FLAGS)
    assert code == 0 and (tmp_path / name).exists() and "Report:" not in out and "there is no report" in err


def test_a_page_that_is_no_report_is_left_alone(command, on_threads, tmp_path):
    save(AREAL.dataset(), "in.zarr")
    (tmp_path / "out.html").write_text("mine")
    assert command("reconstruct", "in.zarr", "out.zarr", "--report", "out.html", *FLAGS)[0] == 2
    assert "Report: out.1.html" in command("reconstruct", "in.zarr", "out.zarr", *FLAGS)[1]
    assert (tmp_path / "out.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["reconstruct", "absent.zarr", "out.zarr"], "no such file"),
        (["reconstruct", "absent.sgy", "out.zarr"], "no such file"),
        (["reconstruct", "in.zarr", "in.zarr", "--overwrite"], "is the input"),
        (["reconstruct", "in.zarr", "out.zarr", "--set", "rank"], "KEY=VALUE"),
        (["reconstruct", "in.zarr", "out.zarr", "--set", "rank=999"], "above the size"),
        (["reconstruct", "in.zarr", "out.sgy", "--set", "rank=999"], "above the size"),
        (["reconstruct", "in.zarr", "out.zarr", "--workers", "0"], "workers cannot be 0"),
        (["reconstruct", "in.zarr", "out.zarr", "--memory-limit", "210MB"], "give each worker"),
        (["reconstruct", "in.zarr", "out.zarr", "--scalar", "10"], "are for SEG-Y"),
        (["reconstruct", "in.zarr", "in.zarr", "out.zarr"], "several inputs"),
        (["status", "in.zarr"], "not the output of a seispipe run"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(words, message, command, tmp_path):
    save(AREAL.dataset(), "in.zarr", encoding={"amplitude": {"chunks": (1, 1, 9, 8, 64)}})
    code, out, err = command(*words)
    assert (code, out) == (2, "") and message in err and len(err.splitlines()) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


@pytest.fixture
def papers_survey(tmp_path):
    """Its shape and its live shots, without the 165 GB of samples."""
    axis = Axis.fixed(50.0 * np.arange(101), 25.0 * np.arange(201))
    writer = SurveyWriter.create(tmp_path / "big.zarr", Geometry(axis, axis), 0.004 * np.arange(500), masks=())
    writer.finish()
    live = np.random.default_rng(0).random((101, 101)) < 0.2
    xr.Dataset({"live": (("src_x", "src_y"), live)}).to_zarr(tmp_path / "big.zarr", mode="a", consolidated=True)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_dry_run_gives_the_time_at_this_machines_pace(command, papers_survey, monkeypatch):
    hours = []
    for slowness in (10, 40):
        monkeypatch.setattr("seispipe.cli.summary.slowness", lambda slowness=slowness: slowness)
        out = command("reconstruct", "big.zarr", "out.zarr", "--dry-run", "--set", "rank=75", "--set", "fmax=30")[1]
        hours.append(float(out.partition("roughly ")[2].partition(" h,")[0]))
    assert hours[1] == pytest.approx(4 * hours[0], rel=0.05)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_dry_run_plans_the_papers_survey_and_refuses_what_cannot_fit(command, papers_survey, tmp_path):
    words = "reconstruct", "big.zarr", "out.zarr", "--dry-run", "--set", "rank=75", "--set", "fmax=30"
    code, out, _ = command(*words, "--workers", "8", "--memory-limit", "2GB")
    assert code == 0 and "20,301 × 20,301 matrix of rank 75" in out and "61 to solve" in out
    assert "each slice is split over" in out
    code, out, err = command(*words, "--workers", "1", "--memory-limit", "2GB")
    assert code == 2 and "Memory:" in out and "split it over" in err
    assert [path.name for path in tmp_path.iterdir()] == ["big.zarr"]
