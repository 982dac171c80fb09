"""A slice that is split over real workers against the same slice solved alone."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common import snr
from seispipe.execution.cluster.client import open_cluster
from seispipe.execution.team.executor import Teams
from seispipe.methods.slices.solution import Slice
from seispipe.methods.slices.solve import solve
from seispipe.settings import parse_settings
from seispipe.synthetic.survey import SyntheticSurvey

pytestmark = pytest.mark.slow

AREAL = SyntheticSurvey((8, 7), (16, 14), samples=96, burst_share=0.02, dead_share=0.02)
LINE = replace(AREAL, sources=30, receivers=60)
GIVEN = {"rank": 10, "sweeps": 4, "damping": 1e-3, "smoothing": 0}
CASES = {
    "l0 read off the data": (AREAL, GIVEN),
    "l0": (AREAL, GIVEN | {"misfit": "l0", "sigma": 100}),
    "l1": (AREAL, GIVEN | {"misfit": "l1", "sigma": 500}),
    "l2": (AREAL, GIVEN | {"misfit": "l2", "sigma": 20}),
    "linf": (AREAL, GIVEN | {"misfit": "linf", "sigma": 0.5}),
    "student": (AREAL, GIVEN | {"misfit": "student"}),
    "smoothing": (AREAL, GIVEN | {"smoothing": 10}),
    "reciprocity": (AREAL, GIVEN | {"reciprocity": True}),
    "balancing": (AREAL, GIVEN | {"balancing": 0.5}),
    "blend": (AREAL, GIVEN | {"blend": 0.5}),
    "weighting": (AREAL, GIVEN | {"weighting": 0.5}),
    "curvature": (AREAL, GIVEN | {"smoothing": 10, "curvature": 1}),
    "a rank that the data hardly fill": (AREAL, GIVEN | {"rank": 44, "reciprocity": True}),
    "many dead traces": (replace(AREAL, dead_share=0.3), GIVEN | {"smoothing": 10, "reciprocity": True}),
    "line": (LINE, GIVEN | {"smoothing": 10}),
    "streamer": (replace(AREAL, streamer=True), GIVEN | {"smoothing": 10}),
    "fewer source lines than members": (replace(AREAL, sources=(2, 12)), GIVEN),
}


@pytest.fixture(scope="module")
def teams():
    with open_cluster(3) as client, Teams(client) as teams:
        yield teams


def slice_of(survey, frequency_bin=5):
    shots = np.argwhere(survey.live)
    values = np.array([np.fft.rfft(survey.recorded(*shot))[..., frequency_bin] for shot in shots])
    values[np.array([survey.dead(*shot) for shot in shots])] = np.nan
    return Slice(survey.geometry, survey.live, lambda lines: values[np.isin(shots[:, 0], lines)])


def agreement(one, other):
    with np.errstate(divide="ignore"):
        return snr(*(each.factors.left @ each.factors.right.conj().T for each in (one, other)))


@pytest.mark.parametrize("case", CASES)
def test_two_and_three_workers_agree_with_one_to_60_db(teams, case):
    survey, given = CASES[case]
    settings = parse_settings(given)
    previous = solve(slice_of(survey, 4), settings).as_previous() if "weighting" in given else None
    alone = solve(slice_of(survey), settings, previous=previous)
    for size in (2, 3):
        split = teams.submit(size, solve, slice_of(survey), settings, previous=previous).result()
        assert agreement(alone, split) >= 60
        assert split.trial.score.snr == pytest.approx(alone.trial.score.snr, abs=0.05)


def test_a_team_chooses_the_settings_that_one_worker_does(teams):
    settings = parse_settings({"rank": 12, "reciprocity": False, "curvature": 0})  # a short search
    alone = solve(slice_of(AREAL), settings)
    split = teams.submit(2, solve, slice_of(AREAL), settings).result()
    assert split.settings == alone.settings
    assert agreement(alone, split) >= 60


def test_a_worker_killed_in_mid_slice_leaves_the_undisturbed_result(teams, tmp_path):
    def solve_and_die_once(slice_, settings, team):
        exchange, calls = team.exchange, []

        def counted(messages):
            calls.append(None)
            if team.member == 1 and len(calls) == 40 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return exchange(messages)

        team.exchange = counted
        return solve(slice_, settings, team=team)

    arguments = slice_of(AREAL), parse_settings(GIVEN)
    undisturbed = teams.submit(3, solve, *arguments).result()
    disturbed = teams.submit(3, solve_and_die_once, *arguments).result()
    assert teams.restarts == 1
    np.testing.assert_array_equal(disturbed.factors.left, undisturbed.factors.left)
    np.testing.assert_array_equal(disturbed.factors.right, undisturbed.factors.right)
