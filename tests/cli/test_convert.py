"""`import`, `export` and `info`, as a user or a script calls them."""

import json
import sys

import numpy as np
import pytest

from seispipe.cli import main
from seispipe.cli.segy_options import FLAGS
from seispipe.formats.segy.options import ExportOptions, ImportOptions, parse_options
from seispipe.settings import SettingError
from tests.formats.segy.files import assert_same, line, patch, read, text_block, write


@pytest.fixture
def seispipe(tmp_path, monkeypatch, capsys):
    def run(words):
        monkeypatch.setattr(sys, "argv", ["seispipe", *words.split()])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


def test_import_takes_its_flags_and_export_returns_the_survey(seispipe, tmp_path):
    survey = patch(bearing=60).having({(115, "H"): 99})
    write(tmp_path / "a.sgy", survey[:100], at=(181, 185, 81, 85))
    write(tmp_path / "b.sgy", survey[100:], at=(181, 185, 81, 85))
    flags = "--byte source_x=181 --byte source_y=185 --source-spacing 25,50"
    status, out, err = seispipe(f"import a.sgy b.sgy s.zarr {flags}")
    assert (status, "9 recorded, 6 missing" in out, "Warning: a.sgy" in err, "Warning" in out) == (0, True, True, False)
    facts = json.loads(seispipe("info s.zarr --json")[1])
    assert facts["dims"] == {"src_x": 5, "src_y": 3, "rec_x": 5, "rec_y": 4, "time": 12}
    assert (facts["live_shots"], facts["live_traces"], facts["grid"]["bearing"]) == (9, 180, 60)
    assert "9 live, 6 missing" in seispipe("info s.zarr")[1]
    assert seispipe("export s.zarr out.sgy --sample-format IBM")[0] == 0
    assert (tmp_path / "out.sgy").read_bytes()[3225] == 1
    assert_same(read(tmp_path / "out.sgy"), survey)


def test_info_describes_a_file_that_cannot_be_imported_and_shows_where_its_coordinates_are(seispipe, tmp_path):
    survey = line(origin=7000 + 9000j)
    write(tmp_path / "a.sgy", survey, code=3, order="<", at=(181, 185, 189, 193), scalar=1, interval=500)
    status, out, _ = seispipe("info a.sgy --json")
    facts = json.loads(out)
    assert (status, facts["importable"], facts["byte_order"], facts["sample_format"]) == (0, False, "little", 3)
    assert (facts["traces"], facts["samples"], facts["sample_interval"]) == (72, 12, 0.0005)
    assert facts["amplitude"]["rms"] == pytest.approx(np.sqrt(np.mean(survey.samples**2)))
    varying = {entry["byte"]: (entry["min"], entry["max"], entry["distinct"]) for entry in facts["varying_headers"]}
    assert varying == {1: (1, 72, 72), 9: (101, 106, 6), 13: (1, 12, 12), 181: (7005, 7105, 6), 189: (7000, 7110, 12)}


def test_a_text_header_is_printed_as_text_and_cannot_steer_the_terminal(seispipe, tmp_path):
    write(tmp_path / "a.sgy", line(), text=text_block("C 1 [bold]ACME[/x] \x1b[2J\x07 SURVEY", "ascii"))
    out = seispipe("info a.sgy")[1]
    assert "C 1 [bold]ACME[/x]  [2J  SURVEY" in out
    assert "6 recorded, 0 missing" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("info absent.sgy", "no such file"),
        ("info absent.zarr", "no such file"),
        ("info empty", "holds no file ending in"),
        ("import a.sgy s.zarr --byte sorce_x=181", "Did you mean 'source_x'?"),
        ("import a.sgy s.zarr --byte source_x=239", "1 to 237"),
        ("import a.sgy s.zarr --byte 181", "pairs such as"),
        ("import a.sgy s.zarr --source-spacing 0", "one spacing in metres"),
        ("import a.sgy s.zarr --source-range 5,1", "FIRST,LAST"),
        ("import a.sgy s.zarr --bearing nan", "degrees"),
        ("import a.sgy a.sgy --overwrite", "named like SEG-Y"),
        ("export a.sgy b.sgy", "takes a Zarr store"),
        ("export absent.zarr b.sgy", "no such file"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(seispipe, tmp_path, words, message):
    write(tmp_path / "a.sgy", line())
    (tmp_path / "empty").mkdir()
    status, out, err = seispipe(words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sgy", "empty"]


def test_every_option_has_a_flag_and_reads_the_same_from_a_workflow():
    assert all(set(FLAGS[model]) == set(model.model_fields) for model in (ImportOptions, ExportOptions))
    typed = parse_options(ImportOptions, {"source_spacing": "25, 50", "byte": ["source_x=181"], "units": "Feet"})
    assert typed == parse_options(
        ImportOptions, {"source-spacing": [25, 50], "byte": {"source_x": 181}, "units": "feet"}
    )
    with pytest.raises(SettingError, match="Did you mean 'drop_wild'"):
        parse_options(ImportOptions, {"dropwild": True})
