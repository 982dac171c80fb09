"""An NMO correction that can be undone. Above the first arrivals it only shifts, so it needs no stretch mute."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from seispipe.methods.transforms.moveout.field import TraceFactors
from seispipe.solvers.compiling.loops import compiled

# Traces are resampled this many times finer by FFT, and then by cubics.
FINER = 4
PADDING = 16
# Moveout stops growing upwards at this share of the offset's own time, which limits the stretch to about 2.7.
PIVOT = 0.4
# Where the velocity rises fast, events would cross. The stretch is held to this, so that it can be undone.
MOST_STRETCH = 5.0
# A stack leaves out what is stretched by more than this.
STACKED_STRETCH = 1.5


class Moveout(NamedTuple):
    """Hyperbolas from `delay` seconds into the record, at the velocity `(1 + gradient · time) / slowness`."""

    slowness: float = 0.0
    gradient: float = 0.0
    delay: float = 0.0


def refined(traces: np.ndarray) -> np.ndarray:
    """Return the traces at the finer sampling that `flattened` takes."""
    length = fft.next_fast_len(traces.shape[1] + PADDING, real=True)
    return fft.irfft(fft.rfft(traces, length) * np.float32(FINER), FINER * length)


def flattened(
    fine: np.ndarray,
    distances: np.ndarray,
    moveout: Moveout,
    dt: float,
    samples: int,
    factors: TraceFactors | None = None,
) -> np.ndarray:
    """Correct `refined` traces for moveout, onto a periodic time axis that is as long as the record.

    The stretch needs room, which is taken from the quiet start of each trace.
    """
    out = np.empty((len(fine), samples), np.float32)
    _flatten(fine, *_in_samples(distances, moveout, dt, factors), out)
    return out


def restored(
    spectra: np.ndarray,
    distances: np.ndarray,
    moveout: Moveout,
    dt: float,
    samples: int,
    factors: TraceFactors | None = None,
) -> np.ndarray:
    """Undo `flattened`, from the real FFT of its traces."""
    out, fine = np.empty((len(spectra), samples), np.float32), fft.irfft(spectra * np.float32(FINER), FINER * samples)
    _restore(fine, *_in_samples(distances, moveout, dt, factors), out)
    return out


def stacking_corrected(
    traces: np.ndarray, distances: np.ndarray, moveout: Moveout, dt: float, factors: TraceFactors | None
) -> np.ndarray:
    """Return the traces under the usual NMO correction, on their own time axis. What is too stretched becomes zero."""
    out = np.zeros(traces.shape, np.float32)
    _correct(refined(traces), *_in_samples(distances, moveout, dt, factors), out)
    return out


def _in_samples(
    distances: np.ndarray, moveout: Moveout, dt: float, factors: TraceFactors | None
) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    values, seconds = factors or (np.ones((len(distances), 0)), dt)
    return distances * moveout.slowness / dt, values, seconds / dt, moveout.gradient * dt, moveout.delay / dt


# The loops count all times in samples. `reach` is the offset times the slowness, and the factors `span` a time.


@compiled
def _depth(corrected: float, reach: float, gradient: float, delay: float) -> float:
    """Return the time whose hyperbola is used: a smooth maximum of the time since the delay, and the pivot."""
    pivot, since = PIVOT * reach + gradient * reach * reach, corrected - delay
    return (since + pivot + np.sqrt((since - pivot) ** 2 + (0.3 * pivot + 2) ** 2)) / 2


@compiled
def _factor(factors: np.ndarray, share_of_span: float) -> float:
    place = min(share_of_span, 1.0) * (len(factors) - 1)
    knot = min(int(place), len(factors) - 2)
    return factors[knot] + (place - knot) * (factors[knot + 1] - factors[knot])


@compiled
def _arrivals(reach: float, factors: np.ndarray, span: float, gradient: float, delay: float, times: np.ndarray) -> int:
    """Fill `times` with the arrivals of the corrected times up to the record's end. Return the first of those."""
    samples = len(times)
    low, high = -2 * int(reach) - 2, samples
    while high - low > 1:
        middle = (low + high) // 2
        depth = _depth(middle, reach, gradient, delay)
        own = reach * _factor(factors, depth / span) if len(factors) else reach
        low, high = (middle, high) if _arrival(middle, depth, own, gradient) < samples - 1 else (low, middle)
    first = high - samples + 1
    # In loops of their own, the roots vectorise.
    if not len(factors):
        for step in range(samples):
            times[step] = _arrival(first + step, _depth(first + step, reach, gradient, delay), reach, gradient)
        return first
    for step in range(samples):
        times[step] = _depth(first + step, reach, gradient, delay)
    for step, depth in enumerate(times):
        times[step] = _arrival(first + step, depth, reach * _factor(factors, depth / span), gradient)
    for step in range(samples - 2, -1, -1):
        times[step] = min(times[step], times[step + 1] - 1 / MOST_STRETCH)
    return first


@compiled
def _arrival(corrected: float, depth: float, reach: float, gradient: float) -> float:
    return corrected + np.sqrt(depth * depth + (reach / (1 + gradient * depth)) ** 2) - depth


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
def _flatten(
    fine: np.ndarray,
    reaches: np.ndarray,
    factors: np.ndarray,
    span: float,
    gradient: float,
    delay: float,
    out: np.ndarray,
) -> None:
    samples, times = out.shape[1], np.empty(out.shape[1])
    for trace, reach in enumerate(reaches):
        own, start = fine[trace], _arrivals(reach, factors[trace], span, gradient, delay, times) % samples - samples
        for step, time in enumerate(times):
            out[trace, start + step] = _between(own, time) if time > -1 else 0


@compiled
def _restore(
    fine: np.ndarray,
    reaches: np.ndarray,
    factors: np.ndarray,
    span: float,
    gradient: float,
    delay: float,
    out: np.ndarray,
) -> None:
    samples, times = out.shape[1], np.empty(out.shape[1])
    for trace, reach in enumerate(reaches):
        first, step = _arrivals(reach, factors[trace], span, gradient, delay, times), 0
        for time in range(samples):
            while times[step + 1] < time and step < samples - 2:
                step += 1
            share = (time - times[step]) / (times[step + 1] - times[step])
            out[trace, time] = _between(fine[trace], first + step + share) if share >= 0 else 0


@compiled
def _correct(
    fine: np.ndarray,
    reaches: np.ndarray,
    factors: np.ndarray,
    span: float,
    gradient: float,
    delay: float,
    out: np.ndarray,
) -> None:
    samples = out.shape[1]
    for trace, reach in enumerate(reaches):
        for step in range(max(int(delay) + 1, 0), samples):
            depth = step - delay
            own = reach * _factor(factors[trace], depth / span) if factors.shape[1] else reach
            time = _arrival(step, depth, own, gradient)
            if time <= samples - 1 and time - delay <= STACKED_STRETCH * depth:
                out[trace, step] = _between(fine[trace], time)
