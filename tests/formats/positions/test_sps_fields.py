"""Each field and header record of SPS is applied, carried into the export, or warned of."""

import numpy as np
import pytest

from seispipe.formats.positions.geometry import read_geometry
from seispipe.formats.positions.reading import read_positions
from tests.formats.positions import crews
from tests.formats.positions.test_geometry import NAMES, assert_places, numbers, saved
from tests.formats.segy.commands import advice, import_and_export, refusal, without_positions
from tests.formats.segy.files import assert_same, match, write

# The first column of each field of a point record, in the first revision and in 2.1.
CODE, STATIC, DEPTH, DATUM, UPHOLE, WATER = (27, 25), (29, 27), (33, 31), (37, 35), (41, 39), (43, 43)
REVISIONS = pytest.mark.parametrize("revision", [0, 1])


def put(text, column, value, rows=None):
    """Write a value from a column on, in all records or in some."""
    head, records = text.split("\n")[:2], text.split("\n")[2:-1]
    for row in range(len(records)) if rows is None else rows:
        line = records[row].ljust(80)
        records[row] = line[: column - 1] + value + line[column - 1 + len(value) :]
    return "\n".join([*head, *records, ""])


def headed(texts, *cards):
    return [
        text.replace("H26", "".join(f"{code:<4}{'Title':<28}{value}\n" for code, value in cards) + "H26")
        for text in texts
    ]


def through(folder, texts, *words, survey=None):
    path = write(folder / "raw.sgy", without_positions(survey or crews.survey()), scalar=0)
    return import_and_export(folder, path, "--geometry", saved(folder, texts, NAMES)[0], *words)


@pytest.mark.parametrize(
    ("cards", "unit"),
    [
        ([("H200", "Feet;"), ("H201", "0.3048;")], 0.3048),
        ([("H20", "N/A;"), ("H201", "0.30480061")], 0.3048),
        ([("H201", "3.28083333;")], 0.3048),
        ([("H20", "Metres;"), ("H201", "1.00000000")], 1),
        ([("H20", "Yards;")], 0.9144),
        ([("H20", "Units of 1858"), ("H201", "0,201166")], 0.201166),
        ([("H20", "After the shift;")], None),
    ],
)
def test_the_unit_comes_from_its_name_or_from_its_factor(tmp_path, cards, unit):
    matched = read_geometry(saved(tmp_path, headed(crews.sps(0), *cards), NAMES))(numbers(crews.survey()))
    assert (matched.unit, matched.warnings) == (pytest.approx(unit), [])


def test_a_unit_that_segy_cannot_state_becomes_metres(tmp_path):
    said, back = through(tmp_path, headed(crews.sps(1), ("H20", "Yards;")))
    survey = crews.survey()
    survey.sources, survey.receivers = 0.9144 * survey.sources, 0.9144 * survey.receivers
    match(back, survey, tolerance=0.02)
    assert "0.9144 m" in said and (tmp_path / "back.sgy").read_bytes()[3255] == 1


@pytest.mark.parametrize(
    ("texts", "warning"),
    [
        (headed(crews.sps(1), ("H20", "Metres"), ("H201", "0.3048")), "its factor to metres as 0.3048"),
        (headed(crews.sps(1), ("H09", "12.5M,90DEG;")), "its positions lie off the stations"),
        ([*headed(crews.sps(1)[:1], ("H19", "31N")), *headed(crews.sps(1)[1:], ("H190", "32N"))], "projection zone"),
        ([put(text, CODE[1], "H1", [3]) if at == 1 else text for at, text in enumerate(crews.sps(1))], "kinds: G1, H1"),
        ([put(text, STATIC[1], " x12") if at == 0 else text for at, text in enumerate(crews.sps(1))], "its static"),
        (crews.sps(1), "a depth for 20 receivers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_applied_is_warned_of(tmp_path, texts, warning):
    said, back = through(tmp_path, texts)
    assert warning in said
    assert_same(back, crews.survey())


@REVISIONS
def test_statics_datums_uphole_times_water_depths_and_the_clock_reach_the_export(tmp_path, revision):
    sources, receivers, relations = crews.sps(revision)
    for columns, source, receiver in ((STATIC, " -12", "   7"), (DATUM, " 100", "  90"), (UPHOLE, "14", " 0")):
        sources, receivers = put(sources, columns[revision], source), put(receivers, columns[revision], receiver)
    sources, receivers = put(sources, 72, "123093005"), put(receivers, WATER[revision], " 3.5")
    # The headers' own times have a scalar, and the geometry's zero is no reason to lose their uphole time.
    survey = crews.survey().having({(215, "h"): -10, (97, "h"): 45})
    fields = through(tmp_path, [sources, receivers, relations], survey=survey)[1].fields
    assert [set(fields[byte] / -fields[215]) for byte in (95, 97, 99, 101)] == [{14}, {4.5}, {-12}, {7}]
    assert [set(fields[byte] / -fields[69]) for byte in (57, 53, 65)] == [{100}, {90}, {3.5}]
    assert [set(fields[byte]) for byte in (159, 161, 163, 165)] == [{123}, {9}, {30}, {5}]


@REVISIONS
def test_a_killed_stations_traces_are_dead_and_it_is_no_target(tmp_path, revision):
    sources, receivers, relations = crews.sps(revision)
    said, back = through(
        tmp_path, [put(sources, CODE[revision], "KL", [1]), put(receivers, CODE[revision], "KL", [4]), relations]
    )
    survey = crews.survey()
    killed = (survey.records == 302) | (survey.receivers == crews.point(10, 21))
    assert_same(back, survey[~killed])
    assert f"{killed.sum()} live traces had a point that the geometry kills" in said
    listed = read_positions(str(tmp_path / "a.sps"), "source")
    np.testing.assert_array_equal(listed.points, [crews.point(*crews.SHOTS[at]) for at in (0, 2, 3, 4)])
    assert "1 point killed" in listed.warnings[0]


@REVISIONS
@pytest.mark.parametrize(("name", "code"), [("20", "PM"), ("SA", "PM"), ("SA", "  "), ("19", "KL")])
def test_a_marker_is_no_station_and_a_killed_point_gives_way_to_a_sound_one(tmp_path, revision, name, code):
    sources, receivers, relations = crews.sps(revision)
    point = put(put(receivers, (18, 12)[revision], name.rjust((8, 10)[revision])), CODE[revision], code)
    paths = saved(tmp_path, [sources, receivers + point.split("\n")[2] + "\n", relations], NAMES)
    matched = read_geometry(paths)(numbers(survey := crews.survey()))
    np.testing.assert_array_equal(matched.receivers.points[matched.receiver_rows], survey.receivers)
    assert len(read_positions(paths[1], "receiver").points) == len(crews.receivers())
    assert bool(matched.warnings) == (code == "  ")


def with_long_names(text):
    """Station numbers of two digits leave blank the columns that 2.1 has spare."""
    for line in (7, 10, 12):
        text = text.replace(f"{line:<16}", f"NORTH-SEA-91-{line:03}")
    return text


@pytest.mark.parametrize(
    "texts",
    [
        [*(put(text, 23, "01") for text in crews.sps(1)[:2]), crews.sps(1)[2]],
        [*(put(text, 22, "     ") for text in crews.sps(1)[:2]), crews.sps(1)[2]],
        list(map(with_long_names, crews.sps(0))),
        [*(put(text, STATIC[0], "-" * 18) for text in crews.sps(0)[:2]), crews.sps(0)[2]],
        [*(put(put(text, DEPTH[1], "----"), 66, "  ----") for text in crews.sps(1)[:2]), crews.sps(1)[2]],
        [text.replace("\n", "\n  ") for text in crews.sps(0)],
        [text.replace(".", ",") for text in crews.sps(1)],
    ],
    ids=["zero before index", "no index", "long names", "dashes", "dashes in 2.1", "indented", "decimal commas"],
)
def test_ordinary_ways_to_write_sps_place_every_trace(tmp_path, texts):
    assert_places(saved(tmp_path, texts, NAMES)[:1])


@REVISIONS
def test_a_record_increment_gives_one_relation_to_several_records(tmp_path, revision):
    sources, receivers, relations = crews.sps(revision)
    survey = crews.survey()
    survey = survey[np.r_[0:60, 48:60, 48:60]]
    survey.records[60:] = np.repeat([306, 308], 12)
    matched = read_geometry(saved(tmp_path, [sources, receivers, put(relations, (12, 16)[revision], "3")], NAMES))(
        numbers(survey)
    )
    np.testing.assert_array_equal(matched.found, survey.records != 308)
    np.testing.assert_array_equal(matched.sources.points[matched.source_rows][:72], survey.sources[:72])


@pytest.mark.parametrize("last", [0, 2], ids=["to the last receiver's first channel", "to its last"])
def test_a_channel_increment_gives_each_receiver_its_components(tmp_path, last):
    sources, receivers, relations = crews.sps(1)
    for first in (1, 7):
        relations = relations.replace(f"1{first:5}{first + 5:5}1", f"1{3 * first - 2:5}{3 * first + 13 + last:5}3")
    survey = crews.survey()[np.repeat(np.arange(60), 3)]
    survey.channels, survey.samples = (
        np.tile(1 + np.arange(36), 5),
        np.random.default_rng(1).normal(size=(180, 8)).astype("f4"),
    )
    said, back = through(tmp_path, texts := [sources, receivers, relations], survey=survey)
    assert_same(back, survey[::3])
    assert_same(through(tmp_path, texts, *advice(said, "--cycle"), survey=survey)[1], survey[1::3])
    assert_same(through(tmp_path, texts, "--select", "13=3:36:3", survey=survey)[1], survey[2::3])


def test_bytes_that_the_standard_assigns_are_used_only_if_empty_and_never_in_silence(tmp_path):
    said, back = through(tmp_path, crews.sps(1))
    assert "221-224 and 225-228" in said and back.fields[225].all()
    said, back = through(tmp_path, crews.sps(1), survey=crews.survey().having({(225, "i"): 2500, (233, "i"): 4}))
    assert (set(back.fields[225]), set(back.fields[233])) == ({2500}, {4})
    assert "values in bytes 225-228, which were kept" in said and "values in bytes 233-236" in said


def test_a_geometry_that_kills_every_trace_is_refused(tmp_path):
    sources, *others = crews.sps(1)
    path = write(tmp_path / "raw.sgy", without_positions(crews.survey()))
    assert "kills" in refusal(
        tmp_path, path, "--geometry", saved(tmp_path, [put(sources, CODE[1], "KL"), *others], NAMES)[0]
    )
