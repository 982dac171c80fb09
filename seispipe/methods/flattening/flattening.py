"""From traces to the slices that are fitted, and back: moveout, a gain with offset, and the FFT.

Only the model passes back through it. A recorded trace that is kept never does.
"""

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy import fft

from seispipe.methods.flattening.moveout import Moveout, flattened, refined, restored

# Traces are resampled this many samples at a time, so that the work stays in the cache.
BLOCK_SAMPLES = 1 << 17
# Zeros at each end give the stretch room where a trace has no quiet start, as near its source.
MARGIN = 4


class Flattening(BaseModel):
    """`levels` are the typical rms amplitudes at the offsets `distances`, and `balancing` the power of them that the
    traces are divided by. `bins` are the first and the stop of the band in the real FFT. `passband` is the same for
    the recorded time axis, where the user has limited the band and moveout would blur its edges."""

    model_config = ConfigDict(frozen=True)

    samples: int
    dt: float
    moveout: Moveout = Moveout()
    distances: tuple[float, ...] = (0.0,)
    levels: tuple[float, ...] = (1.0,)
    balancing: float = 0.0
    bins: tuple[int, int] = (0, 0)
    passband: tuple[int, int] | None = None

    @property
    def band(self) -> range:
        return range(*self.bins)

    @property
    def length(self) -> int:
        """Of the time axis that the slices are the FFT of."""
        return self.samples + 2 * MARGIN * bool(self.moveout.slowness)

    def frequency(self, frequency_bin: int) -> float:
        return frequency_bin / (self.length * self.dt)

    def level(self, distances: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(distances, self.distances, np.log(self.levels)))

    def gains(self, distances: np.ndarray) -> np.ndarray:
        """What a slice's entries must be multiplied by to be as loud as the records."""
        return ((self.level(distances) / np.median(self.levels)) ** self.balancing).astype(np.float32)

    def flat(self, traces: np.ndarray, distances: np.ndarray) -> np.ndarray:
        traces = self._filtered(traces) / self.gains(distances)[:, None]
        if not self.moveout.slowness:
            return traces
        return flattened(refined(np.pad(traces, ((0, 0), (MARGIN, MARGIN)))), distances, *self._corrected_axis)

    def spectra(self, traces: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """As (trace, frequency)."""
        out = np.empty((len(traces), len(self.band)), np.complex64)
        for block in self._blocks(len(traces)):
            out[block] = fft.rfft(self.flat(traces[block], distances[block]))[:, slice(*self.bins)]
        return out

    def traces(self, spectra: np.ndarray, distances: np.ndarray) -> np.ndarray:
        out = np.empty((len(spectra), self.samples), np.float32)
        for block in self._blocks(len(spectra)):
            whole = np.zeros((len(out[block]), self.length // 2 + 1), np.complex64)
            whole[:, slice(*self.bins)] = spectra[block] * self.gains(distances[block])[:, None]
            if self.moveout.slowness:
                out[block] = self._filtered(restored(whole, distances[block], *self._corrected_axis)[:, MARGIN:-MARGIN])
            else:
                out[block] = fft.irfft(whole, self.samples)
        return out

    @property
    def _corrected_axis(self) -> tuple[Moveout, float, int]:
        return self.moveout._replace(delay=self.moveout.delay + MARGIN * self.dt), self.dt, self.length

    def _filtered(self, traces: np.ndarray) -> np.ndarray:
        if not self.passband:
            return traces
        spectra = fft.rfft(traces)
        spectra[:, : self.passband[0]] = spectra[:, self.passband[1] :] = 0
        return fft.irfft(spectra, self.samples)

    def _blocks(self, count: int) -> list[slice]:
        step = max(8, BLOCK_SAMPLES // self.samples)
        return [slice(first, first + step) for first in range(0, count, step)]
