"""Positions from outside the headers."""

import tracemalloc

import numpy as np
import pytest

from seispipe.errors import InputError
from seispipe.formats.positions.geometry import read_geometry
from seispipe.formats.positions.stations import TraceNumbers
from tests.formats.positions import crews
from tests.formats.segy.commands import import_and_export, refusal, run, with_event, without_positions
from tests.formats.segy.files import assert_same, line, match, nodes, read, shoot, write
from tests.formats.segy.test_bad_traces import memory_limited

NAMES = "a.sps", "a.rps", "a.xps"


def saved(folder, texts, names=("t1.csv", "t2.csv", "t3.csv"), encoding="utf-8"):
    for name, text in zip(names, texts, strict=False):
        (folder / name).write_bytes(text.encode(encoding))
    return [str(folder / name) for name in names[: len(texts)]]


def options(paths):
    return [f"--geometry={path}" for path in paths]


def numbers(survey):
    return TraceNumbers(survey.records, survey.channels, 0 * survey.records, 0 * survey.records)


def assert_places(paths, survey=None):
    survey = survey or crews.survey()
    matched = read_geometry(paths)(numbers(survey))
    assert matched.found.all()
    assert not matched.warnings
    np.testing.assert_allclose(matched.sources.points[matched.source_rows], survey.sources, rtol=0, atol=1e-6)
    np.testing.assert_allclose(matched.receivers.points[matched.receiver_rows], survey.receivers, rtol=0, atol=1e-6)


@pytest.fixture
def bare(tmp_path):
    return write(tmp_path / "raw.sgy", without_positions(crews.survey()).having({(61, "i"): 7}), scalar=0)


@pytest.mark.parametrize("revision", [0, 1])
def test_sps_gives_exported_headers_their_positions_elevations_and_stations(tmp_path, bare, revision):
    assert "--geometry" in refusal(tmp_path, bare)
    _, back = import_and_export(tmp_path, bare, "--geometry", saved(tmp_path, crews.sps(revision), NAMES)[0])
    assert_same(back, survey := crews.survey())
    fields, (_, _, sources, receivers) = back[match(back, survey)].fields, zip(*crews.rows(), strict=True)
    np.testing.assert_allclose(fields[41] / -fields[69], [crews.elevation(*peg) for peg in receivers])
    np.testing.assert_allclose(fields[45] / -fields[69], [crews.elevation(*peg) for peg in sources])
    assert (set(fields[49] / -fields[69]), set(fields[61] / -fields[69])) == ({8.5}, {7})
    np.testing.assert_array_equal(fields[17], [int(number) for _, number in sources])
    np.testing.assert_array_equal(fields[197] / -fields[201], [number for _, number in sources])
    np.testing.assert_array_equal(np.array([fields[225], fields[233]]).T / -fields[201][:, None], receivers)
    np.testing.assert_array_equal(fields[37], np.rint(np.abs(survey.receivers - survey.sources)))


def test_seismic_unix_takes_a_geometry_too(tmp_path):
    path, survey = write(tmp_path / "raw.su", without_positions(crews.survey()), order="<"), crews.survey()
    _, back = import_and_export(tmp_path, path, "--geometry", saved(tmp_path, crews.sps(1), NAMES)[0])
    assert_same(back, survey)
    np.testing.assert_allclose(
        back.fields[181] * back.factor, (back.sources + back.receivers).real / 2, atol=0.06, rtol=0
    )
    run("export", tmp_path / "store.zarr", tmp_path / "back.su")
    words = np.fromfile(tmp_path / "back.su", np.int32).reshape(len(survey), -1)
    assert not words[:, 45:54].any()
    np.testing.assert_array_equal(words[:, 58], back.fields[233])


@pytest.mark.parametrize(
    "names",
    [
        ("L.S01", "L.R01", "l.x01"),
        ("a.s", "a.R", "a.X"),
        ("a.src", "a.rcv", "a.rel"),
        ("line_S.txt", "line_R.txt", "line_X.txt"),
        ("sources.sps", "receivers.sps", "relations.sps"),
        ("a.1", "a.2", "a.3"),
    ],
)
@pytest.mark.parametrize("given", [0, 2])
def test_one_sps_file_leads_to_the_other_two(tmp_path, names, given):
    saved(tmp_path, crews.sps(0), ("L.S02", "L.R02", "L.X02"))
    assert_places([saved(tmp_path, crews.sps(1), names)[given]])


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n") + "\x1a", "cp1252"),
        (lambda text: text.split("\n", 2)[2], "utf-8-sig"),
        (lambda text: text + "\n" + text + "EOF\n", "utf-16"),
    ],
)
def test_sps_reads_however_it_was_saved(tmp_path, change, encoding):
    assert_places(saved(tmp_path, list(map(change, crews.sps(0))), NAMES, encoding)[:1])
    assert_places(saved(tmp_path, ["".join(crews.sps(1))], ["all.txt"]))


def test_what_has_no_partner_is_counted_with_its_first_example(tmp_path):
    survey, (sources, receivers, relations) = crews.survey(), crews.sps(1)
    lost_station = receivers.replace(receivers.splitlines()[3] + "\n", "")
    survey.records[survey.records == 305] = 999
    path = write(tmp_path / "raw.sgy", without_positions(survey))
    said, back = import_and_export(tmp_path, path, *options(saved(tmp_path, [sources, lost_station, relations], NAMES)))
    assert_same(back, survey[1:48])
    assert "Left out 13 live traces" in said
    assert "trace 1: record 301, channel 1, which has no receiver" in said
    assert f"2 relations have no trace. The first is {tmp_path}/a.xps, line 11: record 305" in said
    assert "1 relation has a receiver that the receiver file lacks" in said


def edited(at, old, new):
    texts = crews.sps(1)
    assert old in texts[at]
    texts[at] = texts[at].replace(old, new, 1)
    return texts


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (crews.sps(1)[:2], "no SPS relation file beside it"),
        (edited(0, "     22.50", "     20.50"), "lines 3 and 4: source station 20.5 of line 7 is listed twice"),
        (edited(1, "     18.00", "     18.O0"), "line 4: this is no SPS receiver record. Its point"),
        (edited(2, "     302", "     301"), "disagree on field record 301"),
        ([*crews.sps(1)[:2], crews.sps(1)[2].replace("     30", "     40")], "No trace of"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sps_that_could_misplace_a_trace_is_refused(tmp_path, bare, texts, message):
    assert message in refusal(tmp_path, bare, "--geometry", saved(tmp_path, texts, NAMES)[0])


def test_sps_in_feet_gives_a_survey_in_feet(tmp_path, bare):
    texts = [text.replace("H26", "H20 Description of grid units   US survey feet;\nH26") for text in crews.sps(1)]
    _, back = import_and_export(tmp_path, bare, "--geometry", saved(tmp_path, texts, NAMES)[0])
    assert_same(back, crews.survey())
    assert (tmp_path / "back.sgy").read_bytes()[3255] == 2


SAVED_AS = [
    lambda text: text,
    lambda text: text.replace("Easting (m)", "E UTM32N").replace(
        "\n", "\n" + "m," * text.split("\n")[0].count(",") + "m\n", 1
    ),
    lambda text: "Crew 12, geometry\n\n" + text.replace(",", ";").replace(".", ",").upper(),
    lambda text: text.replace(",", "\t").replace("\n", "\t\r\n") + "\t\t\r\n",
]


@pytest.mark.parametrize("change", SAVED_AS)
@pytest.mark.parametrize("form", ["traces", "shots and traces", "relations", "stations"])
def test_each_form_of_table_places_every_trace(tmp_path, form, change):
    assert_places(saved(tmp_path, list(map(change, crews.tables(form))), encoding="utf-16")[::-1])


def fixed_spread(shot_title="record", receiver_title="channel", first=1):
    survey = line()
    shots = [(record, at.real, at.imag) for record, at in zip(survey.records[::12], survey.sources[::12], strict=True)]
    receivers = [(first + index, at.real, at.imag) for index, at in enumerate(survey.receivers[:12])]
    return [crews.table(f"{shot_title},x,y", shots), crews.table(f"{receiver_title},x,y", receivers)]


@pytest.mark.parametrize(
    "titles", [(), ("Shot", "Geophone"), ("File", "station", 1001), ("Field record number", "Trace")]
)
def test_a_fixed_spread_needs_only_its_shots_and_its_receivers(tmp_path, titles):
    assert_places(saved(tmp_path, fixed_spread(*titles)), line())


def test_more_stations_than_channels_are_refused_until_the_shots_say_where_the_spread_starts(tmp_path):
    shots, stations = fixed_spread(receiver_title="station")
    paths = saved(tmp_path, [shots, stations + "13,512460,6123450\n"])
    with pytest.raises(InputError, match="`first station`"):
        assert_places(paths, line())
    saved(tmp_path, [shots.replace("\n", ",1\n").replace("y,1", "y,first station")])
    assert_places(paths, line())


def test_a_rolling_spread_steps_as_its_stations_do(tmp_path):
    survey = shoot(nodes((4, 1), (25, 0)), nodes((6, 1), (25, 0), 50), towed=True, origin=0)
    shots = crews.table("ffid,x,first station", [(101 + at, 25 * at, 1004 + 2 * at) for at in range(4)])
    assert_places(
        saved(tmp_path, [shots, crews.table("station,x", [(1000 + 2 * at, 25 * at) for at in range(12)])]), survey
    )


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (fixed_spread()[:1], "no table gives the positions of the receivers"),
        (fixed_spread()[1:], "no table says where each field record was shot"),
        ([fixed_spread()[0] + "101,5,5\n", fixed_spread()[1]], "lines 2 and 8: the same record has another"),
        ([fixed_spread()[0] + "107,,5\n"], "line 8: x is ''"),
        (["record,lon,lat\n1,5.1,59\n"], "degrees"),
        (["record,x,y\n101,5.1,59\n", "channel,x,y\n1,5.1001,59\n2,5.1002,59\n"], "look like degrees"),
        ([fixed_spread()[0].replace("y", "Nord"), fixed_spread()[1]], "has 'x' and no y"),
        ([fixed_spread()[0].replace("x,y", "y,x"), fixed_spread()[1]], "map units from the receivers"),
        (["a,b\n1,2\n"], "no titles that give a geometry"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_tables_that_could_misplace_a_trace_are_refused(tmp_path, texts, message):
    path = write(tmp_path / "raw.sgy", without_positions(line()))
    assert message in refusal(tmp_path, path, *options(saved(tmp_path, texts)))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("form", [0, 1, "traces", "relations", "stations"])
def test_damaged_geometry_gives_a_result_or_a_clear_error_in_bounded_memory(tmp_path, bare, form):
    texts, rng, outcomes = crews.sps(form) if form in (0, 1) else crews.tables(form), np.random.default_rng(1), set()
    pieces = ["", "9", "999999999", "-", ".", ",", '"', "\n", " ", "1e99", "nan", "X", "\0", "é", "\t"]
    for _ in range(60):
        damaged, which = list(texts), rng.integers(len(texts))
        for start in rng.integers(len(texts[which]), size=rng.integers(1, 4)):
            piece = pieces[rng.integers(len(pieces))]
            stop = start + rng.choice([0, len(piece), len(piece), 5, 10**4], p=[0.1, 0.4, 0.35, 0.1, 0.05])
            damaged[which] = damaged[which][:start] + piece + damaged[which][stop:]
        with memory_limited(300e6):
            outcomes.add("not possible" in run("info", bare, *options(saved(tmp_path, damaged))))
    assert outcomes == {True, False}


def test_the_memory_for_relations_is_a_few_times_their_text(tmp_path):
    sources, receivers, relations = crews.sps(1)
    first = relations.splitlines()[2]
    many = "".join(f"{first[:7]}{record:8}{first[15:]}\n" for record in range(1000, 101_000))
    paths = saved(tmp_path, [sources, receivers, relations + many], NAMES)
    tracemalloc.start()
    matched = read_geometry(paths)(numbers(crews.survey()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matched.found.all()
    assert peak < 8 * len(many)


def test_a_workflow_finds_its_geometry_beside_it_and_notices_a_change(tmp_path, on_threads):
    whole = with_event(line(shots=8))
    write(tmp_path / "raw.sgy", without_positions(whole[whole.records != 104]))
    shots = [(record, at.real, at.imag) for record, at in zip(whole.records[::12], whole.sources[::12], strict=True)]
    saved(tmp_path, [crews.table("record,x,y", shots), fixed_spread()[1]])
    (tmp_path / "w.yaml").write_text(
        "input: raw.sgy\noutput: out.sgy\ngeometry: t1.csv\nimport:\n  geometry: [t2.csv]\nsettings: {fmax: 8}\n"
    )
    assert "1 row with no trace" in run("run", tmp_path / "w.yaml")
    match(read(tmp_path / "out.sgy"), whole)
    saved(tmp_path, [crews.table("record,x,y", shots[1:])])
    with pytest.raises(InputError, match="--overwrite"):
        run("run", tmp_path / "w.yaml")


def test_an_elevation_in_another_unit_than_the_positions_is_converted(tmp_path):
    shots, receivers = fixed_spread()
    receivers = receivers.replace("\n", ",100\n").replace("x,y,100", "x (m),y (m),elevation (ft)")
    matched = read_geometry(saved(tmp_path, [shots, receivers]))(numbers(line()))
    np.testing.assert_allclose(matched.receivers.elevations, 30.48)
