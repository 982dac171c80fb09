"""Delaying traces by fractions of a sample, in a way that can be undone.

A gained record is loud up to its last sample. A plain shift would lose that end, and one by FFT would wrap it round
to the start. So the delay fades over the last few samples, and the last stays in place. The start is taken as quiet.
"""

import numpy as np

from seispipe.solvers.compiling.loops import compiled

# A windowed sinc of twice this many taps, tabulated at so many fractions of a sample.
HALF_TAPS, FRACTIONS = 12, 1024
# The delay fades over this many samples, and this many times its own length.
FADE, FADE_PER_DELAY = 4.0, 3.0


def delayed(traces: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return a float32 copy of (trace, time), each later by its number of samples. The opposite delays undo it."""
    apart = np.arange(1 - HALF_TAPS, HALF_TAPS + 1) - np.linspace(0, 1, FRACTIONS + 1)[:, None]
    taps = np.sinc(apart) * np.cos(np.pi / 2 * apart / HALF_TAPS) ** 2
    out = np.array(traces, np.float32, order="C")
    _delay(out, np.ascontiguousarray(delays, float), taps.astype(np.float32))
    return out


@compiled
def _delay(traces: np.ndarray, delays: np.ndarray, taps: np.ndarray) -> None:
    last = traces.shape[1] - 1
    padded = np.zeros(last + 2 + 3 * HALF_TAPS, np.float32)
    record = padded[2 * HALF_TAPS :]
    for row in np.flatnonzero(delays):
        trace, delay = traces[row], delays[row]
        record[: last + 1] = trace
        # Turned about the last sample, which keeps the value and the slope.
        for beyond in range(1, HALF_TAPS + 1):
            record[last + beyond] = 2 * trace[last] - trace[max(last - beyond, 0)]
        fade = max(min(FADE + FADE_PER_DELAY * abs(delay), last / 2), abs(delay))
        for sample in range(last + 1):
            time = sample - delay * min((last - sample) / (fade - delay / 2), 1.0)
            trace[sample] = _between(padded, time + 2 * HALF_TAPS, taps) if time > -HALF_TAPS else 0


@compiled
def _between(padded: np.ndarray, time: float, taps: np.ndarray) -> np.float32:
    at = int(time)
    weights, around = taps[int((time - at) * FRACTIONS + 0.5)], padded[at + 1 - HALF_TAPS :]
    total = np.float32(0)
    for tap in range(2 * HALF_TAPS):
        total += weights[tap] * around[tap]
    return total
