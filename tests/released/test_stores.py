"""Stores that a released version wrote, held to what that version made of them. See `make_stores.py`."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
import segyio
import xarray as xr
from typer.testing import CliRunner

import seispipe
from seispipe.cli import app
from tests.released.make_stores import INTERRUPTIONS, SETTINGS, SURVEYS, crossing_events

ARCHIVES = sorted(Path(__file__).parent.glob("format-*.zip"))
FOLDERS = {name: survey for surveys in SURVEYS.values() for name, survey in surveys.items()}
INTERRUPTED = {name: how for interruptions in INTERRUPTIONS.values() for name, how in interruptions.items()}
RESULTS = [(name, store) for name, survey in FOLDERS.items() for store in survey.results]
STORES = [*((name, "survey") for name in FOLDERS), *RESULTS]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    root = tmp_path_factory.mktemp("released")
    for path in ARCHIVES:
        with zipfile.ZipFile(path) as archive:
            archive.extractall(root)
    before = contents(root)
    yield root
    assert contents(root) == before, "reading a store changed it"


@pytest.fixture
def folder(name, unpacked):
    return unpacked / name


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def run(*words):
    outcome = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


def assert_says_the_same(text, answer):
    """A later release may say more. The store itself has moved."""
    then, now = json.loads(answer.read_text()), json.loads(text)
    keys = set(then) - {"path", "output"}
    for part in filter(then.get, ("counts", "estimate")):
        now[part] = {key: now[part][key] for key in then[part]}
    assert {key: now[key] for key in keys} == {key: then[key] for key in keys}


def assert_same_samples(now, then, store):
    """Shots made from factors depend on the machine's rounding."""
    np.testing.assert_allclose(now, then, rtol=0, atol=1e-5 * np.abs(then).max() if store == "factors" else 0)


def read_segy(path):
    with segyio.open(path, ignore_geometry=True) as file:
        # The first releases left the last two cards blank, against the standard.
        text = re.sub(rb"(?i)seispipe [\d.]+", b"seispipe", bytes(file.text[0])[:-160])
        return (text, dict(file.bin), [bytes(header.buf) for header in file.header]), file.trace.raw[:]


def findings(page):
    """What a report says of its result: the figures, the summary, the plots' titles and the settings."""
    page = page.read_text("utf-8").split('<pre id="workflow">')[0]
    return set(re.findall(r'<dt>.*?</dd>|<li>.*?</li>|alt=".*?"|<td>.*?</td>', page))


@pytest.mark.parametrize(("name", "store"), STORES)
def test_it_is_described_as_it_was(folder, store):
    assert_says_the_same(run("info", folder / f"{store}.zarr", "--json"), folder / f"answers/{store}/info.json")


@pytest.mark.parametrize(("name", "store"), STORES)
def test_it_exports_as_it_did(folder, store, tmp_path):
    run("export", folder / f"{store}.zarr", tmp_path / "now.sgy")
    headers, samples = read_segy(tmp_path / "now.sgy")
    old_headers, old_samples = read_segy(folder / f"answers/{store}/export.sgy")
    assert headers == old_headers
    assert_same_samples(samples, old_samples, store)


@pytest.mark.parametrize(("name", "store"), RESULTS)
def test_a_result_opens_whole(folder, store):
    result, answers = seispipe.open_result(folder / f"{store}.zarr"), folder / "answers" / store
    arrays = dict(np.load(answers / "arrays.npz"))
    assert (arrays["live"] & ~arrays["recorded"]).any()
    assert_same_samples(result["amplitude"].values, arrays.pop("amplitude"), store)
    for variable, values in arrays.items():
        np.testing.assert_array_equal(result[variable].values, values)
    assert_says_the_same(json.dumps(result.attrs), answers / "attributes.json")
    assert_says_the_same(run("status", folder / f"{store}.zarr", "--json"), answers / "status.json")


@pytest.mark.parametrize(("name", "store"), RESULTS)
def test_a_result_reports_as_it_did(folder, store, tmp_path):
    run("report", folder / f"{store}.zarr", "-o", tmp_path / "now.html")
    then = findings(folder / f"answers/{store}/report.html")
    assert len(then) > 20
    assert then - findings(tmp_path / "now.html") == set()


@pytest.mark.filterwarnings("ignore:The result is rough")
@pytest.mark.filterwarnings("ignore:smoothing is a setting for grids")
@pytest.mark.parametrize("name", FOLDERS)
def test_a_survey_still_reconstructs_and_keeps_its_headers(folder, tmp_path):
    settings = dict(word.split("=")[1:] for word in SETTINGS if word.startswith("--set"))
    result = seispipe.reconstruct(folder / "survey.zarr", store=tmp_path / "now.zarr", **settings)
    xr.testing.assert_equal(result["recorded"], xr.open_zarr(folder / "result.zarr")["recorded"])
    run("export", tmp_path / "now.zarr", tmp_path / "now.sgy")
    (_, _, now), _ = read_segy(tmp_path / "now.sgy")
    (_, _, then), _ = read_segy(folder / "answers/result/export.sgy")
    # A later release may judge otherwise whether a trace was repaired, and gives a new trace its expected SNR.
    ends = [232 if header[239] == 3 else 236 for header in then]
    for ours, theirs, end in zip(now, then, ends, strict=True):
        assert ours[:end] == theirs[:end]


@pytest.mark.parametrize("name", [name for name, survey in FOLDERS.items() if survey.has_segy_output])
def test_a_segy_output_still_gives_its_report(folder, tmp_path):
    run("report", folder / "segy/result.sgy", "-o", tmp_path / "now.html")
    assert findings(folder / "answers/result/report.html") - findings(tmp_path / "now.html") == set()


@pytest.mark.parametrize("name", INTERRUPTED)
def test_an_interrupted_run_shows_its_status(folder):
    status = run("status", folder / "interrupted.zarr", "--json")
    assert json.loads(status)["state"] == "interrupted"
    assert_says_the_same(status, folder / "answers/interrupted.json")


@pytest.mark.parametrize(
    ("name", "store"), [*((name, "result") for name in FOLDERS), *((name, "interrupted") for name in INTERRUPTED)]
)
def test_the_same_command_does_not_mix_its_work_with_an_earlier_versions(folder, name, store, tmp_path):
    if name.endswith(f"-{seispipe.__version__}"):
        pytest.skip("this version wrote the store")
    survey = folder / "survey.zarr"
    if name not in FOLDERS:
        crossing_events().to_zarr(survey := tmp_path / "survey.zarr", consolidated=False)
    settings = (FOLDERS if store == "result" else INTERRUPTED)[name].settings
    with pytest.raises(seispipe.InputError, match=r"from seispipe \d.*--overwrite"):
        run("reconstruct", survey, folder / f"{store}.zarr", *settings)


def test_the_archives_hold_each_thing_that_0_3_0_can_store(unpacked):
    def record(store):
        return json.loads((unpacked / store / "qc/record.json").read_text())

    for name in ("areal-0.3.0", "table-0.3.0"):
        assert np.isfinite(np.load(unpacked / name / "answers/result/arrays.npz")["expected_snr"]).any()
    assert any("moveout" in text for text in record("table-0.3.0/factors.zarr")["corrections"])
    line = record("line-0.3.0/result.zarr")
    assert line["window"] and any(facts["local_share"] for facts in line["slices"])
    assert (unpacked / "line-0.3.0/result.zarr/qc/stations.npz").exists()
    stages = json.loads((unpacked / "dips-0.3.0/answers/interrupted.json").read_text())["stages"]
    assert "mend" in stages and "solve" not in stages


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", FOLDERS)
def test_a_result_of_a_released_survey_and_a_new_import_open_as_trees(folder, tmp_path):
    seispipe.reconstruct(folder / "survey.zarr", store=tmp_path / "result.zarr", rank=2, damping=1e-3, smoothing=1)
    run("import", folder / "answers/survey/export.sgy", tmp_path / "survey.zarr")
    for store in ("result.zarr", "survey.zarr"):
        table = xr.open_datatree(tmp_path / store, engine="zarr")["segy"]
        assert table["headers"].shape == (len(table["cells"]), 240)
