import numpy as np
import pytest

from benchmarks.common import snr
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.geometry.table.positions import Positions
from seispipe.methods.dips.channels import RUN, ChannelRuns
from seispipe.methods.dips.editing import BadShots, edit_traces, has_enough_sound_shots
from seispipe.methods.dips.lattice import on_lattice
from seispipe.methods.dips.traces import DipPredictor
from seispipe.methods.neighbours.scatter import Line

SHOTS, BINS = np.arange(21), np.arange(1, 13)
TOWED = Axis(25.0 * SHOTS, 25.0 * np.arange(2, 63), SHOTS, np.ones((21, 40), bool))
FIXED = Axis.fixed(25.0 * SHOTS, 25.0 * np.arange(-10, 30))


def events(axis):
    shot, offset = SHOTS[:, None, None, None], axis.offsets[:, :, None, None] / 25
    waves = [(0.003, 0.015, 0.1), (-0.002, -0.012, 0.37)]
    signal = sum(np.exp(2j * np.pi * BINS * (along * shot + across * offset + delay)) for along, across, delay in waves)
    return (signal + noise(signal.shape, 1e-3)).astype(np.complex64)


def noise(shape, size):
    return size * np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j]


def edited(axis, records):
    """Edit the records, and predict the dead ones, which are NaN, from the rest."""
    traces, values = Geometry.line(axis).positions(np.column_stack([SHOTS, 0 * SHOTS])), records.reshape(-1, 12).copy()
    dead, rejected = np.isnan(values[:, 0]), np.zeros(values.shape, bool)
    gathers = on_lattice(Line(25, 25), traces[~dead], Positions.joined([]))[0]
    result = edit_traces(gathers, values[~dead])
    BadShots(gathers, result.faults, result.energies).replace(result.values, result.rejected, BINS)
    values[~dead], rejected[~dead] = result.values, result.rejected
    if dead.any():
        values[dead] = DipPredictor(*on_lattice(Line(25, 25), traces[~dead], traces[dead])).predict(
            result.values, BINS
        )[0]
    is_enough = has_enough_sound_shots(result.faults[None], result.energies[None])
    return result._replace(values=values.reshape(records.shape), rejected=rejected.reshape(records.shape)), is_enough


@pytest.mark.parametrize("axis", [TOWED, FIXED])
@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_dead_noisy_and_reversed_traces_are_repaired_and_no_other_is_touched(axis, scale):
    truth = events(axis)
    records, bad = truth.copy(), ([3, 3, 8, 12, 17, 17, 20], [0, 20, 9, 30, 14, 15, 39])
    records[3, 0] = records[17, 14:16] = np.nan
    records[3, 20] += noise((1, 12), 20)
    records[8, 9] *= -1
    records[12, 30, 0, 5] += 2
    records[20, 39] += noise((1, 12), 5)
    result, is_enough = edited(axis, records * np.float32(scale))
    assert is_enough and snr(truth[bad], result.values[bad] / np.float32(scale)) > 30
    sound = np.ones(truth.shape[:2], bool)
    sound[bad] = False
    assert np.array_equal(result.values[sound], records[sound] * np.float32(scale))
    assert result.rejected[12, 30, 0, 5] and result.rejected[12, 30].sum() < 4


@pytest.mark.parametrize(
    ("where", "times", "added"), [(np.s_[9], -1, 0), (np.s_[9], 1, 3), (np.s_[9, 10 : 10 + RUN], np.nan, 0)]
)
def test_a_wrong_shot_and_a_long_run_of_dead_channels_come_from_the_other_shots(where, times, added):
    truth, records = events(TOWED), events(TOWED)
    records[where] = records[where] * times + noise(records[where].shape, added)
    result, is_enough = edited(TOWED, records)
    assert is_enough and snr(truth[where], result.values[where]) > 20
    assert not result.rejected[SHOTS != 9].any()


def test_channels_that_no_shot_recorded_are_past_editing():
    records = events(FIXED)
    records[:, 10 : 10 + RUN] = np.nan
    assert not edited(FIXED, records)[1]


def test_silence_stays_silent():
    result, is_enough = edited(TOWED, np.zeros_like(events(TOWED)))
    assert is_enough and not result.values.any() and not result.rejected.any()


def test_filled_values_are_those_that_their_neighbours_predict():
    values, inside = np.moveaxis(events(TOWED)[:, :, 0], -1, 0) / 2, np.ones((21, 40), bool)
    unknown = np.random.default_rng(0).random(inside.shape) < 0.08
    runs = ChannelRuns(values, inside, ~unknown)
    misses = runs.misses(runs.filled(values, unknown))
    assert misses[:, unknown].mean() < 1e-2 * misses[:, ~unknown].mean()
