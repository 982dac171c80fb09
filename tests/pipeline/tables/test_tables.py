"""Trace tables through `seispipe.reconstruct`."""

import numpy as np
import pytest
import xarray as xr

import seispipe
from benchmarks.common import snr
from seispipe.execution.cluster.client import open_cluster
from seispipe.pipeline.tables.low_rank import TableFit
from seispipe.qc.report import write_report
from tests.formats.segy.files import ORIGIN, nodes
from tests.pipeline.tables.surveys import NAMES, QUICK, TIME, columns, earth, land, positions_of, shot, table

WHOLE = land()
LOST = np.isin(WHOLE.records, (6, 14))
KEPT, TARGETS = WHOLE[~LOST], columns(WHOLE.sources, WHOLE.receivers)[LOST]


@pytest.fixture(scope="module")
def asked():
    return seispipe.reconstruct(table(KEPT), targets=TARGETS, **QUICK)


def test_targets_come_back_in_their_order_and_near_the_truth(asked):
    np.testing.assert_array_equal(positions_of(asked), TARGETS)
    assert snr(WHOLE.samples[LOST], asked.amplitude.values) > 20
    assert not asked.recorded.any()


def test_with_no_target_only_gaps_and_dead_channels_are_filled_and_bursts_are_repaired(tmp_path):
    spoiled = KEPT[np.arange(len(KEPT)) != 102]
    spoiled.samples[40] = 0
    spoiled.samples[300] += 3 * np.random.default_rng(0).normal(size=len(TIME)).astype(np.float32)
    result = seispipe.reconstruct(table(spoiled), store=tmp_path / "a.zarr", **QUICK).load()
    assert (result.sizes["trace"], int(result.recorded.sum())) == (len(WHOLE), len(spoiled) - 1)
    assert np.flatnonzero(result.repaired).tolist() == [300]
    sound = np.flatnonzero(result.recorded & ~result.repaired)
    np.testing.assert_array_equal(result.amplitude.values[sound], spoiled.samples[sound])
    truth = earth(*positions_of(result).view(complex).T)
    assert snr(truth[300], result.amplitude.values[300]) > 15
    assert snr(truth[~result.recorded], result.amplitude.values[~result.recorded]) > 20
    write_report(tmp_path / "a.zarr", tmp_path / "a.html", truth=table(WHOLE))
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page.count("<img") == 9
    assert "Filled 2 missing shots and 2 dead channels" in page
    assert "<td>New shots</td><td>60</td>" in page


def test_the_order_of_the_traces_and_of_the_dims_changes_nothing(asked):
    shuffled = table(KEPT[np.random.default_rng(1).permutation(len(KEPT))]).transpose("time", "trace")
    np.testing.assert_allclose(
        seispipe.reconstruct(shuffled, targets=TARGETS, **QUICK).amplitude, asked.amplitude, atol=1e-3
    )


@pytest.mark.parametrize("move", [lambda at: at * np.exp(1.1j), np.conj, lambda at: at / 1000])
def test_a_survey_that_is_turned_mirrored_or_shrunk_comes_out_as_well(asked, move):
    moved, settings = KEPT[:], QUICK | {"length": QUICK["length"] * abs(move(1 + 0j))}
    moved.sources, moved.receivers = move(KEPT.sources), move(KEPT.receivers)
    result = seispipe.reconstruct(table(moved), targets=move(TARGETS.view(complex)).view(float), **settings)
    assert snr(WHOLE.samples[LOST], result.amplitude.values) > snr(WHOLE.samples[LOST], asked.amplitude.values) - 2


def test_a_run_that_is_cut_short_and_resumed_on_dask_gives_the_same_result(asked, tmp_path, monkeypatch):
    def log_until_the_fourth(fit, index, *rest, log=TableFit._log):
        if index == 3:
            raise MemoryError
        return log(fit, index, *rest)

    table(KEPT).to_zarr(tmp_path / "in.zarr", consolidated=False)
    given = {"targets": TARGETS, "store": tmp_path / "out.zarr", **QUICK}
    with monkeypatch.context() as patch:
        patch.setattr(TableFit, "_log", log_until_the_fourth)
        with pytest.raises(MemoryError):
            seispipe.reconstruct(tmp_path / "in.zarr", **given)
    with open_cluster(2) as client:
        resumed = seispipe.reconstruct(tmp_path / "in.zarr", client=client, **given)
    np.testing.assert_array_equal(resumed.amplitude.values, asked.amplitude.values)


def test_factors_alone_give_the_traces_of_the_model(tmp_path):
    model = seispipe.reconstruct(table(KEPT), output="model", blend=0, **QUICK)
    factors = seispipe.reconstruct(table(KEPT), store=tmp_path / "a.zarr", keep="factors", **QUICK)
    assert not (tmp_path / "a.zarr/amplitude").exists()
    np.testing.assert_allclose(factors.amplitude.values, model.amplitude.values, atol=1e-4)
    assert snr(KEPT.samples, model.amplitude.values[: len(KEPT)]) > 20


@pytest.mark.parametrize("misfit", ["l1", "l2", "linf", "student"])
def test_every_misfit_works_at_true_positions(misfit):
    result = seispipe.reconstruct(table(KEPT), targets=TARGETS, misfit=misfit, **QUICK)
    assert snr(WHOLE.samples[LOST], result.amplitude.values) > 15


def test_a_5d_volume_takes_targets_off_its_grid_and_gives_its_own_traces_back():
    x, y = ORIGIN.real + 50.0 * np.arange(5), ORIGIN.imag + 50.0 * np.arange(5)
    points = nodes((5, 5), (50, 50), ORIGIN)
    samples = earth(np.repeat(points, 25), np.tile(points, 25)).reshape(5, 5, 5, 5, -1)
    volume = xr.Dataset(
        {"amplitude": ((*NAMES, "time"), samples)}, dict(zip(NAMES, (x, y, x, y), strict=True)) | {"time": TIME}
    )
    sources, receivers = points[[7, 7]] + [0, 13 + 21j], points[[18, 18]]
    made = seispipe.reconstruct(volume, targets=columns(sources, receivers), **QUICK).amplitude.values
    np.testing.assert_array_equal(made[0], samples[1, 2, 3, 3])
    assert snr(earth(sources, receivers)[1], made[1]) > 20


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (TARGETS[:0], "is empty"),
        (TARGETS[:, :3], "has the shape"),
        (TARGETS * [1, 1, np.nan, 1], "Row 0"),
        (TARGETS + 9000, "far outside"),
        (TARGETS / 0.3048, "in feet"),
        (TARGETS / 1e5, "degrees"),
    ],
)
def test_targets_that_cannot_be_meant_are_refused(targets, message):
    with pytest.raises(seispipe.InputError, match=message):
        seispipe.reconstruct(table(KEPT), targets=targets)


@pytest.mark.parametrize("asked", [False, True], ids=["nothing is missing", "all targets were recorded"])
def test_a_table_with_nothing_to_make_comes_back_unchanged(asked):
    whole, rows = shot(nodes((8, 1), (30, 30), 7), nodes((12, 1), (20, 20))), slice(10, 40) if asked else slice(None)
    targets = columns(whole.sources, whole.receivers)[rows] if asked else None
    result = seispipe.reconstruct(table(whole), targets=targets)
    np.testing.assert_array_equal(result.amplitude, whole.samples[rows])
    assert result.recorded.all()


def test_a_rank_that_no_table_can_take_is_refused_by_name():
    with pytest.raises(seispipe.InputError, match="rank 100000 is above"):
        seispipe.reconstruct(table(KEPT), rank=100_000)


def test_a_setting_that_is_not_followed_gets_a_warning():
    with pytest.warns(UserWarning) as caught:
        seispipe.reconstruct(table(KEPT[:180]), **QUICK | {"window": 0.001, "length": 1, "tile": 1, "sweeps": 1})
    said = " ".join(str(warning.message) for warning in caught)
    assert "window 0.001 s is too short for this sample interval. 0.128 s is used" in said
    assert "length 1 m is finer" in said and "tile 1 m would leave too few" in said
