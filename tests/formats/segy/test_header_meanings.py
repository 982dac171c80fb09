"""Header fields that change what a coordinate, a sample or a time means."""

import struct

import numpy as np
import pytest

from tests.formats.segy.commands import advice, import_and_export, refusal, run, with_event, without_positions
from tests.formats.segy.files import ORIGIN, assert_same, ibm_word, line, match, nodes, read, shoot, write

ENCODERS = {"ibm": ibm_word, "ieee": lambda value: struct.unpack(">I", struct.pack(">f", value))[0]}


def with_float_coordinates(survey, encoding, at=(73, 77, 81, 85)):
    columns = survey.sources.real, survey.sources.imag, survey.receivers.real, survey.receivers.imag
    words = {(byte, "I"): list(map(ENCODERS[encoding], column)) for byte, column in zip(at, columns, strict=True)}
    return without_positions(survey).having(words)


@pytest.mark.parametrize("origin", [ORIGIN, 1000 + 2000j, -500 + 0j])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", ENCODERS)
def test_float_coordinates_are_read_or_the_option_is_named(tmp_path, encoding, order, origin):
    survey = line(origin=origin)
    floats = with_float_coordinates(survey, encoding)
    with_offsets = floats.having({(37, "i"): (survey.receivers - survey.sources).real})
    assert_same(import_and_export(tmp_path, write(tmp_path / "a.sgy", with_offsets, scalar=1, order=order))[1], survey)
    path = write(tmp_path / "b.sgy", floats, scalar=1, order=order)
    described = run("info", path)
    assert f"--coordinates {encoding} for x {origin.real:.0f}" in described or f"{encoding.upper()} floats" in described
    assert_same(import_and_export(tmp_path, path, "--coordinates", encoding)[1], survey)


def test_floats_at_the_users_bytes_are_integers_there_after_an_export(tmp_path):
    path = write(tmp_path / "a.sgy", with_float_coordinates(line(), "ieee", (181, 185, 189, 193)), scalar=1)
    places = "--byte=source_x=181", "--byte=source_y=185", "--byte=receiver_x=189", "--byte=receiver_y=193"
    _, back = import_and_export(tmp_path, path, *places, "--coordinates=ieee")
    assert_same(back, line())
    np.testing.assert_array_equal(back.fields[189], back.fields[81])


@pytest.mark.parametrize("encoding", ENCODERS)
def test_offsets_and_elevations_that_are_floats_too_become_integers(tmp_path, encoding):
    survey = shoot(25 * nodes((6, 1), (1, 0), 101), nodes((8, 1), (12.5, 0), -50), towed=True, origin=0)
    offsets = (survey.receivers - survey.sources).real
    floats = {(37, "I"): list(map(ENCODERS[encoding], offsets)), (41, "I"): ENCODERS[encoding](12.25)}
    path = write(tmp_path / "a.sgy", with_float_coordinates(survey, encoding).having(floats), scalar=1)
    _, back = import_and_export(tmp_path, path)
    np.testing.assert_array_equal(back.fields[37][match(back, survey)], np.rint(offsets))
    assert set(back.fields[41] / -back.fields[69]) == {12.25}
    path = write(tmp_path / "b.sgy", without_positions(survey).having(floats))
    assert f"--coordinates {encoding} for -50" in refusal(tmp_path, path, "--shot-interval=25")
    assert_same(import_and_export(tmp_path, path, "--shot-interval=25", "--coordinates", encoding)[1], survey)


def test_millimetres_that_look_like_floats_stay_integers(tmp_path):
    survey = line(origin=1_100_000 + 1_150_000j)
    said, back = import_and_export(tmp_path, write(tmp_path / "a.sgy", survey, scalar=-1000))
    assert_same(back, survey)
    assert "could be floats" in said


def scaled_by(survey, factors):
    scaled = survey[:]
    scaled.samples = (survey.samples * factors[:, None]).astype(np.float32)
    return scaled


@pytest.mark.parametrize("code", [2, 3, 5, 1])
@pytest.mark.parametrize("by", ["records", "channels"])
def test_the_trace_weighting_is_applied_and_the_exported_headers_agree(tmp_path, code, by):
    survey = line()
    power = 2 + 5 * (getattr(survey, by) % 2)
    stored = scaled_by(survey, 2.0**power).having({(169, "h"): power})
    _, back = import_and_export(tmp_path, write(tmp_path / "a.sgy", stored, code=code))
    assert_same(back, survey)
    assert not back.fields[169].any()


@pytest.mark.parametrize(("power", "exported"), [(3, {3}), (np.arange(72) % 4, {0})])
def test_floats_that_need_no_weighting_are_left_alone(tmp_path, power, exported):
    survey = with_event(line())
    said, back = import_and_export(tmp_path, path := write(tmp_path / "a.sgy", survey.having({(169, "h"): power})))
    assert_same(back, survey)
    assert (set(back.fields[169]), "--scales all" in said) == (exported, exported == {0})
    assert_same(import_and_export(tmp_path, path, "--scales=all")[1], scaled_by(survey, 0.5**power * np.ones(72)))


def test_floats_that_still_need_their_weighting_get_it(tmp_path):
    survey = with_event()
    power = 4 * (survey.records % 2)
    path = write(tmp_path / "a.sgy", scaled_by(survey, 2.0**power).having({(169, "h"): power}))
    _, back = import_and_export(tmp_path, path)
    np.testing.assert_allclose(back.samples[match(back, survey)], survey.samples, atol=1e-30)


SCALES = {
    "transduction": ({(205, "i"): (25, 5), (209, "h"): (-2, -1)}, (4, 2)),
    "gain": ({(119, "h"): (1, 1), (121, "h"): (0, 20)}, (1, 10)),
    "stack": ({(31, "h"): (1, 4)}, (1, 4)),
}


@pytest.mark.parametrize("name", SCALES)
def test_other_scales_are_applied_once_and_only_if_the_samples_need_them(tmp_path, name):
    (fields, factors), survey = SCALES[name], with_event()
    kind, revision_1 = survey.records % 2, {(3501, "B"): 1}
    survey = survey.having({field: np.take(values, kind) for field, values in fields.items()})
    raw = write(tmp_path / "raw.sgy", scaled_by(survey, np.take(factors, kind)), binary=revision_1)
    _, back = import_and_export(tmp_path, raw)
    np.testing.assert_allclose(back.samples[match(back, survey)], survey.samples, atol=1e-6)
    assert "Scales" not in run("info", tmp_path / "back.sgy", "--scales=all")
    assert_same(import_and_export(tmp_path, write(tmp_path / "done.sgy", survey, binary=revision_1))[1], survey)


def test_a_weighting_that_is_no_weighting_is_refused_until_it_is_ignored(tmp_path):
    message = refusal(tmp_path, path := write(tmp_path / "a.sgy", line().having({(169, "h"): 20_000}), code=3))
    assert_same(import_and_export(tmp_path, path, *advice(message, "--scales"))[1], line())


def test_a_file_of_the_opposite_polarity_is_turned_over(tmp_path):
    survey = line()
    write(tmp_path / "in/a.sgy", survey[:36], binary={(3257, "h"): 1})
    write(tmp_path / "in/b.sgy", scaled_by(survey, -np.ones(72))[36:], binary={(3257, "h"): 2})
    said, back = import_and_export(tmp_path, tmp_path / "in")
    assert_same(back, survey)
    assert "polarity" in said


@pytest.mark.parametrize("byte", [35, 125, 203])
def test_traces_of_two_kinds_are_warned_of_with_a_way_to_read_one(tmp_path, byte):
    survey = line()
    path = write(tmp_path / "a.sgy", survey.having({(byte, "h"): 1 + (survey.records > 104)}))
    said, _ = import_and_export(tmp_path, path)
    assert_same(import_and_export(tmp_path, path, *advice(said, "--select"))[1], survey[:48])


def times_of(traces):
    scalar = traces.fields[215].astype(float)
    factor = np.where(scalar < 0, -1 / np.minimum(scalar, -1), np.maximum(scalar, 1))
    return np.array([traces.fields[byte] * factor for byte in range(95, 115, 2)])


@pytest.mark.parametrize(
    ("scalar", "interval", "first"), [(-10, 4000, 8), (0, 500, 1.5), (10, 4000, 4), (-100, 250, 0.75)]
)
def test_a_new_delay_leaves_the_other_times_as_they_were(tmp_path, scalar, interval, first):
    fields = {(byte, "h"): byte - 90 for byte in range(95, 115, 2) if byte != 109} | {(215, "h"): scalar}
    path = write(tmp_path / "a.sgy", line().having(fields), interval=interval, binary={(3501, "B"): 1})
    expected = times_of(read(path))
    expected[7] = first
    np.testing.assert_allclose(times_of(import_and_export(tmp_path, path, f"--time-range={first},40")[1]), expected)


def test_an_export_to_seismic_unix_has_its_own_fields_and_whole_milliseconds(tmp_path):
    fields = {(byte, "i"): 51_234_000 for byte in range(181, 209, 4)} | {
        (99, "h"): 124,
        (109, "h"): 80,
        (215, "h"): -10,
    }
    run("import", write(tmp_path / "a.sgy", line().having(fields)), tmp_path / "a.zarr")
    assert "rounded" in run("export", tmp_path / "a.zarr", tmp_path / "a.su")
    headers = np.fromfile(tmp_path / "a.su", np.uint8).reshape(72, -1)[:, :240]
    assert not headers[:, 180:236].any()
    assert set(map(tuple, headers.copy().view(np.int16)[:, [49, 54]].tolist())) == {(12, 8)}


def su_floats(**values):
    places = {"d1": 181, "f1": 185, "d2": 189}
    return {(places[name], "I"): ENCODERS["ieee"](value) for name, value in values.items()}


def test_the_time_axis_of_seismic_unix_is_read_and_its_fields_stay_out_of_segy(tmp_path):
    survey = line().having(su_floats(d1=0.0000625, f1=-0.0005, d2=10) | {(215, "h"): 77})
    said, back = import_and_export(tmp_path, write(tmp_path / "a.su", survey, order="<", interval=62))
    assert "at 0.0625 ms, from -0.5" in said
    assert not any(back.fields[byte].any() for byte in (181, 185, 189))


def test_seismic_unix_keeps_its_other_fields_and_midpoints_are_no_time_axis(tmp_path):
    survey = line().having(su_floats(d2=10) | {(181, "i"): 51_234_000, (185, "i"): 1_000_000_000})
    said, _ = import_and_export(tmp_path, write(tmp_path / "a.su", survey, order="<"), name="back.su")
    assert "at 4 ms, from 0" in said
    assert np.fromfile(tmp_path / "back.su", np.float32)[45:48].tolist() == [0, 0, 10]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("minor", "extensions"), [(1, 0), (1, 1), (0, 0)])
def test_the_survey_type_of_revision_2_1_is_no_count_of_headers(tmp_path, order, minor, extensions):
    binary = {(3297, "I"): 0x01020304, (3501, "B"): 2, (3502, "B"): minor, (3509, "h"): 17}
    path = write(tmp_path / "a.sgy", line(), order=order, binary=binary, extensions=extensions)
    assert_same(import_and_export(tmp_path, path)[1], line())


@pytest.mark.parametrize(
    ("offsets", "signed", "interval"),
    [
        (-100 - 25 * np.arange(8), True, 25),
        (25 * np.arange(-4, 5) + 5, False, 25),
        (100 + 25 * np.arange(8), False, -25),
    ],
)
def test_a_line_is_built_from_shot_numbers_and_offsets(tmp_path, offsets, signed, interval):
    survey = shoot(interval * (7 + nodes((6, 1), (1, 0))), offsets + 0j, towed=True, origin=0)
    stated = (survey.receivers - survey.sources).real
    survey = survey.having({(17, "i"): survey.records - 94, (37, "i"): stated if signed else np.abs(stated)})
    survey = survey[survey.records != 103]
    path = write(tmp_path / "a.sgy", without_positions(survey))
    option, _ = advice(refusal(tmp_path, path), "--shot-interval")
    said, back = import_and_export(tmp_path, path, f"{option}={interval}")
    assert_same(back, survey)
    assert "5 recorded, 1 missing" in said
    assert ("no sign" in said) != signed
