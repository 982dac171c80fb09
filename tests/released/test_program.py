"""A user's program that uses every name, setting, flag and workflow key of versions 0.1.0 to 0.3.0.

It passes under 0.3.0, and must pass under every later version. Add to it; never change what it calls.
`test_names.py` checks that it leaves nothing out.
"""

import json
import shlex
import subprocess
import sys
from contextlib import suppress

import distributed
import numpy as np
import pytest
import segyio
import xarray as xr
from matplotlib.figure import Figure
from scipy import sparse
from typer.testing import CliRunner

import seispipe
from seispipe.cli import app
from seispipe.qc import plots
from seispipe.qc.report import write_report
from seispipe.qc.table import plots as table_plots

SETTINGS = {
    "rank": 6,
    "sweeps": 10,
    "misfit": "l0",
    "sigma": "auto",
    "damping": 1e-3,
    "smoothing": 5,
    "curvature": 0.2,
    "reciprocity": False,
    "balancing": 0.1,
    "weighting": 0.9,
    "blend": 0.2,
    "coupling": 0.1,
    "solver": "bcd",
    "method": "lowrank",
    "fmin": 2,
    "fmax": 30,
    "offsets": "recorded",
    "output": "repaired",
    "split": 1,
}
SET = " ".join(f"--set {key}={value}" for key, value in SETTINGS.items())
IMPORT = (
    "--byte source_x=73 --byte source_y=77 --byte receiver_x=81 --byte receiver_y=85 --byte scalar=71 --scalar=-100 "
    "--units metres --sample-interval 8 --floats ieee --trace-code 1 --time-range 0,376 --allow-truncated --drop-wild "
    "--repeats first --origin 0,0 --bearing 90 --source-spacing 25 --receiver-spacing 25 --source-range 0,475 "
    "--receiver-range 0,475"
)
EXPORT = "--sample-format ibm --traces new --flag-byte 233"
WORKFLOW = """
input: [line.sgy]
output: by-workflow.sgy
settings: {settings}
overwrite: true
keep: volume
scratch: scratch
report: by-workflow-report.html
cluster: {cluster}
import:
  byte: {{source_x: 73}}
  scalar: -100
  units: metres
  sample_interval: 8
  floats: ieee
  trace_code: 1
  time_range: [0, 376]
  allow_truncated: true
  drop_wild: true
  repeats: last
  origin: [0, 0]
  bearing: 90
  source_spacing: 25
  receiver_spacing: 25
  source_range: [0, 475]
  receiver_range: [0, 475]
export: {{sample_format: ieee, traces: all, flag_byte: 237}}
"""
CLUSTERS = {"local": {"workers": 1, "memory_limit": "2GB"}, "remote": {"scheduler": "ADDRESS"}}
SHOTS = CHANNELS = 20

# What came after 0.1.0.
LATER_SETTINGS = {"length": 100, "moveout": "off", "window": 0.2, "stations": "off", "tile": 5000, "min_snr": -100}
QUICK = {"rank": 3, "sweeps": 3, "fmax": 15, "moveout": "off", "window": "off", "stations": "off"}
LATER_IMPORT = "--layout table --coordinates integers --scales none --select 13=1:10 --cycle 1/1"
GEOMETRIES = {"--geometry geometry.csv": "geometry: geometry.csv", "--shot-interval 25": "import: {shot_interval: 25}"}
TARGETS = {
    "--shots shots.csv --receivers receivers.csv": "shots: shots.csv\nreceivers: receivers.csv",
    "--infill-sources 2 --infill-receivers 2": "infill_sources: 2\ninfill_receivers: 2",
    "--like line.sgy": "like: line.sgy",
    "--bins 25,25 --offset-bins 100,100": "bins: [25, 25]\noffset_bins: [100, 100]",
}
LATER_WORKFLOW = """
import: {layout: table, coordinates: integers, scales: all, select: 13=1:10, cycle: 1/1, geometry: [geometry.csv]}
"""


def run(words):
    """In this process, which spares each command its imports."""
    outcome = CliRunner().invoke(app, shlex.split(words), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


def run_apart(words, status=0):
    done = subprocess.run([sys.executable, "-m", "seispipe", *shlex.split(words)], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout


def snr(truth, estimate):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - estimate))


def flags(path, byte):
    with segyio.open(path, ignore_geometry=True) as file:
        return [int.from_bytes(header.buf[byte - 1 : byte + 3], "big") for header in file.header]


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path := tmp_path_factory.mktemp("program"))
        run(
            "synth line.zarr --sources 20 --receivers 20 --source-spacing 25 --receiver-spacing 25 --samples 48 "
            "--sample-interval 8 --peak-frequency 12 --reflectors 3 --diffractors 2 --direct-wave --live 0.7 "
            "--removal jittered --bursts 0.02 --dead 0 --noise 0.001 --seed 1 --truth truth.zarr --overwrite"
        )
        run("export line.zarr line.sgy --overwrite")
        run(f"reconstruct line.zarr result.zarr {SET} --workers 1")
        yield path


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def survey(folder):
    return xr.open_zarr(folder / "line.zarr").load()


@pytest.fixture(scope="module")
def position_files(folder):
    with segyio.open("line.sgy", ignore_geometry=True) as file:
        rows = [f"{each[9]},{each[13]},{each[73] / 100},0,{each[81] / 100},0" for each in file.header]
    (folder / "geometry.csv").write_text("\n".join(["record,channel,source_x,source_y,receiver_x,receiver_y", *rows]))
    (folder / "shots.csv").write_text("x,y\n210,0\n260,0\n")
    (folder / "receivers.csv").write_text("x,y\n110,0\n160,0\n")


@pytest.fixture(scope="module")
def table(folder):
    """The result of a land survey, at its true positions."""
    run(
        "synth land.zarr --layout land --sources 2,6 --receivers 12,3 --live 0.8 --samples 32 --sample-interval 12 "
        "--bursts 0.02 --truth land-truth.zarr"
    )
    return seispipe.reconstruct("land.zarr", store="table.zarr", **QUICK | LATER_SETTINGS)


def test_the_small_commands(folder, small_demo):
    assert seispipe.__version__ in run_apart("--version")
    run("synth towed.zarr --sources 6 --receivers 8 --samples 32 --streamer --no-direct-wave --removal regular")
    assert json.loads(run("info towed.zarr --json"))["spread"] == "rolling"
    run("demo shown --workers 2")
    assert {"survey.zarr", "truth.zarr", "result.zarr", "report.html"} <= {
        path.name for path in (folder / "shown").iterdir()
    }
    run_apart("reconstruct absent.sgy out.zarr", status=2)


def test_info_and_import(survey):
    shared = {"kind", "samples", "sample_interval", "start_time", "warnings", "grid"}
    of_segy = "files bytes traces revision byte_order sample_format length_unit text_header amplitude varying_headers"
    of_segy += " constant_headers importable counts moved"
    assert shared | set(of_segy.split()) <= set(json.loads(run(f"info line.sgy --json {IMPORT}")))
    of_store = "dims axes line spread channels shots live_shots result live_traces recorded_traces repaired_traces"
    assert shared | set(of_store.split()) <= set(json.loads(run("info result.zarr --json")))

    run(f"import line.sgy imported.zarr --overwrite {IMPORT}")
    imported = xr.open_zarr("imported.zarr")
    np.testing.assert_array_equal(imported["amplitude"].squeeze(), survey["amplitude"].squeeze())
    axes = {"source_x", "source_y", "receiver_x", "receiver_y"}
    assert {"origin", "bearing", "unit", *axes} <= set(imported.attrs["map_grid"])


def test_status_report_and_export(folder):
    status = json.loads(run("status result.zarr --json"))
    assert status["state"] == "finished"
    assert {"stages", "estimated_snr", "baseline_snr", "counts"} <= set(status)
    run("report result.zarr --truth truth.zarr -o scored.html")
    (folder / "other.html").write_text("not a report")
    run("report result.zarr --output other.html --overwrite")
    assert "Estimated SNR" in (folder / "other.html").read_text("utf-8")
    run(f"export result.zarr new.sgy {EXPORT}")
    assert flags("new.sgy", 233) == [3] * CHANNELS * status["counts"]["new_shots"]


def test_reconstruct_from_segy_to_segy(folder, client):
    job = f"reconstruct line.sgy full.sgy {SET} {IMPORT} {EXPORT} --scratch scratch --keep volume --report full-qc.html"
    run(f"{job} --workers 1 --memory-limit 2GB --dry-run")
    assert not (folder / "full.sgy").exists()
    run(f"{job} --overwrite --scheduler {client.scheduler.address}")
    assert set(flags("full.sgy", 233)) == {3}
    assert (folder / "full-qc.html").exists()


def test_a_workflow(folder, client):
    for name, cluster in CLUSTERS.items():
        section = json.dumps(cluster).replace("ADDRESS", client.scheduler.address)
        (folder / f"{name}.yaml").write_text(WORKFLOW.format(settings=json.dumps(SETTINGS), cluster=section))
    run("run local.yaml --dry-run --set rank=5 --workers 1 --memory-limit 2GB --scratch elsewhere --keep volume")
    run(f"run local.yaml --dry-run --scheduler {client.scheduler.address} --report elsewhere.html --overwrite")
    run("run remote.yaml")
    assert len(flags("by-workflow.sgy", 237)) == SHOTS * CHANNELS
    assert (folder / "by-workflow-report.html").exists()


def test_reconstruct_and_open_result(survey, client):
    stored, truth = seispipe.open_result("result.zarr"), xr.open_zarr("truth.zarr")["amplitude"].values
    assert {"amplitude", "live", "recorded", "repaired"} <= set(stored)
    attributes = "estimated_snr baseline_snr frequencies estimated_snr_by_frequency baseline_snr_by_frequency settings"
    assert {"seispipe_format", "seispipe_version", *attributes.split()} <= set(stored.attrs)
    assert snr(truth, stored["amplitude"].values) > 15

    in_memory = seispipe.reconstruct(survey, **SETTINGS)
    xr.testing.assert_allclose(in_memory["amplitude"], stored["amplitude"], atol=1e-3)
    seispipe.reconstruct(
        dataset="line.zarr",
        store="factors.zarr",
        scratch="scratch",
        keep="factors",
        overwrite=True,
        client=client,
        **SETTINGS,
    )
    assert snr(truth, seispipe.open_result(store="factors.zarr")["amplitude"].values) > 12


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "settings",
    [
        *({"misfit": misfit} for misfit in ("l1", "l2", "linf", "student")),
        {"sigma": 3, "reciprocity": True, "offsets": "all", "output": "model"},
        {"solver": "spglr", "misfit": "l2", "sweeps": 20},
        {"method": "curvelet"},
        {"method": "fourier"},
        {key: "auto" for key in SETTINGS if key not in ("misfit", "solver", "method", "offsets", "output")},
    ],
    ids=lambda settings: "-".join(map(str, list(settings.values())[:2])),
)
def test_every_value_of_a_setting(survey, settings):
    few_shots = survey.isel(src_x=slice(2 if "method" in settings else 10))
    untuned = {} if {"method", "solver"} & set(settings) else {"rank": 3, "damping": 1e-3, "smoothing": 1}
    amplitude = seispipe.reconstruct(few_shots, **untuned | settings)["amplitude"].values
    assert np.isfinite(amplitude).all()
    assert amplitude.any()


def test_complete_slice(survey):
    survey = survey.squeeze(drop=True)
    data = survey["amplitude"].isel(time=0, drop=True).copy(data=np.fft.rfft(survey["amplitude"].values)[..., 4])
    completed = seispipe.complete_slice(data=data, live=survey["live"])
    assert completed.data.dims == completed.rejected.dims == data.dims
    assert completed.left.shape[1] == completed.right.shape[1] >= completed.settings.rank == completed.settings["rank"]
    assert np.isfinite([completed.estimated_snr, completed.baseline_snr]).all()
    assert completed.converged in (True, False)
    last = completed.history[-1]
    assert np.isfinite([last.iteration, last.objective, last.misfit]).all()
    xr.testing.assert_allclose(seispipe.complete_slice(data, survey["live"], **completed.settings).data, completed.data)


def test_errors(survey):
    with pytest.raises(seispipe.InputError) as refusal:
        seispipe.reconstruct(survey, rank=0)
    assert isinstance(refusal.value, seispipe.SeispipeError)
    assert isinstance(refusal.value, ValueError)


def test_plots_and_the_report(folder):
    inspection = plots.Inspection(result="result.zarr", truth=xr.open_zarr("truth.zarr"))
    names = "survey_map recorded_shot new_shot receiver_gather time_slice leakage_test fk_spectra amplitude_spectra"
    for name in (*names.split(), "by_frequency", "singular_values"):
        assert isinstance(getattr(plots, name)(inspection), Figure)
    recorded = seispipe.open_result("result.zarr")["recorded"].values.reshape(SHOTS, -1).any(axis=1)
    assert isinstance(plots.recorded_shot(result="result.zarr", shot=(int(recorded.argmax()), 0)), Figure)
    assert isinstance(plots.new_shot("result.zarr", shot=(int(recorded.argmin()), 0)), Figure)
    assert issubclass(plots.NothingToDraw, seispipe.InputError)
    write_report(result="result.zarr", path="page.html", truth="truth.zarr")
    assert "Estimated SNR" in (folder / "page.html").read_text("utf-8")


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_options_for_field_files(position_files, geometry):
    options = f"{LATER_IMPORT} {geometry}"
    assert json.loads(run(f"info line.sgy --json {options}"))["importable"]
    run(f"import line.sgy field.zarr --overwrite {options}")
    imported = xr.open_zarr("field.zarr")
    assert imported["amplitude"].dims == ("trace", "time")
    assert imported.sizes["trace"] == len(flags("line.sgy", 237)) // 2
    run(f"reconstruct line.sgy unmade.zarr --dry-run --infill-sources 2 {options} --set stations=off --set moveout=off")


@pytest.mark.parametrize("targets", TARGETS)
def test_the_options_for_targets(position_files, targets):
    settings = " ".join(f"--set {key}={value}" for key, value in QUICK.items())
    assert run(f"reconstruct line.sgy unmade.zarr --dry-run {targets} {settings}")


@pytest.mark.parametrize("keys", [*GEOMETRIES.values(), *TARGETS.values(), LATER_WORKFLOW], ids=lambda keys: keys[:8])
def test_the_later_workflow_keys(folder, position_files, keys):
    (folder / "later.yaml").write_text(f"input: line.sgy\noutput: unmade.zarr\nsettings: {json.dumps(QUICK)}\n{keys}")
    assert run("run later.yaml --dry-run")


@pytest.mark.filterwarnings("ignore")
def test_a_trace_table_and_its_targets(table):
    variables = "amplitude live recorded repaired expected_snr src_x src_y rec_x rec_y"
    assert all(table[name].dims[0] == "trace" for name in variables.split())
    is_new = (table["live"] & ~table["recorded"]).values
    assert is_new.any()
    np.testing.assert_array_equal(np.isfinite(table["expected_snr"]), is_new)

    targets = np.column_stack([table[name] for name in ("src_x", "src_y", "rec_x", "rec_y")])[is_new][::-1]
    asked = seispipe.reconstruct("land.zarr", targets=targets, **QUICK | {"tile": "off", "min_snr": "off"})
    np.testing.assert_allclose(asked["rec_x"], targets[:, 2])
    assert asked.attrs["rows_as_asked"]
    assert np.isfinite(asked["amplitude"]).all()


@pytest.mark.filterwarnings("ignore")
def test_bins_are_numbered(table):
    settings = " ".join(f"--set {key}={value}" for key, value in QUICK.items())
    run(f"reconstruct land.zarr bins.zarr --bins 50,50 --offset-bins 200,200 {settings}")
    assert {"inline", "crossline", "tile"} <= set(seispipe.open_result("bins.zarr").variables)


def test_the_estimate():
    result = seispipe.open_result("result.zarr")
    np.testing.assert_array_equal(np.isfinite(result["expected_snr"]), result["live"] & ~result["recorded"])
    estimate = json.loads(run("status result.zarr --json"))["estimate"]
    assert {"held_out_snr", "noise_share", "wide_gap", "by_time"} <= set(estimate)


def test_the_station_terms_of_a_slice(survey):
    survey = survey.squeeze(drop=True)
    data = survey["amplitude"].isel(time=0, drop=True).copy(data=np.fft.rfft(survey["amplitude"].values)[..., 4])
    completed = seispipe.complete_slice(data, survey["live"], rank=3, damping=1e-3, smoothing=1, stations="off")
    assert (completed.source_terms.dims, completed.receiver_terms.dims) == (("src_x",), ("rec_x",))
    assert (completed.source_terms == 1).all() and (completed.receiver_terms == 1).all()
    assert set(SETTINGS | LATER_SETTINGS) <= set(completed.settings.keys())


@pytest.mark.filterwarnings("ignore")
def test_the_later_plots(table):
    inspection = table_plots.TableInspection(result="table.zarr", truth="land-truth.zarr")
    names = "by_time expected_snr survey_map fold recorded_shot new_shot midpoint_gather by_frequency"
    for name in names.split():
        assert isinstance(getattr(table_plots, name)(result=inspection), Figure)
    assert isinstance(plots.expected_snr(result="result.zarr"), Figure)
    assert isinstance(plots.by_time(result="result.zarr"), Figure)
    # Whether these have anything to show is up to the method.
    for plot, result in [
        (table_plots.leakage_test, "table.zarr"),
        (table_plots.station_terms, "table.zarr"),
        (plots.station_terms, "result.zarr"),
    ]:
        with suppress(plots.NothingToDraw):
            assert isinstance(plot(result=result), Figure)


def test_bpdn():
    matrix, x = np.random.default_rng(0).standard_normal((60, 200)), np.zeros(200)
    x[[5, 70, 150]] = 1, -2, 1
    b = matrix @ x
    b[[3, 40]] += 50
    result = seispipe.bpdn(matrix, b, 2, "l1", "l0", None)
    assert result.converged
    assert result.x_step == "cholesky"
    np.testing.assert_allclose([result.x, result.coefficients], [x, x], atol=1e-4)
    assert np.flatnonzero(result.noise).tolist() == [3, 40]

    for algorithm, x_step, penalty, misfit in [
        (1, "auto", "l1", "l1"),
        (2, "cg", "l1", "l2"),
        (3, "cholesky", "l0", "linf"),
        (3, "diagonal", "l1", "l2"),
    ]:
        steps = []
        result = seispipe.bpdn(
            A=np.eye(60),
            b=b,
            sigma=1,
            penalty=penalty,
            misfit=misfit,
            transform=sparse.eye_array(60),
            algorithm=algorithm,
            x_step=x_step,
            cg_steps=3,
            eta=(0.1, 0.2),
            momentum=False,
            tolerance=1e-6,
            iterations=10,
            callback=steps.append,
        )
        assert steps == list(result.history)
        assert np.isfinite([steps[-1].iteration, steps[-1].objective, steps[-1].misfit, steps[-1].eta]).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("solver", "misfit", "more"),
    [
        *(("bcd", misfit, {}) for misfit in ("l0", "l1", "l2", "linf")),
        ("bcd", "student", {"scale": 1.0}),
        ("spglr", "l2", {"max_rank": 3}),
    ],
)
def test_complete_matrix(solver, misfit, more):
    generator, steps = np.random.default_rng(0), []
    whole = generator.standard_normal((30, 2)) @ generator.standard_normal((2, 20))
    observed = np.where(generator.random(whole.shape) < 0.6, whole, np.nan)
    sigma = 1 if misfit == "l0" else 0.01
    result = seispipe.complete_matrix(
        observed=observed,
        rank=2,
        sigma=sigma,
        misfit=misfit,
        solver=solver,
        iterations=600,
        callback=steps.append,
        **more,
    )
    assert snr(whole, result.left @ result.right.conj().T) > 25 and result.factors[0] is result.left
    np.testing.assert_allclose(result.predict(rows=[0, 1], columns=[5, 7]), whole[[0, 1], [5, 7]], atol=0.2)
    assert len(steps) == len(result.history)
    assert result.converged == (result.misfit <= sigma * (1 + 1e-6))
    assert result.scale == more.get("scale", result.scale)
