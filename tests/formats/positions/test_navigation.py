"""P1/90 and SEG-P1, written here from the standards' columns."""

import numpy as np
import pytest

from seispipe import InputError
from seispipe.formats.positions.reading import read_positions
from tests.formats.positions import crews
from tests.formats.positions.test_geometry import assert_places, options, saved
from tests.formats.segy.commands import import_and_export, refusal, run, without_positions
from tests.formats.segy.files import ORIGIN, assert_same, line, nodes, shoot, write
from tests.formats.segy.test_bad_traces import memory_limited

GROUPS, STREAMERS = 7, 2
POINTS = ORIGIN + (12.5 + 20.3j) * np.arange(6)


def angles(point, seconds, unit=1):
    """The latitude and the longitude of a map position, on a sphere."""
    metres = unit * (point - ORIGIN)
    north, east = 55 + metres.imag / 111_195, 3 + metres.real / 111_195 / np.cos(np.radians(55))
    parts = [(int(angle), int(angle % 1 * 60), angle * 3600 % 60) for angle in (north, east)]
    return "{:2}{:02}{}N{:3}{:02}{}E".format(*(each for d, m, s in parts for each in (d, m, seconds(s))))


def sail_line(first=0j, seed=0):
    """Two streamers that feather, so that each shot's groups have positions of their own."""
    spread = nodes((STREAMERS, GROUPS), (50, 12.5)) * 1j + 40
    survey = shoot(nodes((4, 1), (25, 0), first), spread.imag * 1j - spread.real, towed=True, seed=seed)
    survey.receivers = np.round(survey.receivers + 0.3j * (survey.records - 100), 1)
    return survey


def p190(survey, name="L1", restart=False, hour=10, unit="1Metres", first_shot=101, scale=1, form="9.1f"):
    text = f"H0100{'Survey area':<27}Test, block 9\nH2000{'Grid units':<27}{unit}\n"
    for at, record in enumerate(np.unique(survey.records)):
        shot = survey[survey.records == record]
        for letter, point in (("V", shot.sources[0] - 90), ("S", shot.sources[0]), ("T", shot.receivers[-1] + 70)):
            place = f"{angles(point, lambda s: f'{s:05.2f}')}{scale * point.real:{form}}{scale * point.imag:{form}}"
            text += f"{letter}{name:<15}11 {first_shot + at:6}{place}{1234.5:6.1f}123{hour:02}10{10 * at:02}\n"
        for streamer, points in enumerate(shot.receivers.reshape(STREAMERS, -1)):
            numbers = 1 + np.arange(GROUPS) + (0 if restart else streamer * GROUPS)
            groups = [
                f"{number:4}{scale * point.real:{form}}{scale * point.imag:{form}}{7.5:4.1f}"
                for number, point in zip(numbers, points, strict=True)
            ]
            text += "".join(
                f"R{''.join(groups[first : first + 3]):<78}{1 + streamer}\n" for first in range(0, GROUPS, 3)
            )
    return text


def through(folder, survey, *texts):
    path = write(folder / "raw.sgy", without_positions(survey), scalar=0)
    return import_and_export(folder, path, *options(saved(folder, texts, ("a.p190", "b.p190"))))


@pytest.mark.parametrize("channels_restart", [False, True])
@pytest.mark.parametrize("groups_restart", [False, True])
def test_p190_places_each_trace_however_the_streamers_are_numbered(tmp_path, groups_restart, channels_restart):
    survey = sail_line()
    survey.channels = (survey.channels - 1) % GROUPS + 1 if channels_restart else survey.channels
    _, back = through(tmp_path, survey, p190(survey, restart=groups_restart))
    assert_same(back, survey)
    assert [set(back.fields[byte] / -back.fields[69]) for byte in (41, 61)] == [{-7.5}, {1234.5}]
    np.testing.assert_array_equal(back.fields[17], back.records)
    assert not back.fields[233].any()


def test_a_streamer_that_lacks_a_channel_does_not_shift_the_others(tmp_path):
    survey = sail_line()
    text, survey.channels = p190(survey), (survey.channels - 1) % GROUPS + 1
    said, back = through(tmp_path, survey[1:], text)
    assert_same(back, survey[np.r_[1:GROUPS, GROUPS + 1 : len(survey)]])
    assert "Left out 1 live trace" in said
    with pytest.raises(InputError, match="the channels of one"):
        through(tmp_path, survey[np.arange(len(survey)) // GROUPS % 2 == 1], text)


def test_auxiliary_traces_are_not_counted_among_the_streamers(tmp_path):
    survey = sail_line()
    text, survey.channels = p190(survey), (survey.channels - 1) % GROUPS + 1
    with_time_break = survey[np.r_[0, 0 : len(survey)]].having({(29, "h"): np.r_[4, np.ones(len(survey))]})
    assert_same(through(tmp_path, with_time_break, text)[1], survey)


def test_source_points_come_before_field_records_that_also_fit(tmp_path):
    survey = sail_line()
    survey = survey.having({(17, "i"): survey.records + 1})
    assert_same(through(tmp_path, survey, p190(survey, first_shot=102))[1], survey)


def test_sail_lines_with_the_same_shot_numbers_are_told_apart_by_time(tmp_path):
    first, second = sail_line(), sail_line(100j, seed=1)
    texts = p190(first), p190(second, "L2", hour=16)
    with pytest.raises(InputError, match=r"a.p190, line 4 and .*b.p190, line 4 both have shot 101"):
        through(tmp_path, second, *texts)
    second = second.having({(159, "h"): 123, (161, "h"): 16, (163, "h"): 10, (165, "h"): 18})
    assert_same(through(tmp_path, second, *texts)[1], second)
    assert_same(through(tmp_path, first, texts[0] + texts[0])[1], first)


@pytest.mark.parametrize(
    "change",
    [
        lambda survey: p190(survey).replace("\n", "\r\n") + "EOF\r\n",
        lambda survey: p190(survey).split("\n", 2)[2],
        lambda survey: p190(survey, scale=10, form="9.0f"),
    ],
    ids=["Windows", "no header", "implied decimal"],
)
def test_p190_reads_however_it_was_written(tmp_path, change):
    assert_places(saved(tmp_path, [change(sail_line())]), sail_line())


def test_p190_gives_its_unit_and_its_shots_as_targets(tmp_path):
    (path,) = saved(tmp_path, [p190(sail_line(), unit=f"2{'US survey feet':<24}0.304800609601")])
    listed = read_positions(path, "source")
    np.testing.assert_array_equal(listed.points, np.unique(sail_line().sources))
    assert listed.unit == 0.3048
    with pytest.raises(InputError, match="P1/90 with no receiver record"):
        read_positions(path, "receiver")


def segp1(points, header, scale, unit=None, first=101, form="8.0f"):
    """Without a `unit`, the latitudes and longitudes are blank."""
    rows = [
        f" {'SL-7':<16}{first + at:8} {angles(point, lambda s: f'{100 * s:04.0f}', unit) if unit else '':19}"
        f"{scale * point.real:{form}}{scale * point.imag:{form}}  125\n"
        for at, point in enumerate(points)
    ]
    return header + "".join(rows)


FREE_TEXT = (
    "H  Shot points\n" + "Client: Acme, 2D\n" * 18 + " <--line name--><point >R<--lat--><--long--><east  ><north >\n"
)


@pytest.mark.parametrize(
    ("text", "unit", "is_sure"),
    [
        (segp1(POINTS, FREE_TEXT, 10, unit=1), 1, True),
        (segp1(POINTS, "H Coordinates in metres\n", 10, unit=1), 1, True),
        (segp1(POINTS, "", 10, unit=0.3048), 0.3048, True),
        (segp1(POINTS, "H01 Elevations in feet\nH02 Map positions in decimetres\n", 10), 1, True),
        (segp1(POINTS, "H Grid: tenths of feet\n", 10), 0.3048, True),
        (segp1(POINTS, "H\n", 10), None, False),
    ],
    ids=["by angles", "angles before words", "feet by angles", "by words", "tenths of feet", "by size"],
)
def test_segp1_finds_the_unit_of_its_whole_numbers(tmp_path, text, unit, is_sure):
    listed = read_positions(saved(tmp_path, [text])[0], "source")
    np.testing.assert_allclose(listed.points, POINTS, rtol=0, atol=1e-6)
    assert (listed.unit, not listed.warnings) == (unit, is_sure)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (segp1(POINTS, "H\n", 10, 1).replace("     103 5", "    103 5"), "line 4: this is no SEG-P1 record"),
        (segp1(POINTS, "H\n", 10, 1).replace("     101 5", "    101 5"), "line 2: this is no SEG-P1 record"),
        (segp1(POINTS, "H\n", 10, 1).replace(" SL-7", "SL-7"), "line 2: this is no SEG-P1 record"),
        ("".join(row[:45] + "\n" for row in segp1(POINTS, "", 10, 1).splitlines()), "only latitudes and longitudes"),
        (p190(sail_line()).replace("512365.0", "5123x5.0"), "this is no P1/90 source record. Its easting"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_file_is_refused_under_its_formats_name(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_positions(saved(tmp_path, [text])[0], "source")


def test_segp1_stands_for_a_table_of_shots_or_of_stations(tmp_path):
    survey = line()
    shots, stations = segp1(survey.sources[::12], "H\n", 10, 1), segp1(survey.receivers[:12], "H\n", 10, 1, first=1)
    receivers = crews.table(
        "channel,x,y", [(1 + at, point.real, point.imag) for at, point in enumerate(survey.receivers[:12])]
    )
    log = crews.table(
        "record,x,y", [(101 + at, point.real, point.imag) for at, point in enumerate(survey.sources[::12])]
    )
    assert_places(saved(tmp_path, [shots, receivers], ["a.sp1", "b.csv"]), survey)
    assert_places(saved(tmp_path, [stations, log], ["a.sp1", "b.csv"]), survey)
    assert_places(saved(tmp_path, [shots, stations], ["a.sp1", "a_receivers.sp1"]), survey)


def test_navigation_of_another_line_is_refused(tmp_path):
    path = write(tmp_path / "raw.sgy", without_positions(sail_line()))
    assert "No trace of" in refusal(tmp_path, path, *options(saved(tmp_path, [p190(sail_line(), first_shot=900)])))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("text", [p190(sail_line()), segp1(POINTS, FREE_TEXT, 10, 1)], ids=["P1/90", "SEG-P1"])
def test_damaged_navigation_gives_a_result_or_a_clear_error(tmp_path, text):
    path, rng = write(tmp_path / "raw.sgy", without_positions(sail_line())), np.random.default_rng(0)
    receivers = crews.table(
        "channel,x,y", [(1 + at, ORIGIN.real + at, ORIGIN.imag) for at in range(GROUPS * STREAMERS)]
    )
    pieces, outcomes = ["", "9", "999999999", "-", ".", ",", "\n", " ", "1e99", "nan", "R", "é", "\t"], set()
    for _ in range(60):
        damaged = text
        for start in rng.integers(len(text), size=rng.integers(1, 4)):
            piece = pieces[rng.integers(len(pieces))]
            damaged = damaged[:start] + piece + damaged[start + rng.choice([0, len(piece), len(piece), 5, 10**4]) :]
        with memory_limited(300e6):
            given = saved(tmp_path, [damaged] if "\nR" in text else [damaged, receivers])
            outcomes.add("not possible" in run("info", path, *options(given)))
    assert outcomes == {True, False}
