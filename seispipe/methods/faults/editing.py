"""Undoing the faults that a trace shows by itself, as it is read, so that no method ever sees them."""

import numpy as np

from seispipe.methods.faults.kinds import Fault, flagged
from seispipe.methods.faults.lines import find_lines, fitted_line
from seispipe.methods.faults.samples import clipped_of, restored_samples, spikes_of

# Traces are looked at this many samples at a time, so that the work stays in the cache.
EDITED_SAMPLES = 1 << 16
# In fewer samples, chance looks too much like any fault but flatness.
SHORTEST_TRACE = 32


def undo_faults(traces: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the traces without their own faults, and the `Fault` flags of each. A flat trace becomes zero.

    The traces are as (trace, time), and are not written to. Those without a fault keep their bits.
    """
    edited, faults = traces, np.zeros(len(traces), np.uint16)
    step = max(EDITED_SAMPLES // traces.shape[1], 1)
    for block in (slice(first, first + step) for first in range(0, len(traces), step)):
        # The unit keeps the squares within single precision.
        units = np.abs(traces[block]).max(axis=1, keepdims=True).clip(1e-37)
        scaled = traces[block] / units
        faults[block] = _undo_in_place(scaled, dt)
        if len(rows := np.flatnonzero(faults[block])):
            edited = traces.copy() if edited is traces else edited
            edited[block][rows] = (scaled[rows] * units[rows].astype(float)).clip(-3e38, 3e38)
    return edited, faults


def _undo_in_place(traces: np.ndarray, dt: float) -> np.ndarray:
    is_flat = (traces[:, 0] != 0) & (traces[:, 0] == traces[:, -1])
    is_flat[is_flat] = ~np.ptp(traces[is_flat], axis=1).astype(bool)
    traces[is_flat] = 0
    if traces.shape[1] < SHORTEST_TRACE:
        return flagged(Fault.FLAT, is_flat)
    spikes, clipped = spikes_of(traces), clipped_of(traces)
    has_spikes, is_clipped = spikes.any(axis=1), clipped.any(axis=1)
    for row in np.flatnonzero(has_spikes | is_clipped):
        traces[row] = restored_samples(traces[row], spikes[row], clipped[row] & ~spikes[row])
    faults = flagged(Fault.FLAT, is_flat) | flagged(Fault.SPIKES, has_spikes) | flagged(Fault.CLIPPED, is_clipped)
    for cycles, rows in find_lines(traces, dt).items():
        traces[rows] -= fitted_line(traces[rows], cycles)
        faults[rows] |= np.uint16(Fault.HUM if cycles else Fault.BIAS)
    return faults
