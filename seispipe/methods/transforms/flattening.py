"""From traces to the slices that are fitted, and back: moveout, a gain with offset, time windows and the FFT.

Only the model passes back through it. A recorded trace that is kept never does.
"""

from math import ceil

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy import fft

from seispipe.methods.transforms.moveout import Moveout, flattened, refined, restored
from seispipe.methods.windows import Windows

# Traces are resampled this many samples at a time, so that the work stays in the cache.
BLOCK_SAMPLES = 1 << 17
# Zeros at each end give the stretch room where a trace has no quiet start, as near its source.
MARGIN = 4
# A window's taper spreads each frequency this many bins to either side.
LEAKAGE = 2


class Flattening(BaseModel):
    """`levels` are the typical rms amplitudes at the offsets `distances`, and `balancing` the power of them that the
    traces are divided by. `hop` is as in `Windows`, and `bins` are the first and the stop of the band in a window's
    real FFT. `passband` is the same for the recorded time axis, where the user has limited the band, whose edges
    moveout and windows would blur."""

    model_config = ConfigDict(frozen=True)

    samples: int
    dt: float
    moveout: Moveout = Moveout()
    distances: tuple[float, ...] = (0.0,)
    levels: tuple[float, ...] = (1.0,)
    balancing: float = 0.0
    hop: int = 0
    bins: tuple[int, int] = (0, 0)
    passband: tuple[int, int] | None = None

    @property
    def windows(self) -> Windows:
        return Windows(self.length, self.hop)

    @property
    def band(self) -> list[int]:
        """The bin of each slice, counted through the windows' FFTs, one after the other."""
        windows = self.windows
        return [window * windows.bins + at for window in range(windows.count) for at in range(*self.bins)]

    @property
    def window_seconds(self) -> float | None:
        return 2 * self.hop * self.dt or None

    @property
    def notes(self) -> list[str]:
        notes = []
        if slowness := self.moveout.slowness:
            notes.append(f"The fit used a moveout correction from {1 / slowness:,.0f} m/s.")
        if self.hop:
            notes.append(f"The fit used {self.windows.count} overlapping time windows of {self.window_seconds:.3g} s.")
        return notes

    def in_windows(self, hop: int) -> "Flattening":
        """With the same band. This one must be of the whole record."""
        windows = Windows(self.length, hop)
        low, high = (at * windows.size / self.length for at in (self.bins[0], self.bins[1] - 1))
        bins = max(int(low) - LEAKAGE, 0), min(ceil(high) + LEAKAGE + 1, windows.bins)
        return self.model_copy(update={"hop": hop, "bins": bins})

    @property
    def length(self) -> int:
        """Of the time axis that is cut into windows."""
        return self.samples + 2 * MARGIN * bool(self.moveout.slowness)

    def frequency(self, frequency_bin: int) -> float:
        return frequency_bin % self.windows.bins / (self.windows.size * self.dt)

    def window_of(self, frequency_bin: int) -> int:
        return frequency_bin // self.windows.bins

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
        """As (trace, slice)."""
        out = np.empty((len(traces), self.windows.count, len(range(*self.bins))), np.complex64)
        for block in self._blocks(len(traces)):
            out[block] = self.windows.spectra(self.flat(traces[block], distances[block]))[..., slice(*self.bins)]
        return out.reshape(len(traces), out.shape[1] * out.shape[2])

    def traces(self, spectra: np.ndarray, distances: np.ndarray) -> np.ndarray:
        out, windows = np.empty((len(spectra), self.samples), np.float32), self.windows
        for block in self._blocks(len(spectra)):
            whole = np.zeros((len(out[block]), windows.count, windows.bins), np.complex64)
            whole[..., slice(*self.bins)] = spectra[block].reshape(len(whole), windows.count, -1)
            traces = windows.traces(whole) * self.gains(distances[block])[:, None]
            if self.moveout.slowness:
                traces = restored(fft.rfft(traces), distances[block], *self._corrected_axis)[:, MARGIN:-MARGIN]
            out[block] = self._filtered(traces)
        return out

    @property
    def _corrected_axis(self) -> tuple[Moveout, float, int]:
        return self.moveout._replace(delay=self.moveout.delay + MARGIN * self.dt), self.dt, self.length

    def _filtered(self, traces: np.ndarray) -> np.ndarray:
        if not (self.passband and (self.hop or self.moveout.slowness)):
            return traces
        spectra = fft.rfft(traces)
        spectra[:, : self.passband[0]] = spectra[:, self.passband[1] :] = 0
        return fft.irfft(spectra, self.samples)

    def _blocks(self, count: int) -> list[slice]:
        step = max(8, BLOCK_SAMPLES // self.samples)
        return [slice(first, first + step) for first in range(0, count, step)]
