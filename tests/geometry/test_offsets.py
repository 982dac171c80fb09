import numpy as np
import pytest

from benchmarks.peers.baseline import predict
from seispipe.geometry.baseline import Baseline
from seispipe.geometry.matricization import matricize, shot_from_factors
from seispipe.geometry.offsets import has_reciprocals, next_shot, reciprocals
from seispipe.geometry.spreads import Axis, Geometry

RECEIVERS = 10.0 * np.arange(30)


@pytest.mark.parametrize("ratio", [0.5, 1, 1.5, 2, 1.37])
def test_next_shot_finds_the_same_offset_at_any_spacing_ratio(ratio):
    axis = Axis.fixed(10 * ratio * np.arange(6), RECEIVERS)
    step, by_offset = next_shot(axis), np.cos(axis.offsets / 40).ravel()
    linked = np.diff(step.indptr) > 0
    assert linked.sum() >= 5 * (30 - np.ceil(ratio))
    np.testing.assert_allclose((step @ by_offset)[linked], by_offset[linked], atol=0.03)


@pytest.mark.parametrize("ratio", [0.5, 1, 1.5, 2, 1.37])
def test_no_two_traces_of_a_line_share_a_cell(ratio):
    layout = matricize(Geometry.line(Axis.fixed(3 + 10 * ratio * np.arange(9), RECEIVERS)))
    assert len(set(zip(*(cell.ravel() for cell in layout.cells), strict=True))) == 9 * 30


def test_a_line_is_laid_out_by_midpoint_and_offset():
    layout = matricize(Geometry.line(Axis.fixed(RECEIVERS, RECEIVERS)))
    source, receiver = np.indices((30, 30))
    np.testing.assert_array_equal(layout.cells[0], (source + receiver) // 2)
    np.testing.assert_array_equal(layout.cells[1], receiver - source + 29)


def test_an_areal_shot_is_a_block_of_the_product():
    layout = matricize(Geometry(Axis.fixed(np.arange(3), np.arange(4)), Axis.fixed(np.arange(2), np.arange(5))))
    left, right = np.random.default_rng(0).random((12, 2)), 1j * np.random.default_rng(1).random((10, 2))
    np.testing.assert_allclose(shot_from_factors(layout, left, right, 2, 1), (left @ right.conj().T)[8:, 5:])


def test_a_reciprocal_swaps_source_and_receiver():
    axis = Axis.fixed(20.0 * np.arange(10), RECEIVERS)
    image = reciprocals(axis)
    sources, receivers = (place.ravel() for place in np.meshgrid(axis.sources, RECEIVERS, indexing="ij"))
    assert (image >= 0).sum() == 100
    np.testing.assert_array_equal(sources[image[image >= 0]], receivers[image >= 0])
    np.testing.assert_array_equal(receivers[image[image >= 0]], sources[image >= 0])
    assert not has_reciprocals(Geometry.line(Axis.fixed(5 + RECEIVERS, RECEIVERS)))


def test_baseline_is_the_inverse_square_distance_mean_at_equal_offset():
    geometry = Geometry.line(Axis.fixed(RECEIVERS, RECEIVERS))
    shots = np.array([[9, 0], [12, 0]])
    traces = np.array([1.0, 6.0])[:, None, None] * geometry.x.offsets[shots[:, 0], :, None]
    predicted = predict(Baseline(geometry, shots, np.array([[10, 0]])), traces)[0, :, 0]
    np.testing.assert_allclose(predicted[1:-2], (1 + 6 / 4) / (1 + 1 / 4) * geometry.x.offsets[10, 1:-2], rtol=1e-6)
    assert predicted[0] == 6 * geometry.x.offsets[10, 0]


@pytest.mark.parametrize("shots", [4, 40])
def test_a_streamer_keeps_its_channels_and_invents_no_offset(shots):
    source, channel = np.indices((shots, 120)).reshape(2, -1)
    axis = Axis.around(25.0 * np.arange(shots), 100 + 25.0 * np.arange(shots + 119), (source, source + channel))
    assert axis.width == 120 and axis.wanted.all()
    np.testing.assert_array_equal(axis.start, np.arange(shots))


def test_a_fixed_spread_with_dead_channels_stays_fixed():
    seen = np.nonzero(np.random.default_rng(0).random((12, 30)) < 0.8)
    assert Axis.around(20.0 * np.arange(12), RECEIVERS, seen).width == 30
