import numpy as np
import pytest

from seispipe.methods.blend import Blend, HeldOutGuesses
from seispipe.methods.noise.ground_roll import frequencies_with_ground_roll

TRACES, WINDOWS, FREQUENCIES = 600, 3, 12
DISTANCES, NO_GAP = np.linspace(0, 1000, TRACES), np.zeros(TRACES, bool)
SIGNAL = np.exp(-0.5 * ((np.arange(FREQUENCIES) - 6) / 2.5) ** 2)
SLICES = np.arange(WINDOWS * FREQUENCIES)


def trial(beyond_the_waves, noise=0.5):
    """The waves predict the reflections. The other predictor also has a further part, and is less exact."""
    reflections, further, random, error = np.random.default_rng(0).standard_normal((4, TRACES, len(SLICES), 2)) @ [
        1,
        1j,
    ]
    reflections, further = reflections * np.tile(SIGNAL, WINDOWS), further * np.tile(beyond_the_waves, WINDOWS)
    records = reflections + further + noise * random
    guesses = [reflections + further + 0.1 * error, reflections]
    return HeldOutGuesses(guesses, records, np.ones(records.shape), DISTANCES, NO_GAP)


def found(held):
    blended = Blend.fit(held)(dict(enumerate(held.guesses)), DISTANCES, NO_GAP, SLICES)
    return frequencies_with_ground_roll(held, held.guesses[1], blended, FREQUENCIES)


@pytest.mark.parametrize("level", [0.3, 3])
def test_what_the_waves_miss_at_low_frequencies_alone_is_ground_roll_and_is_left_out(level):
    held = trial(level * np.isin(np.arange(FREQUENCIES), (1, 2, 3)))
    assert 4 <= found(held) <= 7
    alone = found(held) > SLICES % FREQUENCIES
    blend = Blend.with_one_alone(1, alone, held, np.ones(TRACES))
    assert not blend.shares[:, :, alone, 0].any() and Blend.fit(held).shares[0, :, 2, 0].min() > 0.7


@pytest.mark.parametrize("further", [0 * SIGNAL, 0.4 * SIGNAL, 0.1 * SIGNAL * np.arange(FREQUENCIES)])
def test_neither_random_noise_nor_a_first_arrival_is_ground_roll(further):
    assert found(trial(further)) == 0
