"""Formats that are named and refused."""

import bz2
import gzip

import numpy as np
import obspy
import pytest

from tests.formats.segy.commands import import_and_export, refusal
from tests.formats.segy.files import assert_same, line, write


def segd(code):
    return bytes.fromhex(f"0231{code}000000000000 21 2208122141".replace(" ", "")).ljust(9000, b"\x11")


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("a.segd", segd("8058"), "SEG-D"),
        ("a.sgy", segd("8036"), "SEG-D"),
        ("a.su", segd("0048"), "SEG-D"),
        ("a.dat", b"   1SD3.0RECORD".ljust(9000), "SEG-D"),
        ("a.h5", b"\x89HDF\r\n\x1a\n".ljust(9000, b"\0"), "HDF5"),
        ("a.sgy.gz", gzip.compress(bytes(9000)), "gzip"),
        ("a.sgy", bz2.compress(bytes(9000)), "bzip2"),
        ("a.sps", b"H00 SPS format version num.\n", "--geometry"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_format_is_named(tmp_path, name, content, named):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / name).write_bytes(content)
    for given in (tmp_path / "in" / name, tmp_path / "in"):
        assert named in (message := refusal(tmp_path, given))
        assert "damaged" not in message


@pytest.mark.parametrize(("kind", "named"), [("MSEED", "miniSEED"), ("SAC", "SAC")])
def test_the_formats_of_seismology_are_named(tmp_path, kind, named):
    obspy.Trace(np.arange(2000, dtype=np.float32)).write(str(tmp_path / "a.dat"), kind)
    assert f"is {named}," in refusal(tmp_path, tmp_path / "a.dat")


def test_segy_behind_a_tape_label_reads_once_that_is_cut_off(tmp_path):
    content = write(tmp_path / "a.sgy", line()).read_bytes()
    (tmp_path / "tape.sgy").write_bytes(b"   1SY2.0RECORD".ljust(128) + content)
    assert "first 128 bytes" in refusal(tmp_path, tmp_path / "tape.sgy")
    assert_same(import_and_export(tmp_path, tmp_path / "a.sgy")[1], line())
