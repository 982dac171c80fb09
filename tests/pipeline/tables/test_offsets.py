"""Offsets that no shot recorded: where they are made, how good they are, and what is said of them."""

from dataclasses import replace

import numpy as np
import pytest
import segyio

import seispipe
from benchmarks import targets
from benchmarks.common import snr
from benchmarks.scorecard.case import as_table
from benchmarks.targets import asking_for, fixed, hyperbola, towed
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.targets.near_offsets import inner_channels
from tests.formats.segy.commands import run as command

TIME, SOURCES, CHANNELS = 0.004 * np.arange(48), 25.0 * np.arange(14), 50 + 12.5 * np.arange(18)


def inner(traces, near_offset=0):
    return inner_channels(Acquisition(traces), near_offset, lambda count: None)


@pytest.mark.parametrize("bearing", [0, 0.7, 3.5])
def test_each_cable_runs_on_along_itself_whatever_its_bearing_and_its_absent_channels(bearing):
    turn, cables = np.exp(1j * bearing), np.array([-50j, 0, 50j])
    offsets = np.delete(np.add.outer(cables, -CHANNELS), [6, 7, 19], axis=None)
    made = inner(towed(SOURCES * turn, offsets * turn), 10)
    wanted = np.add.outer(cables, [-12.5, -25, -37.5]).ravel()
    assert len(made) == 9 * len(SOURCES) and set((made.offsets / turn).round(6)) == set(wanted)


def test_a_split_spread_closes_at_its_source_once_and_an_area_is_refused():
    made = inner(towed(SOURCES, np.r_[-CHANNELS, CHANNELS]))
    assert sorted(made.offsets[made.sources == 0].real.round(6)) == list(12.5 * np.arange(-3, 4))
    assert not len(inner(fixed(SOURCES, SOURCES)))
    area = np.add.outer(SOURCES[:6], 1j * SOURCES[:6])
    with pytest.raises(seispipe.InputError, match="stations over an area"):
        inner(fixed(area, area))


def test_near_offsets_of_three_streamers_have_their_amplitudes_their_cables_and_their_places(tmp_path):
    traces = towed(np.delete(SOURCES, 6), np.add.outer([-50j, 0, 50j], -CHANNELS).ravel())
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, len(traces), 1000 * TIME
    with segyio.create(str(tmp_path / "in.sgy"), spec) as file:
        file.bin.update(hdt=4000)
        file.trace = hyperbola(traces)
        for at, columns in enumerate(np.rint(10 * traces.columns + 50_000).astype(int).tolist()):
            numbers = {9: 1 + at // 54, 13: 1 + at % 18, 137: 1 + at // 18 % 3, 29: 1, 71: -10, 117: 4000}
            file.header[at] = numbers | dict(zip((73, 77, 81, 85), columns, strict=True))
    assert "and is now 0 m" in command("reconstruct", tmp_path / "in.sgy", tmp_path / "out.sgy", "--near-offset", 0)
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        x, y = ((file.attributes(byte + 8)[:] - file.attributes(byte)[:]).reshape(14, 3, 22) / 10 for byte in (73, 77))
        cable, channel = (file.attributes(byte)[:].reshape(x.shape) for byte in (137, 13))
        made, is_near = file.trace.raw[:], (x > -50).ravel()
    np.testing.assert_array_equal(x, np.broadcast_to(-12.5 * np.arange(22), x.shape))
    np.testing.assert_array_equal(cable, 2 + y / 50)
    assert (channel == [22, 21, 20, 19, *range(1, 19)]).all()
    assert snr(hyperbola(towed(np.zeros(1), (x + 1j * y).ravel()))[is_near], made[is_near]) > 25


def test_offsets_beyond_any_trial_get_no_figure_and_a_warning_and_min_snr_leaves_them_out():
    live, wanted = towed(SOURCES, CHANNELS), towed(SOURCES[:7], np.array([275, 420]))
    survey, is_far = as_table(live.columns, hyperbola(live), TIME), wanted.distances > 400
    with pytest.warns(UserWarning, match="no expected SNR for 7 new traces"):
        result = seispipe.reconstruct(survey, targets=wanted.columns)
    np.testing.assert_array_equal(np.isnan(result["expected_snr"]), is_far)
    with pytest.warns(UserWarning, match="min_snr left them out"):
        np.testing.assert_array_equal(
            seispipe.reconstruct(survey, targets=wanted.columns, min_snr=-20)["live"], ~is_far
        )
    with pytest.warns(UserWarning, match="no expected SNR"):
        assert seispipe.reconstruct(survey, targets=wanted[is_far].columns).attrs["estimated_snr"] is None


@pytest.mark.parametrize("task", [targets.inside_a_towed_line, targets.dead_stations, targets.between_streamers])
def test_no_offset_is_graded_far_from_its_truth(task):
    misses = np.diff(task().run().by_offset())
    assert len(misses) and misses.min() > -6 and misses.max() < 4


def test_a_far_trace_that_has_faded_is_graded_poor():
    graded = targets.dead_stations().run()
    is_lost = graded.error > graded.signal / 2
    assert is_lost.any() and (graded.expected[is_lost] < 3).all() and np.median(graded.expected[~is_lost]) > 30


def test_the_factors_alone_have_no_trial_of_new_offsets():
    task = asking_for(hyperbola, TIME, towed(SOURCES, CHANNELS), towed(SOURCES, np.array([25.0])), 12.5)
    assert np.isfinite(task.run().expected).all()
    assert np.isnan(replace(task, options=task.options | {"blend": 0}).run().expected).all()


def test_near_offset_is_a_keyword_and_a_workflow_key_with_one_result(tmp_path):
    live = towed(SOURCES, CHANNELS)
    survey = as_table(live.columns, hyperbola(live), TIME)
    survey.to_zarr(tmp_path / "in.zarr", consolidated=False)
    (tmp_path / "job.yaml").write_text("input: in.zarr\noutput: out.zarr\nnear_offset: 25\n")
    command("run", tmp_path / "job.yaml")
    made, stored = seispipe.reconstruct(survey, near_offset=25), seispipe.open_result(tmp_path / "out.zarr")
    assert set((made["rec_x"] - made["src_x"]).values[len(live) :]) == {25, 37.5}
    np.testing.assert_allclose(stored["amplitude"], made["amplitude"], atol=1e-5)


def test_a_lost_shot_that_outreaches_a_rolling_spread_is_made_well_and_not_flattered():
    graded = targets.coil().run()
    true = 10 * np.log10(graded.signal / graded.error)
    assert true.min() > 25 and (np.minimum(graded.expected, 35) - true).max() < 8
