"""Lines of stations and carpets are told apart, so that only what the crew missed is filled."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seispipe.geometry.table.lines import Parallel
from seispipe.geometry.table.pattern import Pattern
from tests.formats.segy.files import ORIGIN, imported, nodes, shoot, write

STEP = 25.0


def laid_out(interval, lines, count, skid, loss, seed):
    """The stations and the lost pegs of lines `interval` stations apart. A line keeps its ends."""
    random = np.random.default_rng(seed)
    pegs = nodes((lines, count), (interval * STEP, STEP))
    stations = pegs + STEP * random.uniform(-1, 1, (len(pegs), 2)) @ [skid, 0.08j]
    lost = (random.random(len(pegs)) < loss) & (pegs.imag > 0) & (pegs.imag < pegs.imag.max())
    turn = np.exp(1j * random.uniform(0, np.pi))
    return stations[~lost] * turn, pegs[lost] * turn


@settings(max_examples=300)
@given(
    interval=st.sampled_from([1, 1.5, 2, 2.25, 2.5, 2.75, 3, 3.5, 4, 5, 6, 8, 12]),
    lines=st.integers(3, 9),
    count=st.integers(10, 30),
    skid=st.floats(0, 0.2),
    loss=st.floats(0, 0.2),
    seed=st.integers(0, 1000),
)
def test_the_gaps_are_the_lost_stations_at_any_line_interval(interval, lines, count, skid, loss, seed):
    stations, lost = laid_out(interval, lines, count, skid, loss, seed)
    gaps = Pattern(ORIGIN + stations).gaps() - ORIGIN
    assert len(gaps) == len(lost)
    assert all(np.abs(gaps - peg).min() < STEP / 2 for peg in lost)


@pytest.mark.parametrize("interval", [2.5, 3, 4, 5])
@pytest.mark.parametrize("kind", ["Sources", "Receivers"])
def test_a_few_long_skids_do_not_turn_lines_into_a_carpet_or_a_fine_grid(tmp_path, interval, kind):
    stations = nodes((6, 14), (interval * STEP, STEP))
    stations[[17, 45, 60]] += interval * STEP / round(interval)
    lines, others = np.delete(stations, [3, 20, 33, 50, 51, 75]), nodes((4, 3), (interval * 40, 160), -7 + 9j)
    survey = shoot(*((lines, others) if kind == "Sources" else (others, lines)), samples=2)
    (said,) = (row for row in imported(write(tmp_path / "a.sgy", survey)).lines() if row.startswith(kind))
    assert "along 6 lines, every 25 m" in said


def test_staggered_lines_get_no_shots_between_their_own(tmp_path):
    sources = nodes((2, 16), (300, STEP)) + np.repeat([0, 0.5j * STEP], 16)
    survey = shoot(np.delete(sources, [3, 4, 9, 20, 22, 27]), nodes((4, 3), (100, 200)), samples=2)
    assert "26 recorded, 6 missing" in " ".join(imported(write(tmp_path / "a.sgy", survey)).lines())


@pytest.mark.parametrize("seed", range(10))
def test_a_sparse_carpet_stays_a_carpet(seed):
    pegs = nodes((12, 12), (STEP, STEP))
    assert Pattern(pegs[np.random.default_rng(seed).random(len(pegs)) < 0.3]).carpet


@pytest.mark.parametrize("count", range(1, 7))
def test_the_course_of_a_short_line_is_the_median_of_its_mirrored_stations(count):
    line = np.arange(count) + 1j * np.random.default_rng(count).random(count)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(line.imag, 2, "reflect"), 5)
    np.testing.assert_array_equal(Parallel(1, [line]).courses[0].imag, np.median(windows, axis=1))
