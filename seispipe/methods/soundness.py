"""A second opinion before a record is altered, since a poor model rejects sound traces too.

Noise adds energy at some time and frequency where neither the model nor the neighbouring channels have any. A wrong
polarity or a dead geophone leaves a trace that is like none of them.
"""

import numpy as np
from scipy import fft, ndimage

from seispipe.methods.windows import SHORTEST_HOP, Windows

WITNESS_CHANNELS = 4
# A trace is cut into about this many windows.
COMPARED_WINDOWS = 16
# Noise is what exceeds this many times the others' power, and it must be this share of the energy of the rest.
LOUDER, LEAST_EXCESS = 4.0, 0.005
# A poor model is no gain over a trace with less noise than this.
LEAST_EXCESS_IF_POOR = 0.1
# The correlation of a sound trace with its model, or with a neighbour at the best lag.
LIKE_THE_MODEL, LIKE_A_NEIGHBOUR = 0.7, 0.85


def look_sound(
    records: np.ndarray, models: np.ndarray, neighbours: np.ndarray, is_model_poor: bool = False
) -> np.ndarray:
    """Mark the `records` that look sound beside their `models` and their `neighbours`, as (trace, neighbour, time).

    Where the model is poor, sound traces are unlike it and each other too, and only their loudness tells.
    """
    records, others = records.astype(float), np.concatenate([models[:, None], neighbours], axis=1, dtype=float)
    samples = records.shape[1]
    windows = Windows(samples, max(samples // COMPARED_WINDOWS, SHORTEST_HOP))
    power = np.square(np.abs(windows.spectra(records)))
    usual = np.square(np.abs(windows.spectra(others.reshape(-1, samples)))).reshape(*others.shape[:2], *power.shape[1:])
    # An event may come a window sooner or later in the next channel.
    usual = ndimage.maximum_filter(usual.max(axis=1), (1, 3, 3))
    excess = np.maximum(power - LOUDER * usual, 0).sum(axis=(1, 2))
    rest = power.sum(axis=(1, 2)) - excess
    if is_model_poor:
        return excess <= LEAST_EXCESS_IF_POOR * rest
    is_quiet = excess <= LEAST_EXCESS * rest

    lags = fft.irfft(fft.rfft(records, 2 * samples)[:, None] * fft.rfft(others, 2 * samples).conj())
    lags /= np.maximum(np.linalg.norm(records, axis=1)[:, None] * np.linalg.norm(others, axis=2), 1e-300)[..., None]
    is_alike = (lags[:, 0, 0] > LIKE_THE_MODEL) | (lags[:, 1:].max(axis=(1, 2), initial=0) > LIKE_A_NEIGHBOUR)
    return is_quiet & is_alike
