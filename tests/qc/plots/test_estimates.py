"""The plots of the estimate, and what time windows and left-out traces do to the others."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.common import snr
from seispipe.formats.opening import read_result
from seispipe.qc import plots, reading
from seispipe.qc.report import write_report
from seispipe.qc.table import plots as table_plots
from tests.graded import grade, relog
from tests.pipeline.tables.surveys import QUICK, land, table

LAND = land()
LOST = np.isin(LAND.records, (6, 14))


@pytest.fixture
def copy_of(tmp_path):
    return lambda store: shutil.copytree(store, tmp_path / Path(store).name)


@pytest.fixture(scope="module")
def land_result(reconstructed):
    return reconstructed(table(LAND[~LOST]), **QUICK)


def curves(axes):
    return {line.get_label().split(" (")[0]: line.get_xydata() for line in axes.lines}


def in_two_times(store, middle, end):
    parts = [
        {"start": 0, "stop": middle, "snr": 21, "share": 0.9},
        {"start": middle, "stop": end, "snr": 4, "share": 0.1},
    ]
    relog(store, estimate={"held_out_snr": 15, "by_time": parts, "noise_share": 0})


def by_source(result):
    return (result.src_x / 50 + result.src_y / 500 + abs(result.rec_x - result.src_x) / 1e6).broadcast_like(result.live)


def test_the_true_curve_by_time_is_that_of_the_new_traces_that_were_kept(run_of, copy_of):
    run, store = run_of("areal"), copy_of(run_of("areal").store)
    result, truth = grade(store, by_source, min_snr=2), run.survey.dataset(truth=True)
    in_two_times(store, 0.16, 0.512)
    drawn = curves(plots.by_time(plots.Inspection(store, truth)).axes[0])
    assert drawn["Estimated"].tolist() == [[0, 21], [0.16, 21], [0.16, 4], [0.512, 4]]
    right, made = (each.amplitude.values[(result.live & ~result.recorded).values] for each in (truth, result))
    expected = [snr(right[:, part], made[:, part]) for part in (slice(20), slice(20, None))]
    np.testing.assert_allclose(drawn["True"][::2, 1], expected, atol=0.01)


def test_on_noisy_records_the_curve_by_time_is_against_the_signal_alone(run_of, copy_of):
    store = copy_of(run_of("areal").store)
    of_records, alone = ([{"start": 0, "stop": 0.512, "snr": level, "share": 1}] for level in (5, 14))
    estimate = {"held_out_snr": 5, "noise_share": 0.8, "by_time": of_records}
    relog(store, estimated_snr=5, estimate=estimate | {"signal_snr": 14, "signal_by_time": alone})
    assert curves(plots.by_time(store).axes[0])["Estimated"].tolist() == [[0, 14], [0.512, 14]]


def test_the_map_gives_each_new_shot_its_expected_snr_and_marks_those_left_out(run_of, copy_of):
    run, store = run_of("areal"), copy_of(run_of("areal").store)
    grade(store, by_source, min_snr=4)
    new = 50 * np.argwhere(~run.survey.live)
    (squares,) = plots.expected_snr(store).axes[0].collections
    np.testing.assert_array_equal(squares.get_offsets(), new)
    np.testing.assert_allclose(squares.get_array(), new @ [1 / 50, 1 / 500], atol=1e-3)
    drawn = curves(plots.survey_map(store).axes[0])
    np.testing.assert_array_equal(drawn["Left out"], new[new[:, 0] < 200])
    np.testing.assert_array_equal(drawn["New"], new[new[:, 0] >= 200])
    assert plots.Inspection(store).new_shot[0] >= 4


def test_a_rolling_spreads_expected_snr_is_drawn_at_its_offsets(run_of, copy_of):
    grade(store := copy_of(run_of("streamer").store), lambda result: (result.rec_x - result.src_x) / 10)
    offsets, medians = curves(plots.expected_snr(store).axes[1])["Median"].T
    assert offsets.tolist() == list(range(50, 400, 25))
    np.testing.assert_allclose(medians, offsets / 10)


def test_a_large_survey_is_mapped_around_its_wide_gap(run_of, copy_of, monkeypatch):
    run, store = run_of("areal"), copy_of(run_of("areal").store)
    grade(store, by_source)
    gap = {"traces": 1, "snr": 0, "x": 300, "y": 0, "depth": 1}
    relog(store, estimate={"held_out_snr": 15, "by_time": [], "noise_share": 0, "wide_gap": gap})
    monkeypatch.setattr(reading, "READ_BYTES", 9 * 4 * 12 * 9)
    axes = plots.expected_snr(store).axes[0]
    np.testing.assert_array_equal(
        axes.collections[0].get_offsets(), 50 * (np.argwhere(~run.survey.live[4:, :3]) + np.array([4, 0]))
    )
    assert "among 9 of the 35 shots" in axes.get_title("left")


def test_windows_are_merged_by_frequency_and_the_truth_is_scored_over_their_wider_bands(run_of, copy_of):
    run, store = run_of("line"), copy_of(run_of("line").store)
    model, step = read_result(store).log.slices[0].model_dump(), 3 / (64 * 0.008)
    slices = [
        model | {"bin": 500 * window + at, "frequency": at * step, "window": window, "energies": energies, "seconds": 2}
        for window, energies in enumerate([(90, 0.5, 5), (10, 0.5, 5)])
        for at in (1, 2, 3)
    ]
    relog(store, slices=slices, window=0.17)
    truth = run.survey.dataset(truth=True)
    charts = plots.by_frequency(plots.Inspection(store, truth)).axes
    np.testing.assert_allclose(curves(charts[0])["Estimated, held out"], [[at * step, 20] for at in (1, 2, 3)])
    assert charts[-1].lines[0].get_ydata().tolist() == [4, 4, 4]
    right, made = (np.fft.rfft(each.amplitude.values[~run.survey.live[:, 0]]) for each in (truth, run.after))
    expected = [snr(right[..., at - 1 : at + 2], made[..., at - 1 : at + 2]) for at in (3, 6, 9)]
    np.testing.assert_allclose(curves(charts[0])["True"][:, 1], expected, atol=0.01)
    assert step <= float(plots.singular_values(store).get_suptitle().split()[-2]) <= 3 * step


def test_a_tables_true_curve_is_taken_at_each_slices_frequency_on_a_longer_axis(land_result, copy_of):
    store = copy_of(land_result)
    model, bins = read_result(store).log.slices[0].model_dump(), np.arange(2, 25)
    relog(store, slices=[model | {"bin": at, "frequency": at / (48 * 0.016)} for at in bins.tolist()])
    qc = table_plots.TableInspection(store, table(LAND))
    rows = np.flatnonzero(~qc.recorded & ~np.isin(qc.survey.traces.sources, qc.live.sources))
    right = qc.right(rows)
    right, made = (np.fft.rfft(each[~np.isnan(right[:, 0])]) for each in (right, qc.after(rows)))
    drawn = curves(table_plots.by_frequency(qc).axes[0])["True"][:, 1]
    np.testing.assert_allclose(drawn[:12:2], [snr(right[:, at], made[:, at]) for at in range(1, 7)], atol=0.01)


def test_a_table_draws_and_scores_only_the_rows_that_were_kept(land_result, copy_of, tmp_path):
    store = copy_of(land_result)
    # The first new shot goes whole, and ten traces of the second.
    first = len(LAND[~LOST])
    result = grade(store, lambda result: (result.trace - first) / 10, min_snr=4)
    in_two_times(store, 0.16, 0.384)
    qc = table_plots.TableInspection(
        store, result.drop_vars("live").assign(amplitude=2 * result.amplitude + ~result.live)
    )
    assert qc.true_scores.rows()[0] == ("New shots", 20, pytest.approx(6.02, abs=0.01))
    np.testing.assert_allclose(curves(table_plots.by_time(qc).axes[0])["True"][:, 1], 6.02, atol=0.01)
    drawn = curves(table_plots.survey_map(qc).axes[0])
    np.testing.assert_allclose(drawn["Left out"], [[result.src_x[first], result.src_y[first]]])
    np.testing.assert_allclose(drawn["New shots"], [[result.src_x[-1], result.src_y[-1]]])
    assert sorted(table_plots.expected_snr(qc).axes[0].collections[0].get_array()) == pytest.approx([1.45, 4.45])
    assert table_plots.fold(qc).axes[1].images[0].get_array().sum() == first + 20
    assert table_plots.new_shot(store).axes[0].images[0].get_array().mask.all(axis=0).sum() == 10
    write_report(store, tmp_path / "page.html")
    assert "<dt>Traces left out</dt><dd>40</dd>" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.filterwarnings("error")
def test_a_result_whose_new_traces_were_all_left_out_still_has_a_report(run_of, copy_of, tmp_path):
    run, store = run_of("line"), copy_of(run_of("line").store)
    grade(store, lambda result: 0.0 * result.live, min_snr=50)
    write_report(store, tmp_path / "page.html", run.survey.dataset(truth=True))
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "The run made no new shot." in page and '<figure id="expected_snr">' in page
