"""The inferred grid is the one that the crew pegged out."""

import numpy as np
import pytest

from seispipe.geometry.grid import Grid
from seispipe.geometry.infer.fit import AxisRequest, GridRequest, infer_grid
from seispipe.geometry.infer.wild import find_wild
from tests.formats.segy.files import nodes, on_map

# Sources, receivers, whether the receivers follow the source, and the spacings of source x, y and receiver x, y.
LAYOUTS = {
    "line": (nodes((40, 1), (50, 0), 12.5), nodes((80, 1), (25, 0)), False, (50, 0, 25, 0)),
    "line shot from beside": (nodes((40, 1), (25, 0), 60j), nodes((48, 1), (25, 0)), False, (25, 0, 25, 0)),
    "areal": (nodes((9, 8), (37.5, 37.5), 7 + 12.5j), nodes((14, 12), (25, 25)), False, (37.5, 37.5, 25, 25)),
    "orthogonal": (nodes((5, 24), (240, 60), 15 + 30j), nodes((50, 5), (30, 180)), False, (240, 60, 30, 180)),
    "cross spread": (nodes((1, 30), (0, 50), 310 - 725j), nodes((30, 1), (25, 0)), False, (0, 50, 25, 0)),
    "streamer": (nodes((120, 1), (25, 0)), nodes((48, 1), (25, 0), -1337), True, (25, 0, 25, 0)),
    "streamer between stations": (nodes((80, 1), (37.5, 0)), nodes((48, 1), (25, 0), 150), True, (37.5, 0, 12.5, 0)),
    "four streamers": (nodes((30, 3), (50, 400)), nodes((24, 4), (25, 100), 150 - 150j), True, (50, 400, 25, 100)),
}


def surveyed(layout, bearing, error, share=0.5):
    """Each trace's pegs, and its positions as surveyed, for a random share of the shots."""
    sources, receivers, towed, _ = LAYOUTS[layout]
    rng = np.random.default_rng(int(bearing))
    sources = sources[np.r_[True, rng.random(len(sources) - 2) < share, True]]
    shot, channel = np.indices((len(sources), len(receivers))).reshape(2, -1)
    off = [rng.uniform(-error, error, (len(points), 2)) @ [1, 1j] for points in (sources, receivers)]
    pegs = sources[shot], receivers[channel] + towed * sources[shot]
    found = pegs[0] + off[0][shot], pegs[1] + (off[0][shot] if towed else off[1][channel])
    return [on_map(points, bearing) for points in pegs], [on_map(points, bearing) for points in found]


@pytest.mark.parametrize(("bearing", "error"), [(90, 0), (61.7, 0), (118.2, 4), (253, 3)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_trace_goes_to_its_peg_with_half_the_shots_missing(layout, bearing, error):
    pegs, found = surveyed(layout, bearing, error)
    assert not np.any(find_wild(*found))
    grid = infer_grid(*found, 1.0, GridRequest())
    assert [lattice.spacing for lattice in grid.lattices] == pytest.approx(LAYOUTS[layout][3], rel=0.005)
    assert grid.frame.bearing == pytest.approx(bearing % 180, abs=0.3)
    sx, sy, rx, ry = grid.place(*found)
    assert np.abs(grid.source_node(sx, sy) - pegs[0]).max() < 0.02 + error
    assert np.abs(grid.receiver_node(rx, ry) - pegs[1]).max() < 0.02 + error
    assert tuple(np.ptp([sx, sy, rx, ry], axis=1) + 1) == grid.shape


def fit(sources, receivers, request=None):
    shot, channel = np.indices((len(sources), len(receivers))).reshape(2, -1)
    return infer_grid(np.asarray(sources, complex)[shot], receivers[channel], 1.0, request or GridRequest())


@pytest.mark.parametrize(
    ("stations", "spacing"),
    [
        ([0, 2, 4, 6, 8, 10], 50),
        ([0, 2, 4, 7, 9, 11], 25),
        ([0, 3, 5, 8], 25),
        ([0, 7], 175),
        ([0, 1, 2, 3, 4, 200, 201, 202, 203], 25),
        ([0, 1, 2, 3, 4.3, *range(5, 24)], 25),
        ([0, 0.02, 2, 2.03, 4, 3.98, 6, 6.01], 50),
    ],
    ids=["every other", "one odd step", "no neighbours", "two shots", "two patches", "one skidded", "each fired twice"],
)
def test_the_source_spacing_is_the_coarsest_that_the_shots_keep_to(stations, spacing):
    assert fit(25.0 * np.array(stations), nodes((48, 1), (25, 0))).x.sources.spacing == spacing


def test_nine_shots_in_ten_may_be_missing():
    grid = infer_grid(*surveyed("streamer", 80, 1, share=0.1)[1], 1.0, GridRequest())
    assert (grid.x.sources.spacing, grid.x.sources.count) == (25, 120)


def test_the_bearing_of_a_long_narrow_swath_is_found_finely_enough_to_keep_its_rows():
    rng = np.random.default_rng(0)
    receivers = nodes((1200, 3), (25, 50)) + rng.uniform(-3, 3, (3600, 2)) @ [1, 1j]
    grid = fit(on_map(nodes((8, 2), (3000, 50), 25j), 57.37), on_map(receivers, 57.37))
    assert grid.shape == (8, 2, 1200, 3)


def test_a_grid_that_runs_east_and_north_keeps_the_maps_coordinates():
    grid = fit(nodes((3, 3), (50, 50), 1010 + 2010j), nodes((5, 4), (20, 20), 1000 + 2000j))
    assert [lattice.first for lattice in grid.lattices] == pytest.approx([1010, 2010, 1000, 2000])
    assert Grid.from_json(grid.to_json()) == grid


def test_sources_off_their_pegs_are_put_back_on_the_receiver_stations_that_they_share():
    rng = np.random.default_rng(1)
    grid = fit(nodes((20, 1), (50, 0)) + rng.normal(0, 2, 20), nodes((40, 1), (25, 0)) + rng.normal(0, 2, 40))
    np.testing.assert_allclose(grid.x.sources.positions, grid.x.receivers.positions[::2])


@pytest.mark.parametrize(
    ("wish", "expected"),
    [
        (AxisRequest(25), np.arange(110, 311, 25)),
        (AxisRequest(span=(0, 420)), np.arange(10, 411, 50)),
        (AxisRequest(span=(150, 270)), [160, 210, 260]),
        (AxisRequest(20, (50, 350)), np.arange(50, 351, 20)),
    ],
)
def test_the_user_can_ask_for_a_finer_wider_or_narrower_grid(wish, expected):
    grid = fit(nodes((5, 1), (50, 0), 110), nodes((20, 1), (25, 0)), GridRequest(sources=(wish, AxisRequest())))
    np.testing.assert_allclose(grid.x.sources.positions, expected)


def test_a_given_origin_and_bearing_set_the_grid_coordinates():
    points = (on_map(at, 200, 7000 + 9000j) for at in (nodes((3, 4), (50, 50), 30 + 10j), nodes((6, 5), (20, 20))))
    grid = fit(*points, GridRequest(7000 + 9000j, 200))
    assert grid.shape == (3, 4, 6, 5)
    assert [lattice.first for lattice in grid.lattices] == pytest.approx([30, 10, 0, 0], abs=0.01)
