import numpy as np
import pytest

from benchmarks.cases import Case, synthetic_slice
from seispipe import complete_slice
from seispipe.methods.scores import HeldOutError
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.solution import Slice
from seispipe.methods.slices.solve import choose, prepare
from seispipe.methods.slices.tuning.validation import Validation
from seispipe.settings import Settings
from seispipe.synthetic.survey import SyntheticSurvey

LINE = {"sources": 40, "receivers": 40, "source_spacing": 25, "samples": 256}


@pytest.fixture(scope="module")
def line():
    return synthetic_slice(10, **LINE)


def complex_noise(shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def like(case, truth):
    return Case.of(truth.astype(np.complex64), case.live.values, {dim: case.data[dim].values for dim in case.data.dims})


def slice_of(survey, frequency):
    return Slice(survey.geometry, survey.live, lambda _: survey.slice(frequency)[survey.live])


@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_blind_choice_comes_near_the_best_of_a_grid_picked_against_the_truth(line, noise):
    case = line.plus(noise * line.truth.std() * complex_noise(line.truth.shape))
    grid = [
        case.score(complete_slice(case.data, case.live, rank=18, damping=damping, smoothing=10, reciprocity=True))
        for damping in (1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
    ]
    assert case.score(complete_slice(case.data, case.live)) > max(grid) - 1 > min(grid) + 3


def test_reciprocity_is_used_where_it_holds_and_not_where_swapping_turns_the_sign(line):
    source, receiver = np.indices(line.truth.shape)
    odd = like(line, line.truth * np.tanh((receiver - source) / 3))
    even_result, odd_result = (complete_slice(case.data, case.live) for case in (line, odd))
    assert even_result.settings.reciprocity and not odd_result.settings.reciprocity
    assert odd.score(odd_result) > 12


def test_a_line_of_rank_three_is_recovered_without_smoothing(line):
    source, receiver = np.indices(line.truth.shape)
    # Each plane wave has rank one by midpoint and offset, and turns by over a radian from shot to shot.
    waves = sum(np.exp(1j * (a * source + b * receiver)) for a, b in ((1.3, 0.4), (-0.5, -0.9), (0.2, 2.1)))
    case = like(line, waves)
    result = complete_slice(case.data, case.live)
    assert result.settings.smoothing == 0 and result.settings.rank < 9
    assert case.score(result) > 10


def test_pure_noise_gives_nearly_silent_shots(line):
    case = like(line, complex_noise(line.truth.shape))
    assert np.mean(np.abs(complete_slice(case.data, case.live).data.values[~case.live.values]) ** 2) < 0.03


@pytest.mark.parametrize("level", [0, 1])
def test_a_slice_that_nothing_predicts_takes_far_fewer_fits(line, level, monkeypatch):
    fits, fit = [], Problem.fit
    monkeypatch.setattr(Problem, "fit", lambda *args, **keywords: fits.append(1) or fit(*args, **keywords))
    complete_slice(line.data, line.live)
    usual = len(fits)
    complete_slice(like(line, level * complex_noise(line.truth.shape)).data, line.live)
    assert len(fits) - usual < 0.6 * usual


@pytest.mark.parametrize(
    "given",
    [
        {"rank": 5},
        {"damping": 0.0123},
        {"smoothing": 7},
        {"smoothing": 0, "balancing": 0.3},
        {"curvature": 0.25, "reciprocity": False, "blend": 0.1, "coupling": 0.7},
    ],
)
def test_the_search_keeps_what_the_user_gave(given):
    choice = choose(prepare(slice_of(SyntheticSurvey(**LINE), 18), Settings(**given)), Settings(**given))
    assert {key: getattr(choice, key) for key in given} == given


def test_a_gain_must_be_shared_by_the_shots_and_pay_its_price():
    validation = Validation(prepare(slice_of(SyntheticSurvey(**LINE), 10), Settings()), False, 8, False)

    def error(shares):
        energies = 1e-2 * validation.silence.total * np.array(shares) / len(shares)
        return HeldOutError(np.stack([energies, 10 * np.log10(energies)], axis=1))

    best, steady, lucky = error([1] * 8), error([0.9] * 8), error([0.2] * 4 + [1.8] * 4)
    assert lucky.gain_over(best) > steady.gain_over(best) == pytest.approx(0.458, abs=0.001)
    assert validation.gains(steady, best)
    assert not validation.gains(lucky, best)
    assert not validation.gains(steady, best, price=0.4)
    assert not validation.gains(error([0.99] * 8), best)
