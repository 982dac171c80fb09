"""Each kind of new trace is recognised, and the trial hides records that are like it."""

import numpy as np
import pytest

from benchmarks.targets import fixed, towed
from seispipe.geometry.table.positions import Positions
from seispipe.methods.kinds import Kind
from seispipe.methods.neighbours.scatter import Scatter, SurveyShape
from seispipe.methods.trial.holes import copied_holes
from seispipe.methods.trial.in_table import TableTrial

SOURCES, CHANNELS = 25.0 * np.arange(40), 100 + 25.0 * np.arange(30)


def cables(*crosslines, channels=CHANNELS):
    return towed(SOURCES, np.add.outer(1j * np.array(crosslines), channels).ravel())


def trial_of(live, wanted, is_towed=True):
    scatter = Scatter(live[live.sorted_order()], SurveyShape(25.0, is_towed=is_towed, channel_step=25.0))
    trial = TableTrial.of(scatter, wanted, 100)
    return trial, scatter.traces, set(trial.held_out.novelty(wanted).kinds.tolist())


@pytest.mark.parametrize(
    ("offsets", "kind", "hidden"),
    [(25.0 * np.arange(4), Kind.NEAR, CHANNELS[:4]), (850 + 25.0 * np.arange(3), Kind.FAR, CHANNELS[-3:])],
)
def test_offsets_past_the_end_of_a_spread_are_tried_by_moving_that_end_back_as_far(offsets, kind, hidden):
    trial, traces, kinds = trial_of(towed(SOURCES, CHANNELS), towed(SOURCES, offsets))
    assert kinds == {kind}
    np.testing.assert_array_equal(trial.has_seen_offset, ~np.isin(traces.distances, hidden))
    assert set(trial.novelty.beyond[trial.novelty.kinds == kind]) == set(25.0 * np.arange(1, len(offsets) + 1))


def test_a_cable_between_two_others_is_tried_by_hiding_a_whole_inner_one():
    trial, traces, kinds = trial_of(cables(-150, -50, 50, 150), cables(-100, 0, 100))
    hidden = traces.offsets[~trial.has_seen_offset]
    assert kinds == {Kind.BETWEEN} and len(hidden) == len(traces) // 4
    assert set(hidden.imag) in ({-50}, {50})


def test_the_heads_of_outer_cables_are_near_offsets_though_the_inner_ones_record_shorter():
    assert trial_of(cables(0, 300), cables(300, channels=25.0 * np.arange(4)))[2] == {Kind.NEAR}


def test_the_head_of_a_lost_middle_cable_is_between_the_others():
    heads = 25.0 * np.arange(30)
    assert trial_of(cables(-150, -50, 50, 150, channels=heads), cables(0, channels=heads))[2] == {Kind.BETWEEN}


def test_an_offset_past_the_side_of_a_square_survey_is_far_though_its_diagonal_is_longer():
    square = np.add.outer(SOURCES[:9], 1j * SOURCES[:9])
    wanted = Positions(np.array([-30 + 50j]), np.array([230 + 150j]))
    assert trial_of(fixed(square[::2, ::2], square), wanted, is_towed=False)[2] == {Kind.FAR}


def test_dead_stations_are_tried_by_hiding_whole_receivers_and_dead_channels_by_single_traces():
    traces, random = fixed(SOURCES, SOURCES), np.random.default_rng(0)
    for lost, kind in (
        (np.isin(traces.receivers, [300, 400, 700]), Kind.RECEIVER),
        (random.random(1600) < 0.05, Kind.CHANNEL),
    ):
        lost &= traces.distances < 800
        trial, live, kinds = trial_of(traces[~lost], traces[lost], is_towed=False)
        held = live[trial.scored[trial.novelty.kinds == kind]]
        is_heard = np.isin(held.receivers, live.receivers[trial.seen])
        assert kinds == {kind} and len(held) > 50 and (is_heard == (kind == Kind.CHANNEL)).all()
        assert not trial.seen[trial.scored[trial.novelty.kinds == kind]].any()


def test_ordinary_new_shots_get_no_other_trial():
    traces = fixed(SOURCES, SOURCES)
    lost = np.isin(traces.sources, SOURCES[::3])
    trial, _, kinds = trial_of(traces[~lost], traces[lost], is_towed=False)
    assert kinds == set(trial.novelty.kinds) == {Kind.SHOT} and trial.has_seen_offset.all()
    assert trial_of(traces, Positions.joined([]), is_towed=False)[2] == set()


def test_a_stack_that_lacks_whole_lines_is_tried_on_pieces_of_lines():
    live = np.ones((40, 40, 1), bool)
    live[3::4] = False
    hidden = copied_holes(live, ~live, 10_000)[..., 0]
    assert not (hidden & ~live[..., 0]).any() and hidden.sum() == pytest.approx(live.sum() / 7, abs=15)
    assert (hidden[:, 1:] & hidden[:, :-1]).sum() > 0.8 * hidden.sum() > 3 * (hidden[1:] & hidden[:-1]).sum()
