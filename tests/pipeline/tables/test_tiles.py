"""A survey in overlapping tiles."""

import numpy as np
import pytest

import seispipe
from benchmarks.common import snr
from seispipe.formats.table import traces as table_format
from seispipe.formats.table import writer
from seispipe.pipeline.status import read_status
from seispipe.pipeline.tables import cutting
from seispipe.pipeline.tables.low_rank import TableFit
from seispipe.synthetic.survey import SyntheticSurvey
from tests.formats.segy.files import nodes
from tests.pipeline.tables.surveys import QUICK, TIME, columns, earth, positions_of, shot, table

pytestmark = pytest.mark.slow

WHOLE = shot(nodes((4, 12), (120, 40), 20), nodes((12, 4), (40, 120)) + np.random.default_rng(0).uniform(-6, 6, 48))
LOST = np.isin(WHOLE.records, (6, 15, 20, 31, 41))
BURSTS = [300, 1000, 1700]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """Four tiles, and several blocks to read and to write."""
    monkeypatch.setattr(cutting, "TILE_TRACES", 520)
    monkeypatch.setattr(table_format, "BLOCK_BYTES", 700 * 4 * len(TIME))
    monkeypatch.setattr(writer, "CHUNK_BYTES", 150 * 4 * len(TIME))


@pytest.fixture
def spoiled():
    kept = WHOLE[np.random.default_rng(0).permutation(np.flatnonzero(~LOST))]
    kept.samples[BURSTS] += 3 * np.random.default_rng(0).normal(size=(3, len(TIME))).astype(np.float32)
    return kept


def test_tiles_do_as_well_as_the_whole_survey_and_alter_only_the_bursts(spoiled, tmp_path):
    scores = {}
    for tile in ("off", "auto"):
        result = seispipe.reconstruct(table(spoiled), store=tmp_path / tile, tile=tile, **QUICK).load()
        truth, made, new = (
            earth(*positions_of(result).view(complex).T),
            result.amplitude.values,
            ~result.recorded.values,
        )
        assert np.flatnonzero(result.repaired).tolist() == BURSTS
        np.testing.assert_array_equal(np.delete(made[~new], BURSTS, 0), np.delete(spoiled.samples, BURSTS, 0))
        scores[tile] = snr(truth[new], made[new]), snr(truth[BURSTS], made[BURSTS])
        assert result.attrs["estimated_snr"] == pytest.approx(scores[tile][0], abs=6)
    assert "The fit used 4 overlapping tiles of midpoints." in read_status(str(tmp_path / "auto")).log.corrections
    assert min(scores["auto"]) > 20
    assert scores["auto"][0] > scores["off"][0] - 1


def test_a_run_that_is_cut_short_solves_only_the_tiles_that_were_left(spoiled, tmp_path, monkeypatch):
    given, asked = {"targets": columns(WHOLE.sources, WHOLE.receivers)[LOST], **QUICK}, []

    def all_but_the_last_at_first(fit, number, team, solve=TableFit.solve):
        asked.append(tile := number // len(fit.batches))
        if tile == 3 and asked.count(3) == 1:
            raise MemoryError
        solve(fit, number, team)

    expected = seispipe.reconstruct(table(spoiled), **given)
    monkeypatch.setattr(TableFit, "solve", all_but_the_last_at_first)
    with pytest.raises(MemoryError):
        seispipe.reconstruct(table(spoiled), store=tmp_path / "a.zarr", **given)
    done, total = read_status(str(tmp_path / "a.zarr")).stages["solve"]
    assert 0 < done < total
    resumed = seispipe.reconstruct(table(spoiled), store=tmp_path / "a.zarr", **given)
    np.testing.assert_array_equal(resumed.amplitude, expected.amplitude)
    assert min(asked.count(tile) for tile in range(3)) < asked.count(3)


def test_a_given_width_sets_the_tiles_but_leaves_each_enough_traces(spoiled, tmp_path):
    seispipe.reconstruct(table(spoiled), store=tmp_path / "a.zarr", tile=1, **QUICK)
    assert "The fit used 2 overlapping tiles of midpoints." in read_status(str(tmp_path / "a.zarr")).log.corrections


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"keep": "factors"}, "those of the whole survey"),
        ({"sigma": 3}, "budget of a whole slice"),
        ({}, "lies on a grid"),
    ],
)
def test_a_width_is_refused_where_there_can_be_no_tiles(given, message, tmp_path):
    with pytest.raises(seispipe.InputError, match=message):
        seispipe.reconstruct(
            SyntheticSurvey((4, 4), (4, 4), 16).dataset(), store=tmp_path / "a.zarr", tile=500, **given
        )
