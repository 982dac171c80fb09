"""Which frequencies to solve, judged on a sample of the live shots."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from seispipe.errors import InputError
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.settings import Settings

# The share of the energy that `auto` leaves outside the band, at each end.
OUTSIDE_BAND = 2e-6


def _spectrum_shares(shots: Iterable[np.ndarray]) -> np.ndarray:
    """Return the share of the energy at each frequency: as recorded, and with all traces made equally loud.

    Both are means over the traces that have no burst, which would spread its energy over every frequency.
    """
    totals = []
    for shot in shots:
        traces = np.asarray(shot, float).reshape(-1, shot.shape[-1])
        traces = traces[:: max(1, len(traces) // 2000)]
        power = np.abs(fft.rfft(traces[traces.any(axis=1)])) ** 2
        if len(power):
            shape = power / power.sum(axis=1, keepdims=True)
            typical = np.median(shape, axis=0)
            unlike = (shape / np.maximum(typical, 1e-12)).mean(axis=1)
            sound = unlike <= 10 * np.median(unlike)
            totals.append(np.stack([power[sound].sum(axis=0), shape[sound].sum(axis=0)]))
    if not totals:
        return np.zeros((2, 0))
    shares = np.median([total / total.sum(axis=1, keepdims=True) for total in totals], axis=0)
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)


def choose_band(shots: Iterable[np.ndarray], dt: float, settings: Settings) -> range:
    """Return the indices of the real FFT that are reconstructed, from a sample of the live shots."""
    sample = list(shots)
    frequencies = fft.rfftfreq(sample[0].shape[-1], dt)
    first, last = 0, len(frequencies) - 1
    shares = _spectrum_shares(sample) if "auto" in (settings.fmin, settings.fmax) else np.zeros(0)
    if shares.any():
        # Quiet far traces count too, but their noise floor is higher.
        share = np.maximum(shares[0], shares[1] / 50)
        first = int(np.searchsorted(np.cumsum(share), OUTSIDE_BAND))
        last -= int(np.searchsorted(np.cumsum(share[::-1]), OUTSIDE_BAND))
    if settings.fmin != "auto":
        first = int(np.searchsorted(frequencies, settings.fmin * (1 - 1e-9)))
        last = last if last >= first else len(frequencies) - 1
    if settings.fmax != "auto":
        last = int(np.searchsorted(frequencies, settings.fmax * (1 + 1e-9), side="right")) - 1
        first = 0 if first > last and settings.fmin == "auto" else first
    if first > last:
        raise InputError(
            f"No frequency of the data lies from fmin={settings.fmin} to fmax={settings.fmax}: its frequencies "
            f"run from 0 to {frequencies[-1]:g} Hz in {len(frequencies) - 1} steps. Widen the band, or leave it at "
            "auto. If those frequencies look wrong, check that the time axis is in seconds."
        )
    return range(first, last + 1)


def whole_record(shots: list[np.ndarray], dt: float, settings: Settings) -> tuple[SliceAxis, float]:
    """Return the slices of the plain FFT, and the energy outside their band as a share of that inside."""
    band, samples, shares = choose_band(shots, dt, settings), shots[0].shape[-1], _spectrum_shares(shots)[0]
    bins, is_limited = (band.start, band.stop), (settings.fmin, settings.fmax) != ("auto", "auto")
    inside = shares[band.start : band.stop].sum()
    outside = float(max(shares.sum() - inside, 0) / inside) if inside else 0.0
    return SliceAxis(samples=samples, dt=dt, bins=bins, passband=bins if is_limited else None), outside
