"""Time windows that overlap by half. Their tapers are applied both ways, so that they add up to the trace."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

# A shorter window has too few frequencies to tell anything apart.
SHORTEST_HOP = 4


class Windows(NamedTuple):
    """Windows over `length` samples, each `hop` after the last. A `hop` of 0 takes the whole record, untapered."""

    length: int
    hop: int = 0

    @property
    def size(self) -> int:
        return 2 * self.hop or self.length

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of windows. The first is centred on the first sample."""
        return -(-self.length // self.hop) + 1 if self.hop else 1

    @property
    def bins(self) -> int:
        return self.size // 2 + 1

    @property
    def taper(self) -> np.ndarray:
        """A sine whose ends are flattened, so that little of a loud event leaks into the next window's slices."""
        sine = np.sin(np.pi * (np.arange(self.size, dtype=np.float32) + 0.5) / self.size)
        return np.sin(np.pi / 2 * sine**2)

    def spectra(self, traces: np.ndarray) -> np.ndarray:
        """Return the spectra of the traces' windows, as (trace, window, bin)."""
        if not self.hop:
            return fft.rfft(traces)[:, None]
        padded = np.pad(traces, ((0, 0), (self.hop, self.count * self.hop - self.length)))
        return fft.rfft(sliding_window_view(padded, self.size, axis=1)[:, :: self.hop] * self.taper)

    def traces(self, spectra: np.ndarray) -> np.ndarray:
        parts = fft.irfft(spectra, self.size)
        if not self.hop:
            return parts[:, 0]
        parts *= self.taper
        halves = parts[:, :-1, self.hop :] + parts[:, 1:, : self.hop]
        return halves.reshape(len(parts), (self.count - 1) * self.hop)[:, : self.length]


def gate_edges(samples: int, gates: int) -> np.ndarray:
    """Return the edges of the gates: plain stretches of time, side by side, in which a result is judged."""
    return np.unique(np.arange(gates + 1) * samples // gates)


def gate_energies(traces: np.ndarray, gates: int) -> np.ndarray:
    """Return the energy of each trace in each gate, as (trace, gate)."""
    return np.add.reduceat(np.square(traces, dtype=float), gate_edges(traces.shape[1], gates)[:-1], axis=1)
