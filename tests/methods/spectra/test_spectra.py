"""The learnt spectra against plane waves and parabolas, which are known everywhere."""

import numpy as np
import pytest

from benchmarks.common import snr
from benchmarks.targets import towed
from seispipe.methods.neighbours.scatter import Scatter, SurveyShape
from seispipe.methods.noise.blocks import without_noise_in_blocks
from seispipe.methods.spectra.holes import fill_holes
from seispipe.methods.spectra.kriging import sets_of
from seispipe.methods.spectra.radon import extend_offsets

BINS = np.arange(4, 20)


def crossing_dips(cells):
    return sum(
        size * np.exp(2j * np.pi * np.outer(cells @ dip, BINS))
        for size, dip in ((1, [0.01, 0.004]), (0.5, [-0.003, -0.012]))
    ).astype(np.complex64)


def holed(share=0.5):
    cells = np.argwhere(np.ones((20, 24), bool))
    is_live = np.random.default_rng(0).random(len(cells)) > share
    return cells[is_live], cells[~is_live]


def test_holes_are_filled_along_crossing_dips():
    known, wanted = holed()
    assert snr(crossing_dips(wanted), fill_holes(known, wanted, crossing_dips(known), BINS)[0]) > 25


def test_the_variance_is_about_the_error_under_noise():
    (known, wanted), random = holed(), np.random.default_rng(1)
    records, truth = (
        crossing_dips(each) + 0.2 * random.standard_normal((len(each), 16, 2)) @ [1, 1j] for each in (known, wanted)
    )
    made, variances = fill_holes(known, wanted, records.astype(np.complex64), BINS)
    assert variances.mean() == pytest.approx(np.square(np.abs(made - truth)).sum(axis=1).mean(), rel=0.35)


def test_the_result_depends_on_neither_the_unit_nor_the_batches_and_silence_stays_silent():
    known, wanted = holed()
    values = crossing_dips(known) * (BINS != 9)
    whole = fill_holes(known, wanted, values, BINS)[0]
    halves = [fill_holes(known, wanted, 1e-12 * values[:, part], BINS[part])[0] for part in (slice(8), slice(8, 16))]
    assert snr(whole, 1e12 * np.hstack(halves)) > 50 and not whole[:, BINS == 9].any()
    assert sets_of([*range(10), *range(3)]).tolist() == [1] * 8 + [2] * 2 + [3] * 3


def test_a_dipping_parabola_runs_on_to_zero_offset_on_two_cables_with_the_same_offsets():
    def event(traces):
        return np.exp(2j * np.pi * np.outer(3e-4 * traces.midpoints.real + 2e-7 * traces.distances**2, BINS)).astype(
            np.complex64
        )

    known, wanted = (
        towed(25.0 * np.arange(30), np.add.outer([-2j, 2j], 25.0 * each).ravel())
        for each in (np.arange(5, 24), np.arange(5))
    )
    inner = wanted.sources.real > 200
    made = extend_offsets(Scatter(known, SurveyShape(25.0)), wanted, event(known), BINS)
    assert snr(event(wanted)[inner], made[inner]) > 20


@pytest.mark.parametrize("shape", [(14, 30, 1), (1, 120, 1), (8, 9, 6)])
@pytest.mark.parametrize("is_white", [True, False])
def test_blocks_take_out_noise_of_any_spectrum_and_leave_a_clean_cube_alone(shape, is_white):
    delays = 30 + np.moveaxis(np.indices(shape), 0, -1) @ [0.4, 0.15, -0.3]
    phase = (0.35 * (np.arange(80) - delays[..., None])) ** 2
    clean = ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)
    noise = np.random.default_rng(0).standard_normal(clean.shape)
    noise = noise if is_white else noise + np.roll(noise, 1, axis=-1)
    noisy = (clean + noise * clean.std() / noise.std()).astype(np.float32)
    assert snr(clean, without_noise_in_blocks(noisy)) > 10
    assert snr(clean, without_noise_in_blocks(clean)) > 40
