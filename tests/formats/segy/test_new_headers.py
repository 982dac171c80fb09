"""The headers of new traces, where the recorded ones keep to less usual conventions."""

import numpy as np
import pytest

from tests.formats.segy.commands import import_and_export, run, with_event
from tests.formats.segy.files import imported, line, match, nodes, read, shoot, text_block, write

QUICK = "--workers", 1, "--set", "fmax=5", "--set", "rank=2", "--set", "sweeps=1", "--set", "window=off"
pytestmark = pytest.mark.usefixtures("on_threads")


def filled(folder, survey, lost, *words):
    write(folder / "in.sgy", survey[survey.records != lost])
    said = run("reconstruct", folder / "in.sgy", folder / "out.sgy", *QUICK, *words)
    return said, read(folder / "out.sgy")


def value(traces, byte, scalar_byte):
    scalar = traces.fields[scalar_byte].astype(float)
    return traces.fields[byte] * np.where(scalar < 0, -1 / np.minimum(scalar, -1), np.maximum(scalar, 1))


@pytest.mark.parametrize(
    "words", [("--layout", "grid"), ("--layout", "table"), ("--bins", "10,10", "--offset-bins", "40,40")]
)
def test_a_value_travels_with_its_scalar(tmp_path, words):
    survey = with_event(line(shots=8))
    is_fine = survey.records % 2 == 1
    factor, scalar = np.where(is_fine, 100, 1), np.where(is_fine, -100, 1)
    fields = {(41, "i"): factor * (120 + survey.channels), (45, "i"): factor * 120, (69, "h"): scalar}
    fields |= {(99, "h"): factor * 4, (101, "h"): factor * survey.channels, (215, "h"): scalar}
    _, made = filled(tmp_path, survey.having(fields), 104, *words)
    assert set(value(made, 45, 69)) == {120} and set(value(made, 99, 215)) == {4}
    station = np.abs(made.receivers[:, None] - survey.receivers[:12]).argmin(axis=1)
    np.testing.assert_allclose(value(made, 41, 69), 121 + station, atol=1.001 * ("--bins" in words))
    if "--bins" not in words:
        np.testing.assert_allclose(value(made, 101, 215), 1 + station)


@pytest.mark.parametrize("layout", ["grid", "table"])
@pytest.mark.parametrize("towed", [True, False])
@pytest.mark.parametrize("cable_byte", [137, None])
def test_channels_that_start_again_on_each_cable_do_so_in_new_shots(tmp_path, layout, towed, cable_byte):
    spread = nodes((3, 8), (50, 12.5)).conj() * -1j - 50 - 50j
    survey = with_event(shoot(nodes((8, 1), (25, 0)), spread.real + 1j * (spread.imag + 100), towed=towed))
    cable, survey.channels = np.divmod(survey.channels - 1, 8) + np.array([[1], [1]])
    survey = survey.having({(cable_byte, "h"): cable}) if cable_byte else survey
    # A recorded shot also lacks a channel of the middle cable.
    recorded = survey[np.arange(len(survey)) != 24 + 11] if cable_byte else survey
    _, made = filled(tmp_path, recorded, 105, "--layout", layout)
    rows = match(made, survey[survey.records == 105])
    np.testing.assert_array_equal(made.channels[rows], survey.channels[:24])
    np.testing.assert_array_equal(made.fields[137][rows], cable[:24] * bool(cable_byte))


def test_an_expected_snr_in_bytes_that_the_standard_assigns_is_warned_of(tmp_path):
    said, _ = filled(tmp_path, with_event(line(shots=8)).having({(233, "i"): 5}), 104)
    assert "expected SNR of new traces is in bytes 229-232" in said


@pytest.mark.parametrize(
    ("last", "interval", "closing"),
    [
        ("C39\nC40 END EBCDIC", 4000, "C39 SEG Y REV1"),
        ("C39 SEG-Y_REV2.0\nC40 END TEXTUAL HEADER", 4000, "C39 SEG Y REV1"),
        ("C39 DATUM WGS84\nC40 ZONE 31N", 4000, "C39 SEG Y REV1"),
        ("C39 SEG Y REV1\nC40", 62.5, "C39 SEG-Y_REV2.0"),
    ],
)
def test_the_last_two_cards_are_the_standards_and_no_text_is_lost(tmp_path, last, interval, closing):
    path = write(tmp_path / "a.sgy", line(), text=text_block("C 1 ACME" + "\n" * 38 + last))
    import_and_export(tmp_path, path, "--sample-interval", interval / 1000)
    text = (tmp_path / "back.sgy").read_bytes()[:3200].decode("cp037")
    assert text[-160:] == f"{closing:<80}{'C40 END TEXTUAL HEADER':<80}"
    assert ("DATUM WGS84" in text and "ZONE 31N" in text) == ("DATUM" in last)
    assert text.count("END") == text.count("REV") == 1


def test_small_values_under_the_flag_are_warned_of_unless_they_are_an_earlier_exports(tmp_path):
    imported(write(tmp_path / "a.sgy", line().having({(231, "h"): 2})))
    assert "72 original headers" in run("export", tmp_path / "store.zarr", tmp_path / "b.sgy", "--flag-byte", 229)
    imported(tmp_path / "b.sgy")
    assert "Warning" not in run("export", tmp_path / "store.zarr", tmp_path / "c.sgy", "--flag-byte", 229)
