import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from seispipe.cli import app
from seispipe.errors import InputError
from seispipe.formats.store.synthetic import true_snr
from seispipe.synthetic.survey import SyntheticSurvey

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def seispipe(words):
    result = CliRunner().invoke(app, words.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize(
    ("options", "fields"),
    [
        ("--sources 4x3", {"sources": (4, 3), "receivers": (8, 6)}),
        ("--sources 6 --seed 3 --noise 0.1", {"sources": 6, "receivers": 12, "seed": 3, "noise": 0.1}),
        ("--sources 9 --receivers 5 --streamer", {"sources": 9, "receivers": 5, "streamer": True}),
    ],
)
def test_plain_xarray_reads_back_the_survey_and_its_truth(options, fields):
    printed = seispipe(f"synth a.zarr --truth t.zarr --dead 0.1 {options}")
    survey = SyntheticSurvey(burst_share=0.02, dead_share=0.1, **fields)
    for store, expected in ("a.zarr", survey.dataset()), ("t.zarr", survey.dataset(truth=True)):
        stored = xr.open_zarr(store).load()
        xr.testing.assert_equal(stored.amplitude, expected.amplitude)
        assert np.array_equal(stored.live, expected.amplitude.any("time"))
    assert f"{survey.live.sum()} of " in printed


def test_the_true_snr_is_that_of_the_whole_arrays():
    seispipe("synth a.zarr --sources 4,4 --bursts 0.1")
    survey = SyntheticSurvey((4, 4), (8, 8), burst_share=0.1)
    truth, recorded = survey.dataset(truth=True).amplitude.values, survey.dataset().amplitude.values

    def snr(shots):
        return 20 * np.log10(np.linalg.norm(truth[shots]) / np.linalg.norm((truth - recorded)[shots]))

    expected = {"whole survey": snr(...), "removed shots": 0, "recorded shots": snr(survey.live)}
    assert true_snr(survey, "a.zarr") == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("synth a.zarr --sources 0", "--sources cannot be"),
        ("synth a.zarr --receivers 3,4,5", "--receivers cannot be"),
        ("synth a.zarr --live 50", "live share cannot be 50"),
        ("synth a.zarr --noise nan", "noise cannot be nan"),
        ("synth a.zarr --sample-interval 0", "sample interval cannot be 0 ms"),
        ("synth a.zarr --peak-frequency 200", "to 125 Hz"),
        ("synth a.zarr --sources 9999,9999", "too many"),
        ("synth a.zarr --sources 1000,1000 --receivers 1000,1000", "GB free"),
        ("synth a.sgy", "seispipe export"),
        ("synth a.zarr --truth a.zarr", "place of its own"),
        ("synth a.zarr --truth survey.zarr", "--overwrite"),
        ("demo .", "survey.zarr that the demo did not write"),
        ("demo survey.zarr/notes.txt", "is a file"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_touched(tmp_path, words, cause):
    (tmp_path / "survey.zarr").mkdir()
    (tmp_path / "survey.zarr/notes.txt").write_text("mine")
    with pytest.raises(InputError, match=cause):
        seispipe(words)
    assert {path.name for path in tmp_path.rglob("*")} == {"survey.zarr", "notes.txt"}
