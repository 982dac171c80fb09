import tracemalloc

import numpy as np
import pytest
import segyio

from benchmarks.common import snr
from benchmarks.papers.problems import one_of_each_pair, with_spikes
from seispipe.methods.sparse import patches as patching
from seispipe.methods.sparse.repair import gather_bytes, repair_gather
from seispipe.settings import parse_settings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
methods = pytest.mark.parametrize("method", ["curvelet", "fourier"])


def shot(wx=48, wy=1, nt=96):
    """Three hyperbolic events, and each receiver's distance from the source."""
    distances = np.hypot(np.arange(wx)[:, None] - wx // 3, np.arange(wy) - wy // 2)
    traces = np.zeros((wx, wy, nt))
    for start, slowness, size in [(0.2, 1.3, 1.0), (0.45, 1.0, -0.7), (0.7, 0.7, 0.5)]:
        phase = (np.arange(nt) - np.hypot(start * nt, slowness * distances)[..., None]) / 3
        traces += size * (1 - 2 * phase**2) * np.exp(-(phase**2))
    return traces.astype(np.float32), distances


def repair(traces, present=None, distances=None, **settings):
    present = np.ones(traces.shape[:2], bool) if present is None else present
    return repair_gather(traces, present, parse_settings({"method": "fourier", **settings}), distances)


def without(shape, *dead):
    present = np.ones(shape[:2], bool)
    present.flat[list(dead)] = False
    return present


@methods
@pytest.mark.parametrize("shape", [(48, 1, 96), (1, 48, 96), (8, 8, 40)], ids=["along x", "along y", "areal"])
def test_dead_spiky_and_bursting_traces_are_repaired_and_the_rest_kept_bit_for_bit(shape, method):
    truth, distances = shot(*shape)
    present, damaged = without(shape, 5, 20, 33), truth.copy()
    traces = damaged.reshape(-1, shape[2])
    traces[[5, 20]] = np.nan
    traces[11, [7, 30]] += [5, -3]
    traces[27, 10:30] += 20 * np.hanning(20) * np.sin(np.arange(20))
    traces[42] = np.random.default_rng(0).normal(0, 10, shape[2])
    output, repaired = repair(damaged, present, distances, method=method)
    assert np.flatnonzero(repaired).tolist() == [11, 27, 42]
    sound = present & ~repaired
    assert output[sound].tobytes() == truth[sound].tobytes()
    assert snr(truth[~sound], output[~sound]) > 15


@pytest.mark.parametrize(("misfit", "sigma"), [("l0", "auto"), ("l0", "true"), ("l1", "auto"), ("l1", "true")])
def test_robust_misfit_takes_out_spikes_with_or_without_sigma(misfit, sigma):
    truth, _ = shot()
    present = without(truth.shape, 5, 20, 33)
    damaged, count = with_spikes(truth, present)
    if sigma == "true":
        sigma = count if misfit == "l0" else float(np.abs(damaged - truth).sum())
    output, _ = repair(damaged, present, misfit=misfit, sigma=sigma)
    assert snr(truth, damaged) < -4
    assert snr(truth, output) > (35 if misfit == "l0" else 20)


@pytest.mark.parametrize(
    ("misfit", "order", "sigma"), [("l0", 0, 7), ("l1", 1, 9), ("l2", 2, 2), ("linf", np.inf, 0.1)]
)
def test_records_change_by_no_more_than_sigma_across_patches(misfit, order, sigma, monkeypatch):
    monkeypatch.setitem(patching.LONGEST, 2, (32, 1024))
    damaged, _ = with_spikes(shot(32, 1, 48)[0], np.ones((32, 1), bool))
    change = (repair(damaged, misfit=misfit, sigma=sigma)[0] - damaged).ravel()
    assert 0.7 * sigma <= np.linalg.norm(change, order) <= 1.001 * sigma


@pytest.mark.parametrize("misfit", ["l0", "l2"])
def test_model_output_lowers_random_noise_without_being_told_its_level(misfit):
    truth, _ = shot()
    noisy = truth + np.random.default_rng(0).normal(0, 0.15, truth.shape).astype(np.float32)
    assert snr(truth, repair(noisy, output="model", misfit=misfit)[0]) > snr(truth, noisy) + 5
    assert np.array_equal(repair(noisy, misfit=misfit)[0], noisy)


def test_loud_trace_at_the_source_is_no_outlier():
    traces, distances = shot()
    traces /= np.maximum(distances, 0.4)[..., None].astype(np.float32) ** 2
    assert not repair(traces, distances=distances)[1].any()


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e15])
def test_garbage_samples_are_replaced_in_any_unit(unit):
    truth = shot()[0] * np.float32(unit)
    damaged = truth.copy()
    damaged[[9, 17, 30], 0, [20, 44, 70]] = [np.nan, np.inf, 3e38]
    output, repaired = repair(damaged)
    assert np.flatnonzero(repaired).tolist() == [9, 17, 30]
    assert snr(truth.astype(float), output) > 40


@pytest.mark.parametrize("shape", [(1, 1, 5), (2, 1, 30), (6, 1, 1), (3, 3, 9)])
def test_tiny_gather_keeps_its_records(shape):
    traces = np.ones(shape, np.float32)
    present = without(shape, *range(1, traces[..., 0].size, 2))
    output, repaired = repair(traces, present, method="curvelet")
    assert np.isfinite(output).all()
    assert np.array_equal(output[present], traces[present])
    assert not repaired.any()


def test_silent_gather_stays_silent():
    output, repaired = repair(np.zeros((9, 1, 20), np.float32), without((9, 1), 3))
    assert not output.any()
    assert not repaired.any()


@pytest.mark.parametrize("shape", [(1100, 1, 2100), (3, 700, 50), (90, 45, 300), (1, 1, 1)])
def test_patches_have_one_shape_and_cover_the_gather_once(shape):
    gather = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    rebuilt, shapes = np.zeros_like(gather), set()
    for patch in patching.patches(np.ones(shape, bool)):
        rebuilt[patch.core] += patch.cut(gather)[patch.inner]
        shapes.add(patch.cut(gather).shape)
    assert np.array_equal(rebuilt, gather)
    assert len(shapes) == 1


def test_memory_stays_under_the_estimate():
    traces, _ = shot()
    tracemalloc.start()
    repair(traces, without(traces.shape, 7))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert gather_bytes(traces.shape) / 4 < peak < gather_bytes(traces.shape)


@pytest.mark.slow
def test_half_of_a_marine_gather_with_spikes_is_recovered_blind(shared_data):
    with segyio.open(shared_data / "marine_gather.segy", ignore_geometry=True) as file:
        truth = file.trace.raw[:][-256:, None, :512]
    present = one_of_each_pair(256)[:, None]
    assert snr(truth, repair(with_spikes(truth, present)[0], present, method="curvelet")[0]) >= 21
