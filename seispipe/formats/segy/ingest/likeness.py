"""Whether two records of one spread differ by noise alone."""

from typing import NamedTuple

import numpy as np
from scipy import fft

# Below this correlation, two records share no signal to speak of.
LEAST_SHARED = 0.2
# Blows differ a little in strength and timing. This much of their energy is a difference in strength of 3 dB.
MOST_COHERENT = 0.05


class Likeness(NamedTuple):
    """How alike two records are. `correlation` is from −1 to 1. `coherent` is the share of the energy by which they
    differ in the same way from one channel to the next, as noise does not, less three of its standard errors."""

    correlation: float
    coherent: float

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> "Likeness":
        """Compare two records of the shape (channel, time), with neighbouring channels side by side."""
        first, second = first.astype(float), second.astype(float)
        with np.errstate(all="ignore"):
            energies = np.square(first).sum(axis=1), np.square(second).sum(axis=1)
        sound = np.isfinite(energies[0] + energies[1]) & (energies[0] > 0) & (energies[1] > 0)
        if not sound.any():
            return cls(1.0, 0.0)
        first, second, energies = first[sound], second[sound], (energies[0][sound], energies[1][sound])
        products, sizes = np.vecdot(first, second), np.sqrt(energies[0]) * np.sqrt(energies[1])
        # A burst rules the whole record, and far channels with nothing but noise rule the median.
        correlation = max(np.median(products / sizes), products.sum() / sizes.sum(), key=abs)
        unit = np.sqrt(energies[0] + energies[1])[:, None]
        return cls(float(correlation), _coherent((first - second) / unit, (first + second) / unit))

    @property
    def is_opposed(self) -> bool:
        return self.correlation < -LEAST_SHARED

    @property
    def is_repeat(self) -> bool:
        return self.correlation > LEAST_SHARED and self.coherent < MOST_COHERENT


def _coherent(difference: np.ndarray, total: np.ndarray) -> float:
    if len(total) < 3:
        return 0.0

    def with_the_next(traces: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(traces.astype(np.float32), length := fft.next_fast_len(traces.shape[1], real=True))
        return fft.irfft(spectra[1:] * spectra[:-1].conj(), length)

    # The lag from channel to channel is the signal's. The difference's own best lag would find some in noise too.
    shares = with_the_next(difference)[np.arange(len(total) - 1), with_the_next(total).argmax(axis=1)]
    return float(shares.mean() - 3 * shares.std() / np.sqrt(len(shares)))
