"""Whether the empty nodes of a grid were never meant to be taken, as between slanted lines or in a brick pattern."""

import numpy as np
from scipy import fft, special

# On a fuller grid the empty nodes count as gaps, whatever their pattern.
FULL = 0.4
# Under some shift, at least this share of the stations falls on others, and chance would hardly ever do that.
REPEATS, CHANCE = 0.65, 1e-6


def is_periodic(taken: np.ndarray) -> bool:
    """Whole rows and columns may be missing from a carpet, so those say nothing."""
    used = np.outer(taken.any(axis=1), taken.any(axis=0))
    share = taken[used].mean()
    if share > FULL or min(taken.shape) < 2:
        return False
    stations = taken.astype(float)
    matches, trials = (_overlaps(stations, other) for other in (stations, used.astype(float)))
    matches[0, 0] = 0  # no shift at all
    likely = (matches >= REPEATS * trials) & (trials >= taken.sum() / 3)
    return bool((special.bdtrc(matches[likely] - 1, trials[likely], share) < CHANCE).any())


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Their correlation at each shift. scipy.signal has it too, but would add a second to each worker's start."""
    shape = [2 * size for size in first.shape]
    return np.rint(fft.irfft2(fft.rfft2(first, shape) * fft.rfft2(second, shape).conj(), shape)).astype(np.int64)


def alternates(taken: np.ndarray) -> bool:
    """Whether each row or each column takes only every second or third node, as the guns of a flip-flop source do."""
    for lines in (taken, taken.T):
        strides = [np.gcd.reduce(np.diff(np.flatnonzero(line))) for line in lines if line.sum() > 2]
        if len(strides) > 1 and min(strides) > 1:
            return True
    return False
