import numpy as np
import pytest

from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import Scatter, SurveyShape
from seispipe.methods.scores import decibels, power
from seispipe.methods.waves.area import AreaFilter
from seispipe.solvers.sampling.plane_waves import SLICES, PlaneWaves

RANDOM = np.random.default_rng(0)


def normal(*shape):
    return (RANDOM.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def scattered(count):
    midpoints, offsets = RANDOM.uniform(0, 600, (count, 2)) @ [1, 1j], 400 * normal(count)
    return Positions(midpoints - offsets / 2, midpoints + offsets / 2)


def reflections(traces, slices=10):
    """Two dipping events, with a residual moveout and an amplitude that vary with offset."""
    hertz, x, y = 12 + 2 * np.arange(slices), traces.midpoints.real[:, None], traces.midpoints.imag[:, None]
    far = (traces.distances[:, None] / 1000) ** 2
    times = 2e-4 * x + 1e-4 * y + 0.01 * far, -3e-4 * y - 0.005 * far
    return sum((1 - 0.3 * far) * np.exp(2j * np.pi * hertz * time) for time in times).astype(np.complex64) / 1.3


KNOWN, TARGETS = Scatter(scattered(4000), SurveyShape(50)), scattered(300)
SIGNAL, NOISE = reflections(KNOWN.traces), normal(4000, 10)


def scores(values):
    made = AreaFilter(KNOWN, TARGETS, reciprocal=True, fits_all=True).predict(values)
    truths = reflections(TARGETS), SIGNAL
    return [decibels(power(truth).sum(), power(truth - each).sum()) for truth, each in zip(truths, made, strict=True)]


def test_the_sampling_is_the_sum_of_its_waves_and_passes_the_dot_test():
    places, functions = RANDOM.uniform(size=(50, 2)), RANDOM.standard_normal((50, 3)).astype(np.float32)
    waves, numbers = PlaneWaves(places, 16, 1.3), np.fft.fftfreq(16, 1 / 16)
    coefficients, values = normal(3, SLICES, 256), normal(50, SLICES)
    made = np.vdot(values, waves.forward(coefficients, functions))
    assert np.vdot(waves.adjoint(values, functions), coefficients) == pytest.approx(made, rel=1e-4)

    coefficients *= (np.hypot(numbers[:, None], numbers) < 3).ravel()
    # The grid starts one node before the square.
    along = np.exp(2j * np.pi * (places / 1.3 + 1 / 19.2)[..., None] * numbers)
    direct = np.einsum("nf,fsab,na,nb->ns", functions, coefficients.reshape(3, -1, 16, 16), along[:, 0], along[:, 1])
    assert np.linalg.norm(waves.forward(coefficients, functions) - direct) < 0.01 * np.linalg.norm(direct)


def test_dipping_events_come_out_of_noise_as_loud_as_they_are():
    assert min(scores(SIGNAL + NOISE)) > 16


def test_noisy_traces_and_noisy_offsets_count_for_less():
    levels = np.where((RANDOM.uniform(size=4000) < 0.2) | (KNOWN.traces.distances < 150), 4, 0.3)
    noise = NOISE * levels[:, None].astype(np.float32)
    assert min(scores(SIGNAL + noise)) > max(scores(SIGNAL + NOISE * noise.std())) + 3


def test_noise_alone_gives_next_to_nothing():
    assert all(power(each).mean() < 1e-3 for each in AreaFilter(KNOWN, TARGETS, True, True).predict(NOISE))


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_result_scales_with_the_records_and_does_not_depend_on_the_batches(scale):
    whole = AreaFilter(KNOWN, TARGETS, True, False).predict(SIGNAL + NOISE)[0]
    batched, values = AreaFilter(KNOWN, TARGETS, True, False), (SIGNAL + NOISE) * np.float32(scale)
    parts = np.hstack([batched.predict(each)[0] for each in np.split(values, [SLICES], axis=1)])
    np.testing.assert_allclose(parts.astype(complex) / scale, whole, atol=0.02)


@pytest.mark.parametrize("is_between_stations", [False, True])
def test_each_wave_has_its_opposite_so_the_edge_of_a_fault_gets_no_phase(is_between_stations):
    known = Scatter(KNOWN.traces, SurveyShape(50, is_between_stations=is_between_stations))
    on_the_edge = 300j + np.linspace(150, 450, 40)
    sides = np.sign(known.traces.midpoints.imag - 300)[:, None] * np.ones(SLICES, np.complex64)
    made = AreaFilter(known, Positions(on_the_edge - 150, on_the_edge + 150), True, False).predict(sides)[0]
    assert np.abs(made.imag).max() < 1e-3
