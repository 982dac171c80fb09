import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.cases import Case, faulted_slice, suez_slice, synthetic_slice
from benchmarks.common import snr
from benchmarks.methods.accuracy import baseline_snr
from seispipe import InputError, complete_slice
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.solution import Slice
from seispipe.methods.slices.solve import solve
from seispipe.settings import Settings
from seispipe.synthetic.survey import SyntheticSurvey

GIVEN = {"rank": 16, "damping": 1e-4, "smoothing": 10}
SWAP = {"src_x": "src_y", "src_y": "src_x", "rec_x": "rec_y", "rec_y": "rec_x"}


@pytest.fixture(scope="module")
def areal():
    return synthetic_slice(10, sources=(9, 8), receivers=(18, 16), live_share=0.5)


@pytest.fixture(scope="module")
def line():
    return synthetic_slice(8, sources=48, receivers=48, source_spacing=25, samples=256)


@pytest.fixture(scope="module")
def tuned(areal):
    return complete_slice(areal.data, areal.live)


def spikes(case, share, size, seed=0):
    struck, phase = np.random.default_rng(seed).random((2, *case.truth.shape))
    struck = (struck < share) & case.live.broadcast_like(case.data).transpose(*case.data.dims).values
    return struck, case.plus(struck * size * np.abs(case.truth).max() * np.exp(2j * np.pi * phase))


def test_defaults_beat_the_baseline_and_know_by_how_much(areal, tuned):
    assert areal.score(tuned) > baseline_snr(areal) + 6
    assert abs(tuned.estimated_snr - areal.score(tuned)) < 5
    assert tuned.estimated_snr > tuned.baseline_snr


def test_defaults_beat_the_baseline_on_a_line(line):
    assert line.score(complete_slice(line.data, line.live)) > baseline_snr(line) + 3


def test_sound_records_are_kept_and_the_rest_is_the_factors_product(areal, tuned):
    kept = areal.live.values[:, :, None, None] & ~tuned.rejected.values
    np.testing.assert_array_equal(tuned.data.values[kept], areal.truth[kept])
    model = (tuned.left @ tuned.right.conj().T).reshape(9, 18, 8, 16).transpose(0, 2, 1, 3)
    assert snr(model[~kept], tuned.data.values[~kept]) > 100
    assert tuned.rejected.mean() < 0.005


def test_the_chosen_settings_repeat_the_result(areal, tuned):
    assert snr(tuned.data.values, complete_slice(areal.data, areal.live, **tuned.settings).data.values) > 60


def test_given_settings_are_respected(areal):
    result = complete_slice(areal.data, areal.live, rank=7, sweeps=3, reciprocity=False)
    assert result.left.shape[1] == result.settings.rank == 7
    assert len(result.history) == 3 and result.settings.reciprocity is False


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scaling_the_input_scales_the_output(areal, tuned, scale):
    scaled = complete_slice(areal.data * np.float32(scale), areal.live)
    assert snr(tuned.data.values, scaled.data.values / np.float32(scale)) > 55


def test_swapping_x_and_y_swaps_them_in_the_output(areal, tuned):
    swapped = complete_slice(areal.data.rename(SWAP), areal.live.rename({dim: SWAP[dim] for dim in areal.live.dims}))
    assert snr(tuned.data.values, swapped.data.rename(SWAP).transpose(*tuned.data.dims).values) > 55


@settings(max_examples=6)
@given(st.permutations(list(SWAP)), st.sampled_from(list(SWAP)))
def test_order_of_dims_and_of_coordinates_changes_nothing(areal, dims, backwards):
    reverse = {backwards: slice(None, None, -1)}
    data = areal.data.isel(reverse).transpose(*dims)
    result = complete_slice(data, areal.live.isel(reverse, missing_dims="ignore"), sweeps=2, **GIVEN)
    expected = complete_slice(areal.data, areal.live, sweeps=2, **GIVEN).data
    xr.testing.assert_identical(result.data, expected.isel(reverse).transpose(*dims))


def test_values_at_missing_shots_are_never_read(areal):
    junk = areal.data.where(areal.live, np.inf)
    xr.testing.assert_equal(*(complete_slice(data, areal.live, **GIVEN).data for data in (junk, areal.data)))


@pytest.mark.parametrize(("case", "share", "size"), [("areal", 0.01, 10), ("areal", 0.08, 1), ("line", 0.01, 10)])
def test_outliers_are_found_with_no_count_given(request, case, share, size):
    clean = request.getfixturevalue(case)
    struck, noisy = spikes(clean, share, size)
    result = complete_slice(noisy.data, noisy.live, **GIVEN)
    assert result.rejected.values[struck].mean() > 0.97
    assert noisy.score(result) > clean.score(complete_slice(clean.data, clean.live, **GIVEN)) - 1.5


def test_one_modest_outlier_at_a_near_offset_does_not_condemn_that_offset(areal):
    noise = np.zeros_like(areal.truth)
    sx, sy = np.argwhere(areal.live.values)[15]
    noise[sx, sy, 2 * sx + 1, 2 * sy] = 6 * np.abs(areal.truth[sx, sy, 2 * sx + 1, 2 * sy])
    assert complete_slice(areal.plus(noise).data, areal.live, **GIVEN).rejected.sum() < 0.003 * areal.truth.size


def test_outliers_on_most_records_of_a_far_offset_are_still_rejected_from_the_start(areal):
    shots = np.argwhere(areal.live.values)
    sx, sy = shots[shots.sum(axis=1).argsort()[:3]].T
    noise = np.zeros_like(areal.truth)
    noise[sx, sy, 2 * sx + 17 - 2 * sx.max(), 2 * sy + 15 - 2 * sy.max()] = 1000 * np.abs(areal.truth).max()
    noisy, clean = (complete_slice(case.data, case.live, sweeps=6, **GIVEN) for case in (areal.plus(noise), areal))
    assert areal.score(noisy) > areal.score(clean) - 1


@pytest.mark.parametrize("loudness", [1, 50])
def test_a_whole_bad_shot_is_found_and_replaced(areal, loudness):
    shot, data = tuple(np.argwhere(areal.live.values)[20]), areal.data.copy()
    data.values[shot] = (
        loudness * np.abs(areal.truth[shot]) * np.exp(2j * np.pi * np.random.default_rng(0).random((18, 16)))
    )
    result = complete_slice(data, areal.live, **GIVEN)
    assert result.rejected.values[shot].all()
    live = areal.live.copy()
    live[shot] = False
    as_missing = complete_slice(data, live, **GIVEN).data.values[shot]
    assert snr(areal.truth[shot], result.data.values[shot]) > snr(areal.truth[shot], as_missing) - 2


def test_l0_with_the_true_count_survives_what_l2_does_not(areal):
    struck, noisy = spikes(areal, 0.01, 3)
    scores = {
        misfit: noisy.score(complete_slice(noisy.data, noisy.live, misfit=misfit, sigma=sigma, **GIVEN))
        for misfit, sigma in (("l0", int(struck.sum())), ("l1", "auto"), ("student", "auto"), ("l2", "auto"))
    }
    assert min(scores["l0"], scores["l1"], scores["student"]) > 15 > 5 > scores["l2"]


@pytest.mark.parametrize("misfit", ["l1", "l2", "linf"])
def test_the_repaired_records_keep_a_given_budget(areal, misfit):
    order = {"l1": 1, "l2": 2, "linf": np.inf}[misfit]
    records = areal.truth[areal.live.values].ravel()
    sigma = 0.004 * np.linalg.norm(records, order)
    result = complete_slice(areal.data, areal.live, misfit=misfit, sigma=sigma, **GIVEN)
    assert np.linalg.norm(result.data.values[areal.live.values].ravel() - records, order) == pytest.approx(
        sigma, rel=0.01
    )


def test_the_model_output_removes_random_noise(areal):
    noise = np.random.default_rng(0).standard_normal((*areal.truth.shape, 2)) @ [1, 1j]
    noisy = areal.plus(noise * np.linalg.norm(areal.truth) / np.linalg.norm(noise) / 2)
    result, live = complete_slice(noisy.data, noisy.live, output="model"), areal.live.values
    assert snr(areal.truth[live], result.data.values[live]) > 6 + 6


@pytest.mark.parametrize("case", ["areal", "line"])
def test_dead_traces_are_filled(request, case):
    case = request.getfixturevalue(case)
    dead = xr.DataArray(np.random.default_rng(0).random(case.truth.shape) < 0.15, dims=case.data.dims)
    result = complete_slice(case.data.where(~dead), case.live, **GIVEN)
    filled = (dead & case.live).values
    assert snr(case.truth[filled], result.data.values[filled]) > 18


def test_half_of_the_traces_missing_at_random_are_filled_in_few_sweeps_and_stay_so(areal):
    whole = areal.data.copy(data=areal.truth)
    live = whole.copy(data=np.random.default_rng(0).random(whole.shape) < 0.5)
    for sweeps in (10, 80):
        result = complete_slice(whole, live, rank=32, damping=1e-4, smoothing=5, reciprocity=True, sweeps=sweeps)
        assert snr(areal.truth[~live.values], result.data.values[~live.values]) > 30


def test_where_nothing_beats_the_baseline_the_result_falls_back_to_it():
    pattern = np.random.default_rng(0).standard_normal((80, 80, 2)) @ [1, 1j]
    sx, sy, rx, ry = np.indices((8, 8, 40, 40))
    stations = {"src_x": np.arange(16, 24), "src_y": np.arange(16, 24), "rec_x": np.arange(40), "rec_y": np.arange(40)}
    # Every shot is the same white pattern by offset: perfect for the baseline, and of full rank.
    case = Case.of(pattern[rx - sx + 8, ry - sy + 8].astype(np.complex64), (sx + sy)[:, :, 0, 0] % 2 == 0, stations)
    result = complete_slice(case.data, case.live)
    assert result.settings.blend > 0.5 and case.score(result) > baseline_snr(case) - 1


def test_smoothing_is_switched_off_where_it_hurts():
    case = synthetic_slice(
        25, sources=48, receivers=48, source_spacing=25, samples=512, reflectors=0, diffractors=2, direct_wave=False
    )
    result = complete_slice(case.data, case.live)
    assert result.settings.smoothing == 0
    assert case.score(result) > case.score(complete_slice(case.data, case.live, **GIVEN)) + 5


@pytest.mark.parametrize(("source_spacing", "receivers"), [(37.5, (14, 14)), (12.5, (6, 6))])
def test_smoothing_fills_an_empty_source_line_at_any_spacing_ratio(source_spacing, receivers):
    case = synthetic_slice(6, sources=(9, 9), receivers=receivers, source_spacing=source_spacing, live_share=1.0)
    live = case.live.copy()
    live[4] = False
    assert snr(case.truth[4], complete_slice(case.data, live, **GIVEN).data.values[4]) > 10


def test_a_cross_spread_is_filled():
    case = synthetic_slice(4, sources=(1, 20), receivers=(40, 1), source_spacing=12.5)
    assert case.score(complete_slice(case.data, case.live, rank=8, smoothing=10, damping=1e-3)) > 8


@pytest.mark.parametrize("case", ["areal", "line"])
def test_degenerate_slices_give_finite_sensible_results(request, case):
    case = request.getfixturevalue(case)
    silent = complete_slice(0 * case.data, case.live)
    assert not silent.data.any() and silent.estimated_snr == 0

    whole, one = case.data.copy(data=case.truth), xr.zeros_like(case.live)
    one[(3,) * one.ndim] = True
    lone = complete_slice(whole, one)
    assert np.abs(lone.data).max() < 2 * np.abs(whole).max() and lone.estimated_snr == 0
    assert snr(case.truth[one.values], lone.data.values[one.values]) > 40

    full = complete_slice(whole, xr.ones_like(case.live))
    assert (full.data == whole).mean() > 0.99


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data, live: (data.rename(rec_x="channel"), live, {}), "has dims"),
        (lambda data, live: (data.drop_vars("rec_x"), live, {}), "no coordinate"),
        (lambda data, live: (data.assign_coords(rec_x=data.rec_x * 0), live, {}), "given once"),
        (lambda data, live: (data, live & False, {}), "no live trace"),
        (lambda data, live: (data, live[1:], {}), "does not match"),
        (lambda data, live: (data.where(data.rec_x > 0, np.inf), live, {}), "infinite"),
        (lambda data, live: (data.values, live, {}), "DataArray"),
        (lambda data, live: (data, live, {"rank": 129}), "at most 128"),
        (
            lambda data, live: (data.assign_coords(rec_x=data.rec_x + 11), live, {"reciprocity": True}),
            "receiver stations",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(areal, spoil, words):
    data, live, keywords = spoil(areal.data, areal.live)
    with pytest.raises(InputError, match=words):
        complete_slice(data, live, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "keywords", "floor"),
    [
        (lambda: faulted_slice(1, "live_50"), {"rank": 40, "sweeps": 8, "damping": 1e-3, "smoothing": 0}, 28),
        (lambda: faulted_slice(2, "live_50"), {}, 25),
        (lambda: faulted_slice(1, "live_20"), {}, 25.5),
        (lambda: suez_slice("live_jittered"), {}, 22.5),
    ],
)
def test_reference_slices_reach_their_floor(shared_data, make, keywords, floor):
    case = make()
    assert case.score(complete_slice(case.data, case.live, **keywords)) >= floor


def test_a_slice_that_its_bands_settings_fail_is_tuned_by_itself():
    survey = SyntheticSurvey(sources=48, receivers=48, source_spacing=25, samples=256)
    slice_ = Slice(survey.geometry, survey.live, lambda _: survey.slice(8)[survey.live])
    unfit = Choice(rank=1, damping=0.5, smoothing=0, curvature=0)
    kept, retuned = solve(slice_, Settings(**unfit._asdict()), unfit), solve(slice_, Settings(), unfit)
    assert kept.settings.rank == 1
    assert retuned.trial.score.snr > retuned.trial.score.baseline_snr > kept.trial.score.snr


@pytest.mark.parametrize("sweeps", [800, 1500])
def test_many_sweeps_are_all_run_and_end_where_a_few_do(sweeps):
    case = synthetic_slice(10, sources=(4, 4), receivers=(6, 6), live_share=0.7)
    many, few = (complete_slice(case.data, case.live, **GIVEN | {"rank": 4}, sweeps=count) for count in (sweeps, 60))
    assert len(many.history) == sweeps
    assert case.score(many) == pytest.approx(case.score(few), abs=0.5)
