"""SEG-2: each keyword is applied, carried into the export, or warned of."""

import struct
import sys

import numpy as np
import pytest

from seispipe.errors import InputError
from tests.formats.segy.commands import import_and_export, refusal, run, with_event
from tests.formats.segy.files import assert_same, line, match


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


def with_keywords(folder, survey, more, **form):
    """`more` gives a shot's further keywords, from whether it is among the last three."""
    late = survey.sources[-25].real
    return write_shots(folder / "in", survey, lambda s, r: located(s, r) | more(s.real >= late), **form)


@pytest.mark.parametrize("order", "<>")
def test_seg2_with_no_revision_and_no_terminators_is_read(tmp_path, order):
    for path in write_shots(tmp_path / "in", line(), located, "dat", order=order).iterdir():
        content = path.read_bytes()
        path.write_bytes(content[:2] + bytes(2) + content[4:8] + bytes(6) + content[14:])
    assert_same(import_and_export(tmp_path, tmp_path / "in")[1], line())


def test_a_decimal_comma_is_a_decimal_point(tmp_path):
    commas = {"DELAY": "-0,0125", "DESCALING_FACTOR": "2,5E-1", "SAMPLE_INTERVAL": "0,00025"}
    said, back = import_and_export(tmp_path, with_keywords(tmp_path, survey := line(), lambda _: commas))
    survey.samples /= 4
    assert_same(back, survey)
    assert "at 0.25 ms, from -12.5" in said
    assert "DELAY is 'soon'" in refusal(tmp_path, with_keywords(tmp_path, survey, lambda _: {"DELAY": "soon"}))


@pytest.mark.parametrize(("early", "late"), [(1, -1), (-1, "+1"), ("", "-1.0"), ("normal", "Reversed")])
def test_traces_of_opposite_polarity_are_turned_over(tmp_path, early, late):
    recorded = line()
    recorded.samples[36:] *= -1
    folder = with_keywords(tmp_path, recorded, lambda is_late: {"POLARITY": late if is_late else early})
    said, back = import_and_export(tmp_path, folder)
    assert_same(back, line())
    assert "Turned over 36 traces" in said
    assert_same(import_and_export(tmp_path, folder, "--scales", "none")[1], recorded)


def test_keywords_that_segy_has_fields_for_reach_the_export(tmp_path):
    more = {
        "DELAY": -0.0125,
        "DATUM": 101.5,
        "STATIC_CORRECTIONS": "-0.0124 0.003 0",
        "FIXED_GAIN": 24,
        "CDP_NUMBER": 9,
    }
    more |= {"ALIAS_FILTER": "100 72", "LOW_CUT_FILTER": "8 18", "HIGH_CUT_FILTER": "90 36", "NOTCH_FREQUENCY": 50}
    of_file = {"ACQUISITION_DATE": "3/Feb/2021", "ACQUISITION_TIME": "12:21:41", "POLARITY": -1}
    said, back = import_and_export(tmp_path, with_keywords(tmp_path, line(), lambda _: more, of_file=of_file))
    fields = {byte: values[0] for byte, values in back.fields.items()}
    assert [fields[byte] / -fields[215] for byte in (109, 99, 101, 103)] == [-12.5, -12.4, 3, 0]
    assert [fields[byte] / -fields[69] for byte in (53, 57)] == [101.5, 101.5]
    assert [fields[byte] for byte in (21, 121, 141, 143, 145, 149, 151, 153, 155)] == [
        9,
        24,
        100,
        72,
        50,
        8,
        90,
        18,
        36,
    ]
    assert [fields[byte] for byte in range(157, 167, 2)] == [2021, 34, 12, 21, 41]
    assert "POLARITY -1" in (tmp_path / "back.sgy").read_bytes()[:3200].decode("cp037")
    assert_same(back, line())
    assert "Warning" not in said


@pytest.mark.parametrize("descaled", [False, True])
def test_a_fixed_gain_that_varies_is_taken_out_once(tmp_path, descaled):
    survey, recorded = with_event(line()), with_event(line())
    recorded.samples[36:] *= 10

    def gain(is_late):
        return {"FIXED_GAIN": 20 * is_late} | ({"DESCALING_FACTOR": 0.1 if is_late else 1} if descaled else {})

    _, back = import_and_export(tmp_path, with_keywords(tmp_path, recorded, gain), "--scales", "all")
    np.testing.assert_allclose(back.samples[match(back, survey)], survey.samples, atol=1e-6)


@pytest.mark.parametrize(
    ("key", "early", "late"),
    [
        ("SKEW", 0, -0.0011),
        ("AMPLITUDE_RECOVERY", "NONE", "AGC 0.1"),
        ("LOW_CUT_FILTER", "8 18", "25 18"),
        ("DIGITAL_BAND_REJECT_FILTER", "", "45 55 18 18"),
        ("RECEIVER", "VERTICAL_GEOPHONE 1", "SH_HORIZONTAL_GEOPHONE 1"),
        ("SOURCE", "HAMMER", "WEIGHT_DROP"),
        ("TRACE_SORT", "AS_ACQUIRED", "CDP_GATHER"),
        ("TRACE_TYPE", "SEISMIC_DATA", "SWEEP"),
        ("UNITS", "METERS", "FATHOMS"),
        ("DATUM", 0, "MSL"),
        ("POLARITY", 1, "?"),
    ],
)
def test_a_keyword_that_cannot_be_followed_gets_one_warning(tmp_path, key, early, late):
    folder = with_keywords(tmp_path, line(), lambda is_late: {key: late if is_late else early})
    said, back = import_and_export(tmp_path, folder)
    assert_same(back, line())
    assert said.count("Warning") == 1 and key in said and "104.sg2" in said
