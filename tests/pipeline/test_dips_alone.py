"""A towed line with many crossing events, on which the dips lead."""

import numpy as np
import pytest
import xarray as xr

import seispipe
from benchmarks.common import snr
from seispipe.formats.opening import read_result
from seispipe.pipeline.stages.predict import PredictStage
from seispipe.pipeline.status import read_status
from seispipe.qc.report import write_report
from seispipe.qc.verdict import verdict

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHOTS, CHANNELS, TIME = np.arange(48)[:, None], np.arange(32), 0.008 * np.arange(96)
LIVE = np.isin(SHOTS[:, 0], [0, 47, *(2 * np.arange(24) + np.random.default_rng(0).integers(0, 2, 24))])


@pytest.fixture(scope="module")
def truth():
    random, traces = np.random.default_rng(1), np.zeros((len(SHOTS), len(CHANNELS), len(TIME)), np.float32)
    for start in np.linspace(-0.3, 1, 40):
        along, across = random.uniform(-0.01, 0.01), random.uniform(-0.012, 0.012)
        phase = (np.pi * 16 * (TIME - (start + along * (SHOTS - 24) + across * (CHANNELS - 16))[..., None])) ** 2
        traces += random.choice([-1, 1]) * (1 - 2 * phase) * np.exp(-phase)
    return traces


def survey(records):
    amplitude = np.zeros((len(SHOTS), len(SHOTS) + len(CHANNELS) - 1, len(TIME)), np.float32)
    amplitude[SHOTS, SHOTS + CHANNELS] = records * LIVE[:, None, None]
    coords = {"src_x": 25.0 * SHOTS[:, 0], "rec_x": 25.0 * np.arange(2, amplitude.shape[1] + 2), "time": TIME}
    return xr.Dataset({"amplitude": (list(coords), amplitude)}, coords)


def by_channel(variable):
    return variable.squeeze().values[SHOTS, SHOTS + CHANNELS]


def test_a_damaged_line_is_edited_and_completed_without_a_fit_across_an_interruption(truth, tmp_path, monkeypatch):
    records, shots, store = truth.copy(), np.flatnonzero(LIVE), tmp_path / "out.zarr"
    dead, noisy = (shots[[2, 9, 15]], [5, 20, 21]), (shots[[4, 12, 20]], [11, 3, 27])
    records[dead] = 0
    records[*noisy, 30:60] += 5 * np.random.default_rng(0).standard_normal((3, 30))
    records[shots[7]] = 3 * np.random.default_rng(1).standard_normal(records.shape[1:])

    def interrupted(job, part, team=None, work=PredictStage.work):
        if part:
            raise KeyboardInterrupt
        work(job, part)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(PredictStage, "work", interrupted)
        seispipe.reconstruct(survey(records), store=store)
    assert list(read_status(str(store)).stages) == ["transform", "mend", "validate", "weigh", "predict", "write"]
    result = seispipe.reconstruct(survey(records), store=store)

    output, log, sound = by_channel(result.amplitude), read_result(store).log, np.all(records == truth, axis=2)
    assert not log.is_fitted and any("by following the dips" in fact for fact in verdict(log).facts)
    assert snr(truth[~LIVE], output[~LIVE]) > 18 and snr(truth[~sound], output[~sound]) > 18
    assert abs(log.estimated_snr - snr(truth[~LIVE], output[~LIVE])) < 4
    assert np.array_equal(output[sound & LIVE[:, None]], truth[sound & LIVE[:, None]])
    assert np.array_equal(by_channel(result.repaired), ~sound & records.any(axis=2))
    write_report(store, tmp_path / "out.html")
    assert "Rejected as outliers" in (page := (tmp_path / "out.html").read_text()) and "Converged at" not in page


def test_algorithm_4_takes_over_from_editing_that_is_not_enough(truth, tmp_path, monkeypatch):
    monkeypatch.setattr("seispipe.pipeline.stages.edit.has_enough_sound_shots", lambda *_: False)
    output = by_channel(seispipe.reconstruct(survey(truth), store=tmp_path / "out.zarr", fmax=24).amplitude)
    assert read_result(tmp_path / "out.zarr").log.is_fitted and snr(truth[~LIVE], output[~LIVE]) > 6


def test_a_line_gives_the_same_traces_on_its_grid_and_at_its_positions(truth):
    sources = np.broadcast_to(25.0 * SHOTS[~LIVE], truth[~LIVE].shape[:2])
    targets = np.stack([sources, 0 * sources, sources + 25.0 * (CHANNELS + 2), 0 * sources], axis=-1)
    on_grid = by_channel(seispipe.reconstruct(survey(truth)).amplitude)[~LIVE]
    listed = seispipe.reconstruct(survey(truth), targets=targets.reshape(-1, 4)).amplitude.values.reshape(on_grid.shape)
    assert snr(truth[~LIVE], listed) == pytest.approx(snr(truth[~LIVE], on_grid), abs=0.5)
    assert snr(on_grid, listed) > 30
