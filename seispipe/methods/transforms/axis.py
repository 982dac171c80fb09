"""The slices of a run: the time windows that a trace is cut into, and the band that is kept of each."""

from math import ceil, prod

import numpy as np
from pydantic import BaseModel, ConfigDict

from seispipe.methods.windows import Windows

# A window's taper spreads each frequency this many bins to either side.
LEAKAGE = 2


class SliceAxis(BaseModel):
    """The slices of traces of so many `samples`, which the transforms lengthen by `padding`.

    `hop` is as in `Windows`, and `bins` are the first and the stop of the band in a window's real FFT. `passband` is
    the same for the recorded time axis, where the user has limited the band, whose edges NMO and windows would blur.
    """

    model_config = ConfigDict(frozen=True)

    samples: int
    dt: float
    padding: int = 0
    hop: int = 0
    bins: tuple[int, int] = (0, 0)
    passband: tuple[int, int] | None = None

    @property
    def windows(self) -> Windows:
        return Windows(self.samples + self.padding, self.hop)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of windows, and of slices in each."""
        return self.windows.count, len(range(*self.bins))

    @property
    def band(self) -> list[int]:
        """The bin of each slice, counted through the windows' FFTs, one after the other."""
        windows = self.windows
        return [window * windows.bins + at for window in range(windows.count) for at in range(*self.bins)]

    @property
    def window_seconds(self) -> float | None:
        return 2 * self.hop * self.dt or None

    def in_windows(self, hop: int) -> "SliceAxis":
        """Return the same band in windows. This axis must be of the whole record."""
        windows = self.windows._replace(hop=hop)
        low, high = (at * windows.size / windows.length for at in (self.bins[0], self.bins[1] - 1))
        bins = max(int(low) - LEAKAGE, 0), min(ceil(high) + LEAKAGE + 1, windows.bins)
        return self.model_copy(update={"hop": hop, "bins": bins}) if hop else self

    def spectra(self, traces: np.ndarray) -> np.ndarray:
        """Return the entries of corrected traces, as (trace, slice)."""
        return self.windows.spectra(traces)[..., slice(*self.bins)].reshape(len(traces), prod(self.shape))

    def traces(self, spectra: np.ndarray) -> np.ndarray:
        """Return the corrected traces that have these entries."""
        whole = np.zeros((len(spectra), self.windows.count, self.windows.bins), np.complex64)
        whole[..., slice(*self.bins)] = spectra.reshape(len(spectra), *self.shape)
        return self.windows.traces(whole)

    def frequency(self, frequency_bin: int) -> float:
        return frequency_bin % self.windows.bins / (self.windows.size * self.dt)

    def window_of(self, frequency_bin: int) -> int:
        return frequency_bin // self.windows.bins
