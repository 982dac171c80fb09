"""Whole runs on defaults, whose estimates are held against the truth."""

from dataclasses import replace

import numpy as np
import pytest

import seispipe
from benchmarks.common import snr
from seispipe.formats.opening import read_result
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.predict import PredictStage
from seispipe.settings import parse_settings
from seispipe.synthetic.survey import SyntheticSurvey
from tests.pipeline.surveys import AREAL, QUICK, assert_same_volume, load, run, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TOWED = SyntheticSurvey(64, 16, 48, 0.016, source_spacing=25, streamer=True, peak_frequency=7, direct_wave=False)
GAP = (np.arange(64) >= 28) & (np.arange(64) < 37)
LOST = GAP | (np.arange(64) % 9 == 4)
# The factors have little to add on this line, so they get few sweeps.
LIGHT = {"sweeps": 2, "smoothing": 10, "coupling": 0}


def without(lost, survey=TOWED):
    truth = survey.dataset(truth=True)
    return truth["amplitude"].values, truth.assign(live=("src_x", ~lost))


@pytest.fixture(scope="module")
def gapped(tmp_path_factory):
    (truth, survey), store = without(LOST), tmp_path_factory.mktemp("gap") / "result.zarr"
    with pytest.warns(UserWarning, match=r"A wide gap .* x = 800, y = 0 .* 125 m away"):
        result = seispipe.reconstruct(survey, store=store, window=0.4, **LIGHT).load()
    return truth, result, read_result(store).log


def test_each_new_trace_has_an_estimate_that_tells_a_gap_from_a_single_shot(gapped):
    truth, result, log = gapped
    expected, made = result["expected_snr"].values, result["amplitude"].values
    np.testing.assert_array_equal(~np.isnan(expected), result["live"] & ~result["recorded"])
    for shots in (np.arange(64) == 32, LOST & ~GAP):
        new = shots[:, None] & ~np.isnan(expected)
        assert -8 < np.median(expected[new]) - np.median(list(map(snr, truth[new], made[new]))) < 4
    assert np.nanmedian(expected[32]) < np.nanmedian(expected[LOST & ~GAP]) - 15
    # One block stands for the gap. Over five earths, that misses by up to about 7 dB either way.
    assert log.estimated_snr == pytest.approx(snr(truth[LOST], made[LOST]), abs=8)
    assert min(log.estimate.held_out_snr, log.estimated_snr) > log.estimate.wide_gap.snr + 5
    assert not result["repaired"].any()


def test_min_snr_leaves_out_just_the_poor_traces_and_the_estimate_is_that_of_the_rest(gapped):
    _, whole, log = gapped
    least = float(whole["expected_snr"].median())
    result = seispipe.reconstruct(without(LOST)[1], window=0.4, min_snr=least, **LIGHT)
    kept = whole["live"] & ~(whole["expected_snr"] < least)
    np.testing.assert_array_equal(result["live"], kept)
    np.testing.assert_array_equal(result["amplitude"], whole["amplitude"].where(kept, 0))
    assert result.attrs["estimated_snr"] > max(least, log.estimated_snr)


def test_a_run_that_is_stopped_while_it_predicts_carries_on_to_the_same_result(gapped, tmp_path, small_tiles):
    settings = parse_settings({"window": 0.4, **LIGHT})
    request = Request([save(without(LOST)[1], tmp_path / "in.zarr")], str(tmp_path / "out.zarr"), settings)

    def stop(stage, done, total):
        if stage == PredictStage.title and done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(request, stop)
    assert run(request).resumed
    assert_same_volume(load(request.output), gapped[1])
    np.testing.assert_array_equal(load(request.output)["expected_snr"], gapped[1]["expected_snr"])


def test_energy_outside_the_band_counts_as_error_at_the_times_where_it_lies(tmp_path):
    truth, survey = without(np.arange(64) % 9 == 4)
    click = np.zeros(48, np.float32)
    click[40:] = truth.max() / 3 * np.hanning(8) * (-1) ** np.arange(8)
    survey["amplitude"] += click * truth.any(axis=-1, keepdims=True)
    result = seispipe.reconstruct(survey, store=tmp_path / "out.zarr", **QUICK | {"fmin": 0, "fmax": 20, "sweeps": 8})
    lost, log = ~survey["live"].values, read_result(tmp_path / "out.zarr").log
    assert log.estimated_snr == pytest.approx(
        snr(survey["amplitude"].values[lost], result["amplitude"].values[lost]), abs=1
    )
    assert log.estimate.by_time[-1].snr < 1 and log.estimate.by_time[2].snr > 10


def test_the_share_of_random_noise_in_the_error_is_found(tmp_path):
    noisy = replace(TOWED, noise=0.3, live_share=0.8)
    result = seispipe.reconstruct(noisy.dataset(), store=tmp_path / "out.zarr", rank=6, damping=3e-3, smoothing=10)
    lost, made = ~noisy.live[:, 0], result["amplitude"].values
    truth, recorded = (replace(each, live_share=1).dataset()["amplitude"].values for each in (TOWED, noisy))
    share = np.sum((recorded - truth)[lost] ** 2) / np.sum((recorded - made)[lost] ** 2)
    assert read_result(tmp_path / "out.zarr").log.estimate.noise_share == pytest.approx(share, abs=0.2)


def test_bursts_are_repaired_in_time_windows_and_sound_traces_are_not():
    survey = replace(AREAL, dead_share=0)
    result = seispipe.reconstruct(survey.dataset(), window=0.25, rank=12, damping=1e-4, smoothing=10)
    struck = np.array([[survey.bursts(sx, sy) for sy in range(5)] for sx in range(6)])
    np.testing.assert_array_equal(result["repaired"], struck)
    assert snr(survey.dataset(truth=True)["amplitude"].values[struck], result["amplitude"].values[struck]) > 15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "factors", "window": 0.2}, "Leave window out"),
        ({"keep": "factors", "min_snr": 5}, "Keep the volume for min_snr"),
        ({"method": "fourier", "min_snr": 5}, "no estimate for min_snr"),
        ({"window": 0}, "a length in seconds, auto or off"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, options, message):
    with pytest.raises(seispipe.InputError, match=message):
        seispipe.reconstruct(AREAL.dataset(), store=tmp_path / "out.zarr", **options)
