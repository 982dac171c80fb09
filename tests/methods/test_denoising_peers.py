"""A peer that is broken would flatter seispipe, so each must do its job on an easy case."""

import numpy as np
import pytest

from benchmarks.common import snr
from benchmarks.peers import denoisers
from benchmarks.peers.learnt import neighbour_filters, spectral_wiener
from seispipe.geometry.table.positions import Positions

SHOT, CHANNEL, TIME = np.indices((24, 24, 64))
CLEAN = np.sum([np.sinc((TIME - start - 0.3 * SHOT + dip * CHANNEL) / 3) for start, dip in ((14, -0.5), (48, 0.7))], 0)
CLEAN = CLEAN.astype(np.float32)
NOISY = CLEAN + CLEAN.std() * np.random.default_rng(0).standard_normal(CLEAN.shape, np.float32)


@pytest.mark.parametrize(
    ("peer", "settings"),
    [
        (denoisers.fx_prediction, ((24, 24, 32), 2, 0.1)),
        (denoisers.damped_rank_reduction, ((12, 12, 32), 3, 2)),
        (denoisers.fkk_wiener, ((24, 24, 32), 3.5)),
    ],
)
def test_a_denoiser_gains_on_plane_events(peer, settings):
    assert snr(CLEAN, peer(NOISY, *settings)) > 9


def test_the_filters_predict_a_missing_shot():
    live = np.arange(24) != 11
    assert snr(CLEAN[11], neighbour_filters(CLEAN * live[:, None, None], (CHANNEL - SHOT)[..., 0], live, 16, 2)) > 20


def test_the_wiener_filter_finds_a_dipping_event_in_noise():
    random = np.random.default_rng(0)
    midpoints, offsets = random.uniform(0, 400, (2, 3000, 2)) @ [1, 1j]
    positions, noise = (
        Positions(midpoints - offsets, midpoints + offsets),
        random.standard_normal((3000, 5, 2)) @ [1, 1j],
    )
    signal = np.exp(2j * np.pi * 2e-4 * midpoints.real[:, None] * np.arange(15, 20))
    assert snr(signal, spectral_wiener(positions, signal + 0.7 * noise, positions, 440, 6)) > 14
