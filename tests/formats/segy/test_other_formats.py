"""SEG-2, which is read, and formats that are named and refused."""

import bz2
import gzip
import struct
import sys

import numpy as np
import obspy
import pytest

from seispipe.errors import InputError
from tests.formats.segy.commands import import_and_export, refusal, run
from tests.formats.segy.files import assert_same, line, match, write


def strings(order, keywords):
    texts = [f"{key} {value}".encode() + b"\0" for key, value in keywords.items()]
    return b"".join(struct.pack(f"{order}H", len(text) + 2) + text for text in texts).ljust(400, b"\0")


def write_seg2(path, shot, keywords, order="<", kind="f4", of_file=None):
    """`keywords` gives those of each trace, from its source and its receiver."""
    code, blocks = {"i2": 1, "i4": 2, "f4": 4, "f8": 5}[kind], []
    for source, receiver, samples in zip(shot.sources, shot.receivers, shot.samples, strict=True):
        data = samples.astype(order + kind).tobytes()
        head = struct.pack(f"{order}HHIIB", 0x4422, 432, len(data), len(samples), code).ljust(32, b"\0")
        blocks.append(head + strings(order, {"SAMPLE_INTERVAL": 0.004} | keywords(source, receiver)) + data)
    count = len(blocks)
    head = struct.pack(f"{order}HHHHB2sB2s", 0x3A55, 1, 4 * count, count, 1, b"\0", 1, b"\n").ljust(32, b"\0")
    pointers = (432 + 4 * count + len(blocks[0]) * np.arange(count)).astype(order + "u4").tobytes()
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(head + pointers + strings(order, of_file or {}) + b"".join(blocks))
    return path


def write_shots(folder, survey, keywords, extension="sg2", **form):
    for record in np.unique(survey.records):
        write_seg2(folder / f"{record}.{extension}", survey[survey.records == record], keywords, **form)
    return folder


def located(source, receiver, unit=1):
    points = {"SOURCE_LOCATION": source / unit, "RECEIVER_LOCATION": receiver / unit}
    return {key: f"{point.real:.3f} {point.imag:.3f} {12.5 / unit}" for key, point in points.items()}


@pytest.mark.parametrize(
    ("order", "kind", "extension", "unit"),
    [
        ("<", "f4", "sg2", "METERS"),
        (">", "i2", "DAT", "CENTIMETERS"),
        ("<", "i4", "seg2", "NONE"),
        ("<", "f8", "1", ""),
    ],
)
def test_seg2_comes_with_its_positions_delay_and_descaling(tmp_path, order, kind, extension, unit):
    survey, more = line(bearing=40), {"DELAY": -0.0125, "DESCALING_FACTOR": 0.25, "SAMPLE_INTERVAL": 0.00025}
    of_file = {"UNITS": unit, "ACQUISITION_DATE": "2021-07-27", "ACQUISITION_TIME": "12:21:41"}

    def keywords(source, receiver):
        return located(source, receiver, 0.01 if unit == "CENTIMETERS" else 1) | more

    folder = write_shots(tmp_path / "in", survey, keywords, extension, order=order, kind=kind, of_file=of_file)
    (folder / "notes.dat").write_text("windy")
    said, back = import_and_export(tmp_path, folder)
    survey.samples /= 4
    assert_same(back, survey)
    assert "at 0.25 ms, from -12.5" in said
    np.testing.assert_array_equal(back.records[match(back, survey)], survey.records)
    assert set(back.fields[41] / -back.fields[69]) == {12.5}
    assert "SEG-2" in run("info", folder)


def test_seg2_with_station_numbers_needs_only_a_table_of_stations(tmp_path):
    survey = line(origin=0)
    survey.sources -= 5

    def numbered(source, receiver):
        return {"SOURCE_STATION_NUMBER": 31 + source.real / 10, "RECEIVER_STATION_NUMBER": 31 + receiver.real / 10}

    folder = write_shots(tmp_path / "in", survey, numbered)
    assert "--geometry" in refusal(tmp_path, folder)
    (tmp_path / "pegs.csv").write_text("station,x\n" + "".join(f"{30 + at},{10 * at - 10}\n" for at in range(20)))
    assert_same(import_and_export(tmp_path, folder, "--geometry", tmp_path / "pegs.csv")[1], survey)


def test_a_source_station_that_never_changes_is_not_believed(tmp_path):
    folder = write_shots(tmp_path / "in", survey := line(origin=0), lambda *_: {"SOURCE_STATION_NUMBER": 1})
    (pegs := tmp_path / "pegs.csv").write_text("station,x\n" + "".join(f"{1 + at},{10 * at}\n" for at in range(12)))
    assert "no table says where each field record was shot" in refusal(tmp_path, folder, "--geometry", pegs)
    (log := tmp_path / "log.csv").write_text("file,x\n" + "".join(f"{101 + at}.sg2,{5 + 20 * at}\n" for at in range(6)))
    assert_same(import_and_export(tmp_path, folder, "--geometry", pegs, "--geometry", log)[1], survey)


def test_seg2_without_obspy_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy.io.seg2.seg2", None)
    assert "seispipe[seg2]" in refusal(tmp_path, write_seg2(tmp_path / "a.sg2", line()[:12], located))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_seg2_gives_a_result_or_a_clear_error(tmp_path):
    path, rng, outcomes = write_seg2(tmp_path / "a.sg2", line()[:4], located), np.random.default_rng(0), set()
    content = np.fromfile(path, np.uint8)
    path.write_bytes(content[:-8].tobytes())
    assert "truncated" in refusal(tmp_path, path)
    for _ in range(150):
        damaged = content.copy()
        damaged[rng.choice(np.r_[4:48, 448:580], 2)] = rng.choice([0, 1, 3, 45, 57, 101, 255], 2)
        path.write_bytes(damaged.tobytes())
        try:
            outcomes.add("not possible" not in run("info", path))
        except InputError as error:
            assert "a.sg2" in str(error)
            outcomes.add(False)
    assert outcomes == {True, False}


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
