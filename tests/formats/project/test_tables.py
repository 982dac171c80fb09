"""A project's velocities, mute and grid, as people save them."""

import numpy as np
import pytest

from seispipe import InputError
from seispipe.formats.project.grids import read_grid
from seispipe.formats.project.mutes import read_mute
from seispipe.formats.project.velocities import read_velocities
from seispipe.geometry.units import FOOT

PICKS = [[0, 0.5, 1.25], [1524, 1828.8, 3048]]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.txt").write_bytes(text.encode(encoding))
        return str(tmp_path / "table.txt")

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,velocity\n0,1524\n0.5,1828.8\n1.25,3048\n", "utf-8"),
        ("TWT (ms);Vrms (m/s)\r\n0;1.524\r\n500;1.828,8\r\n1250;3.048\r\n", "utf-16"),
        ("Picked by Zoë\n\nt0 [s]   RMS velocity [ft/s]\n1.25 10000\n0 5000\n0.5 6000\n", "cp1252"),
        ("time_ms\tvel_km_s\tnote\n0\t1.524\tsea\n500\t1.8288\t\n1250\t3.048\tsalt\n", "utf-8-sig"),
        ("Time,Velocity\nms,m/s\n0,1524\n500,1828.8\n1250,3048\n", "utf-8"),
        ("# T V\n0 1524\n500 1828.8\n1250 3048", "utf-8"),
        ("cdp,time,vnmo (m/ms)\n7,0,1.524\n,0.5,1.8288\n,1.25,3.048\n", "utf-8"),
    ],
)
def test_velocities_read_the_same_however_they_were_saved(saved, text, encoding):
    table = read_velocities(saved(text, encoding), 1.0)
    np.testing.assert_allclose(table.functions, [PICKS])
    assert not table.places


@pytest.mark.parametrize(
    ("titles", "names"),
    [
        ("CDP_X,CDP_Y", "x y"),
        ("Easting,Northing", "x y"),
        ("In-line,X-Line", "inline crossline"),
        ("IL,XL", "inline crossline"),
    ],
)
def test_each_place_gets_its_own_function(saved, titles, names):
    rows = "20,5,0,1600\n10,5,0,1500\n10,5,1,2500\n20,5,1,2600\n"
    table = read_velocities(saved(f"{titles},time,velocity\n{rows}"), 1.0)
    assert {name: list(values) for name, values in table.places.items()} == dict(
        zip(names.split(), ([10, 20], [5, 5]), strict=True)
    )
    np.testing.assert_array_equal(table.functions, [[[0, 1], [1500, 2500]], [[0, 1], [1600, 2600]]])


def test_a_survey_in_feet_takes_feet_a_second_and_doubts_what_may_be_metres(saved):
    np.testing.assert_allclose(read_velocities(saved("time,velocity\n0,5000\n"), FOOT).functions[0][1], 1524)
    with pytest.raises(InputError, match="unit is in doubt"):
        read_velocities(saved("time,velocity\n0,1524\n"), FOOT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,velocity\n", "no rows"),
        ("0,1500\n1,2000\n", "no titles time and velocity"),
        ("time,interval velocity\n0,1500\n", "RMS velocities"),
        ("depth,velocity\n0,1500\n", "no titles"),
        ("time,velocity\n0,5000\n1,9000\n", "unit is in doubt"),
        ("time,velocity (km/s)\n0,1500\n", "unit is in doubt"),
        ("time,velocity (m/s)\n0,1.5\n", "unit is in doubt"),
        ("time (s),velocity\n0,1500\n800,2000\n", "unit is in doubt"),
        ("time (ms),velocity\n0,1500\n1.5,2000\n", "unit is in doubt"),
        ("time,velocity\n0,1500\n60,2000\n", "unit is in doubt"),
        ("time\tvelocity\n0\t1,500\n500\t1,800\n1,250\t2,400\n", "line 4.*could be either"),
        ("time,velocity\n0,1500\n1,0\n", "line 3.*not above 0"),
        ("time,velocity\n0,1500\n1,#N/A\n", "line 3"),
        ("time,velocity\n1,1500\n1,1600\n", "lines 2 and 3"),
        ("station,time,velocity\n1,0,1500\n1,1,2000\n2,0.1,1600\n2,1.1,2100\n", "'station' names no place"),
        ("inline,time,velocity\n1,0,1500\n1,1,2000\n2,0.1,1600\n2,1.1,2100\n", "'inline' names no place"),
    ],
)
def test_velocities_that_could_be_misread_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_velocities(saved(text), 1.0)


def test_a_mute_is_linear_between_its_rows_and_level_beyond_them(saved):
    mute = read_mute(saved("Offset (ft);Time (ms)\n-1000;400\n0;100\n1000;400\n"))
    tops = mute.tops(FOOT * np.array([0, 500, 1000, 9000]), 0.02 + 0.004 * np.arange(200))
    np.testing.assert_array_equal(tops, [20, 58, 95, 95])


def test_a_mute_with_two_times_at_one_offset_is_refused(saved):
    with pytest.raises(InputError, match="lines 2 and 4"):
        read_mute(saved("offset,time\n-500,0.3\n0,0\n500,0.4\n"))


def test_a_grid_may_state_its_unit(saved):
    grid = read_grid(saved("il xl x(ft) y(ft)\n5 10 0 0\n5 20 1000 0\n9 10 0 -400\n"), 1.0).grid
    assert (grid.crossline_step, grid.inline_step) == pytest.approx((100 * FOOT, -100j * FOOT))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,1,0,0\n1,9,160,0\n", "along one line"),
        ("1,1,0,0\n5,5,80,80\n9,9,160,160\n", "along one line"),
        ("1,1,0,0\n1,9,160,0\n9,1,0,160\n9,9,170,160\n", "no regular grid"),
        ("1,1,0,0\n1,9,160,0\n9,1,160,160\n", "off a right angle"),
        ("1,1,0,0\n1,9.5,160,0\n9,1,0,160\n", "no whole number"),
    ],
)
def test_a_grid_that_is_none_is_refused(saved, rows, message):
    with pytest.raises(InputError, match=message):
        read_grid(saved(f"inline,crossline,x,y\n{rows}"))
