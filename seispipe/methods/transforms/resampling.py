"""An NMO correction that can be undone. Above the first arrivals it only shifts, so it needs no stretch mute."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from seispipe.solvers.compiling.loops import compiled

# Traces are resampled this many times finer by FFT, and then by cubics.
FINER = 4
PADDING = 16
# Moveout stops growing upwards at this share of the offset's own time, which limits the stretch to about 2.7.
PIVOT = 0.4


class Moveout(NamedTuple):
    """Hyperbolas from `delay` seconds into the record, at the velocity `(1 + gradient · time) / slowness`."""

    slowness: float = 0.0
    gradient: float = 0.0
    delay: float = 0.0


def refined(traces: np.ndarray) -> np.ndarray:
    """Return the traces at the finer sampling that `flattened` takes."""
    length = fft.next_fast_len(traces.shape[1] + PADDING, real=True)
    return fft.irfft(fft.rfft(traces, length) * np.float32(FINER), FINER * length)


def flattened(fine: np.ndarray, distances: np.ndarray, moveout: Moveout, dt: float, samples: int) -> np.ndarray:
    """Correct `refined` traces for moveout, onto a periodic time axis that is as long as the record.

    The stretch needs room, which is taken from the quiet start of each trace.
    """
    out = np.empty((len(fine), samples), np.float32)
    _flatten(fine, distances * moveout.slowness / dt, moveout.gradient * dt, moveout.delay / dt, out)
    return out


def restored(spectra: np.ndarray, distances: np.ndarray, moveout: Moveout, dt: float, samples: int) -> np.ndarray:
    """Undo `flattened`, from the real FFT of its traces."""
    out, fine = np.empty((len(spectra), samples), np.float32), fft.irfft(spectra * np.float32(FINER), FINER * samples)
    _restore(fine, distances * moveout.slowness / dt, moveout.gradient * dt, moveout.delay / dt, out)
    return out


# The loops count all times in samples. `reach` is the offset times the slowness.


@compiled
def _arrival(corrected: float, reach: float, gradient: float, delay: float) -> float:
    pivot, since = PIVOT * reach + gradient * reach * reach, corrected - delay
    # A smooth maximum of the two.
    depth = (since + pivot + np.sqrt((since - pivot) ** 2 + (0.3 * pivot + 2) ** 2)) / 2
    return corrected + np.sqrt(depth * depth + (reach / (1 + gradient * depth)) ** 2) - depth


@compiled
def _first_corrected(samples: int, reach: float, gradient: float, delay: float) -> int:
    """Return the corrected time that lies one record's length before the record's end."""
    low, high = -int(reach) - 2, samples
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _arrival(middle, reach, gradient, delay) < samples - 1 else (low, middle)
    return high - samples + 1


@compiled
def _between(fine: np.ndarray, time: float) -> float:
    """Interpolate a periodic trace by Lagrange's cubic."""
    at = int(np.floor(time * FINER))
    x, length = time * FINER - at, len(fine)
    if not 0 <= at < length:  # a division is slow, and seldom needed
        at %= length
    a, b, c, d = fine[at - 1], fine[at], fine[at + 1 - length], fine[at + 2 - length]
    return (x * (x - 1) * (d * (x + 1) - a * (x - 2)) / 3 + (x + 1) * (x - 2) * (b * (x - 1) - c * x)) / 2


@compiled
def _flatten(fine: np.ndarray, reaches: np.ndarray, gradient: float, delay: float, out: np.ndarray) -> None:
    samples, times = out.shape[1], np.empty(out.shape[1])
    for trace, reach in enumerate(reaches):
        first = _first_corrected(samples, reach, gradient, delay)
        # In a loop of their own, the roots vectorise.
        for step in range(samples):
            times[step] = _arrival(first + step, reach, gradient, delay)
        own, start = fine[trace], first % samples - samples
        for step, time in enumerate(times):
            out[trace, start + step] = _between(own, time) if time > -1 else 0


@compiled
def _restore(fine: np.ndarray, reaches: np.ndarray, gradient: float, delay: float, out: np.ndarray) -> None:
    samples = out.shape[1]
    for trace, reach in enumerate(reaches):
        corrected = _first_corrected(samples, reach, gradient, delay)
        before, after = _arrival(corrected, reach, gradient, delay), _arrival(corrected + 1, reach, gradient, delay)
        for time in range(samples):
            while after < time:
                corrected += 1
                before, after = after, _arrival(corrected + 1, reach, gradient, delay)
            share = (time - before) / (after - before)
            out[trace, time] = _between(fine[trace], corrected + share) if share >= 0 else 0
