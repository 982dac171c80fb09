import pickle
from dataclasses import replace

import numpy as np
import pytest

from seispipe.errors import InputError
from seispipe.synthetic.earth import DIRECT_STRENGTH, SOURCE_DEPTH, SURFACE_VELOCITY
from seispipe.synthetic.survey import SyntheticSurvey

AREAL = SyntheticSurvey()


def test_a_shot_depends_on_the_seed_and_not_on_what_was_made_before():
    noisy = replace(AREAL, burst_share=0.1, noise=0.1, live_share=1)
    copy = pickle.loads(pickle.dumps(noisy))
    noisy.recorded(0, 0)
    assert np.array_equal(noisy.recorded(3, 4), copy.recorded(3, 4))
    assert not np.allclose(noisy.shot(3, 4), replace(noisy, seed=1).shot(3, 4), atol=0.01)


@pytest.mark.parametrize("samples", [128, 75])
def test_a_spectrum_is_the_fft_of_the_shot(samples):
    survey = replace(AREAL, samples=samples)
    shot = survey.shot(2, 5)
    spectrum = survey.slice(6 / (samples * survey.dt))[2, 5]
    assert (shot.dtype, spectrum.dtype) == (np.float32, np.complex64)
    np.testing.assert_allclose(spectrum, np.fft.rfft(shot)[..., 6], atol=1e-4)


def test_the_direct_wave_arrives_when_its_velocity_says():
    line = SyntheticSurvey(4, 30, 256, reflectors=0, diffractors=0)
    picked = line.time[line.shot(0)[:, 0].argmax(axis=-1)] - 1 / line.peak_frequency
    expected = np.hypot(line.geometry.x.receivers, SOURCE_DEPTH) / SURFACE_VELOCITY
    np.testing.assert_allclose(picked, expected, rtol=0.06, atol=line.dt)
    assert line.shot(0).max() == pytest.approx(DIRECT_STRENGTH, rel=0.02)


def test_arrivals_later_than_the_record_neither_wrap_round_nor_leave_a_trace_dead():
    shot = SyntheticSurvey(2, 200).shot(0)
    assert shot.any(axis=-1).all()
    assert np.abs(shot[20:, :, :30]).max() < 1e-3 * np.abs(shot).max()


def test_swapping_source_and_receiver_changes_nothing():
    data = SyntheticSurvey((6, 5), (6, 5), source_spacing=25).slice(10)
    np.testing.assert_allclose(data, data.transpose(2, 3, 0, 1), atol=1e-4)


def test_slices_are_not_of_low_rank_by_construction():
    matrix = SyntheticSurvey((12, 12), (24, 24)).slice(20).transpose(0, 2, 1, 3).reshape(288, 288)
    values = np.linalg.svd(matrix, compute_uv=False)
    assert values[50] > 1e-4 * values[0]  # 11 separable events would leave only rounding, 1e-7, past the 11th


@pytest.mark.parametrize("removal", ["jittered", "random", "regular"])
@pytest.mark.parametrize("share", [0.2, 0.5, 1])
def test_removal_keeps_the_share_asked_for(removal, share):
    assert SyntheticSurvey((10, 10), live_share=share, removal=removal).live.mean() == share


def test_jittered_removal_bounds_the_gaps():
    live = SyntheticSurvey(400, 8, live_share=0.25).live
    assert np.diff(np.flatnonzero(live)).max() <= 7


def test_records_differ_from_the_truth_only_where_the_masks_say():
    survey = replace(AREAL, burst_share=0.1, dead_share=0.05)
    sx, sy = np.argwhere(survey.live)[3]
    truth, recorded = survey.shot(sx, sy), survey.recorded(sx, sy)
    bursts, dead = survey.bursts(sx, sy), survey.dead(sx, sy)
    assert 10 < bursts.sum() < 45
    assert np.array_equal((truth != recorded).any(axis=-1), bursts | dead)
    assert np.array_equal(~recorded.any(axis=-1), dead)
    assert np.abs(recorded - truth)[bursts].max(axis=-1).min() >= 0.99 * np.abs(truth).max()
    assert not survey.recorded(*np.argwhere(~survey.live)[0]).any()


def test_noise_has_the_level_asked_for():
    survey = replace(AREAL, noise=0.5, live_share=1)
    truth = survey.shot(4, 4)
    assert (survey.recorded(4, 4) - truth).std() == pytest.approx(0.5 * truth.std(), rel=0.03)


def test_a_streamer_keeps_its_offsets_and_leaves_other_stations_empty():
    survey = SyntheticSurvey(10, 12, streamer=True, live_share=1)
    volume = survey.dataset()
    assert volume.amplitude.dims == ("src_x", "rec_x", "time")
    offsets = (volume.rec_x - volume.src_x).T
    assert np.array_equal(volume.amplitude.any("time"), (offsets >= 50) & (offsets < 350))


def test_a_survey_with_no_event_is_refused():
    with pytest.raises(InputError, match="silent"):
        SyntheticSurvey(reflectors=0, diffractors=0, direct_wave=False)
