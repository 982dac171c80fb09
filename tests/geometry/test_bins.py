import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seispipe import InputError
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions
from seispipe.geometry.targets.bin_grid import BinGrid, BinNumbers
from seispipe.geometry.targets.bins import Binning, offset_axes, own_grid
from seispipe.geometry.targets.offset_cells import OffsetClasses, OffsetTiles
from tests.formats.segy.files import ORIGIN, nodes


def survey(sources, receivers, towed=False, degrees=0):
    shot, channel = np.indices((len(sources), len(receivers))).reshape(2, -1)
    ends = sources[shot], receivers[channel] + towed * sources[shot]
    return Acquisition(Positions(*(ORIGIN + each * np.exp(1j * np.radians(degrees)) for each in ends)))


LAND = survey(nodes((4, 19), (240, 40), 20 + 20j), nodes((20, 5), (40, 200)), degrees=17)
SLANTED = survey((nodes((4, 1), (240, 0))[:, None] + (40 + 40j) * np.arange(19)).ravel(), nodes((38, 5), (40, 200)))
NODES = survey(nodes((14, 14), (50, 50)), nodes((4, 4), (200, 150), 10 + 10j))
STREAMERS = survey(nodes((30, 3), (50, 300)), nodes((40, 4), (-25, 100), -100 - 150j), towed=True)
LINE = survey(nodes((20, 1), (50, 0), 12.5), nodes((40, 1), (25, 0)))


def binned(acquisition, offsets, size=20 + 20j, **options):
    grid = own_grid(acquisition, size)
    return Binning(acquisition.frame, grid, "midpoints", offsets, offset_axes(grid), **options).traces(acquisition, 1e7)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0, 360), st.sampled_from([1, -1]), st.integers(1, 4), st.integers(1, 4), st.integers(-50, 5000))
def test_three_corners_give_back_any_grid(degrees, hand, inline_step, crossline_step, first):
    along = np.exp(1j * np.radians(degrees))
    rows, columns = np.indices((6, 9)).reshape(2, -1)
    centres = ORIGIN + along * (12.5 * columns + 25j * hand * rows)
    numbers = BinNumbers(first + inline_step * rows, 2001 + crossline_step * columns)
    corners = BinNumbers(*(each[[0, 8, 45]] for each in numbers))
    grid = BinGrid.through(corners, centres[[0, 8, 45]]).with_size(12.5 + 25j, corners)
    np.testing.assert_array_equal(grid.numbers(*grid.bins_of(centres + 6 * along)), numbers)
    np.testing.assert_allclose(grid.at(numbers), centres, rtol=0, atol=1e-6)
    assert BinGrid.from_json(grid.to_json()) == grid


def test_a_grid_has_no_bins_that_its_points_do_not_lie_on():
    corners = BinNumbers(np.array([1, 1, 40]), np.array([1, 40, 1]))
    grid = BinGrid.through(corners, np.array([0, 780, 780j]))
    assert [bool(grid.with_size(size, corners)) for size in (20 + 20j, 60 + 20j, 40 + 40j, 25 + 25j)] == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("acquisition", "size"),
    [(LAND, 480 + 400j), (SLANTED, 480 + 400j), (NODES, 400 + 300j), (STREAMERS, 100), (LINE, 100)],
    ids=["orthogonal", "slanted", "nodes", "streamers", "line"],
)
def test_natural_tiles_are_twice_the_intervals_with_a_corner_at_zero_offset(acquisition, size):
    assert OffsetTiles.natural(acquisition, acquisition.frame.direction, 10 + 10j) == OffsetTiles(size, size / 2)


def test_an_orthogonal_survey_covers_each_natural_tile_once():
    grid, tiles = own_grid(LAND, 20 + 20j), OffsetTiles.natural(LAND, LAND.frame.direction, 20 + 20j)
    cells = Binning(LAND.frame, grid, "midpoints", tiles, offset_axes(grid)).cells_of(LAND.traces)
    keys = np.column_stack([*grid.bins_of(LAND.traces.in_frame(LAND.frame).midpoints), tiles.numbers(cells)])
    assert len(np.unique(keys, axis=0)) == len(keys)


def test_one_source_line_gives_no_tile_size():
    swath = survey(nodes((1, 19), (240, 40), 400 + 20j), nodes((20, 5), (40, 200)))
    with pytest.raises(InputError, match="--offset-bins"):
        OffsetTiles.natural(swath, swath.frame.direction, 20 + 20j)


@pytest.mark.parametrize("centre", [0j, 200 + 150j])
def test_tiles_are_numbered_outwards_and_each_has_its_own_number(centre):
    tiles, cells = OffsetTiles(400 + 300j, centre), nodes((8, 8), (1, 1), -4 - 4j)
    numbers = tiles.numbers(cells + tiles.cells(np.array([1 + 1j])))
    assert sorted(numbers) == list(range(1, 65))
    assert set(numbers[np.maximum(abs(cells.real + 0.5), abs(cells.imag + 0.5)) < 1]) == {1, 2, 3, 4}


def test_no_tile_lies_beyond_the_recorded_offsets_and_no_recorded_bin_is_lost():
    near = Acquisition(LAND.traces[LAND.traces.distances < 600])
    tiles = OffsetTiles(480 + 400j, 240 + 200j)
    made, extrapolated = binned(near, tiles), binned(near, tiles, extrapolates=True)
    assert np.quantile(made.positions.distances, 0.99) < 640 < np.quantile(extrapolated.positions.distances, 0.8)
    assert (
        np.abs(np.unique(near.traces.midpoints)[:, None] - np.unique(made.positions.midpoints)).min(axis=1).max() < 15
    )


def test_classes_lie_at_their_middle_offsets_and_azimuths():
    made = binned(LAND, OffsetClasses(150, 4))
    number, offsets = made.numbers["tile"] - 1, made.positions.offsets / LAND.frame.direction
    expected = 150 * (number // 4 + 0.5) * np.exp(1j * np.pi / 4 * (number % 4))
    np.testing.assert_allclose(offsets**2, expected**2, atol=1e-3)
    assert number.max() > 16


def test_classes_behind_a_boat_point_astern():
    assert (binned(STREAMERS, OffsetClasses(100), 25 + 50j).positions.offsets.real < 0).all()
