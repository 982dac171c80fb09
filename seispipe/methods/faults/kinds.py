"""The kinds of fault. A trace's faults are kept as the sum of their flags."""

from enum import IntFlag

import numpy as np


class Fault(IntFlag):
    FLAT = 1
    BIAS = 2
    HUM = 4
    SPIKES = 8
    CLIPPED = 16
    REVERSED = 32
    WEAK = 64
    SWELL = 128
    NOISY = 256


def flagged(fault: Fault, marked: np.ndarray | np.bool_) -> np.ndarray:
    return np.asarray(marked * np.uint16(fault))


def gain_faults(gains: np.ndarray) -> np.ndarray:
    """Return the flags of traces that these factors undo."""
    return np.asarray(flagged(Fault.REVERSED, gains < 0) | flagged(Fault.WEAK, np.abs(gains) > 1))


def count_faults(faults: np.ndarray) -> np.ndarray:
    """Return how many traces have each fault, in the order of `Fault`."""
    return np.array([np.count_nonzero(faults & np.uint16(fault)) for fault in Fault])
