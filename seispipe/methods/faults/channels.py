"""The faults that show only beside a model of the trace: a reversed or weak channel, swell, and other noise."""

import numpy as np
from scipy import fft

from seispipe.methods.faults.kinds import Fault
from seispipe.methods.scores import power

# A channel is weak under this share of the amplitude of its model and of its neighbours. Sound ones differ by half.
WEAK = 0.35
# A gain can undo the fault only if the trace has this correlation with its model, of either sign.
SAME_WAVEFORM = 0.8
# Swell has this share of its energy under so many hertz, and the signal has not.
MOSTLY_LOW, SWELL_HERTZ = 0.8, 10.0


def undoing_gains(records: np.ndarray, models: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Return the factor that undoes each record's reversal or weakness, or 1.

    `neighbours` are the nearest channels of its shot, as (trace, neighbour, time). A weak shot is no channel's fault.
    """
    records, models = records.astype(float), models.astype(float)
    own, modelled, shared = np.vecdot(records, records), np.vecdot(models, models), np.vecdot(records, models)
    beside = np.sort(power(neighbours).sum(axis=2), axis=1)[:, -2:].min(axis=1) if neighbours.size else 0
    is_weak = own < WEAK**2 * np.minimum(modelled, beside)
    gains = np.where(is_weak, shared / (own + 1e-300), np.sign(shared))
    return np.where(shared**2 > SAME_WAVEFORM**2 * own * modelled, gains, 1)


def kind_of_noise(noise: np.ndarray, signal: np.ndarray, dt: float) -> np.ndarray:
    """Return the `Fault` of each trace, given the `noise` that was taken out of it."""
    is_low = fft.rfftfreq(noise.shape[1], dt) < SWELL_HERTZ

    def is_mostly_low(traces: np.ndarray) -> np.ndarray:
        spectra = power(fft.rfft(traces.astype(float)))
        return spectra[:, is_low].sum(axis=1) > MOSTLY_LOW * spectra.sum(axis=1)

    return np.where(is_mostly_low(noise) & ~is_mostly_low(signal), Fault.SWELL, Fault.NOISY)
