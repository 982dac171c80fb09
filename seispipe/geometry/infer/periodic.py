"""Whether the empty nodes of a grid were never meant to be taken, as between slanted lines or in a brick pattern."""

import numpy as np
from scipy import fft, special

# On a fuller grid the empty nodes count as gaps, whatever their pattern.
FULL = 0.4
# Under some shift, at least this share of the stations falls on others, and chance would hardly ever do that.
REPEATS, CHANCE = 0.65, 1e-6
# Lines have so many stations, and hold this share of all. A sparse carpet's fullest rows would seldom hold as many.
SHORTEST_LINE, ON_LINES, CHANCE_OF_LINES = 4, 0.7, 1e-4


def is_periodic(taken: np.ndarray) -> bool:
    """Return whether the `taken` nodes repeat under a shift, ignoring empty rows and columns, which carpets have."""
    used = np.outer(taken.any(axis=1), taken.any(axis=0))
    share = taken[used].mean()
    if share > FULL or min(taken.shape) < 2:
        return False
    stations = taken.astype(float)
    matches, trials = (_overlaps(stations, other) for other in (stations, used.astype(float)))
    matches[0, 0] = 0  # no shift at all
    likely = (matches >= REPEATS * trials) & (trials >= taken.sum() / 3)
    return bool((special.bdtrc(matches[likely] - 1, trials[likely], share) < CHANCE).any())


def has_lines_apart(taken: np.ndarray) -> bool:
    """Return whether the stations keep to rows or columns that lie apart, with nothing but skids in between.

    Lines fit any lattice that divides their interval, and a few skids make a fine one fit best.
    """
    for counts in (taken.sum(axis=1), taken.sum(axis=0)):
        is_line = counts >= counts.max() / 2
        intervals, on_lines = np.diff(np.flatnonzero(is_line)), counts[is_line].sum()
        if counts.max() < SHORTEST_LINE or not len(intervals) or intervals.min() == 1:
            continue
        if on_lines == counts.sum():
            # Whole lines that a carpet lost at random leave uneven intervals.
            are_lines = np.gcd.reduce(intervals) > 1
        else:
            chance = special.bdtrc(on_lines - 1, counts.sum(), is_line.mean())
            are_lines = on_lines >= ON_LINES * counts.sum() and chance < CHANCE_OF_LINES
        if are_lines:
            return True
    return False


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the correlation at each shift. Importing scipy.signal for it would add a second to a worker's start."""
    shape = [2 * size for size in first.shape]
    return np.rint(fft.irfft2(fft.rfft2(first, shape) * fft.rfft2(second, shape).conj(), shape)).astype(np.int64)


def alternates(taken: np.ndarray) -> bool:
    """Return whether each row or each column takes only every second or third node, as flip-flop guns do."""
    for lines in (taken, taken.T):
        strides = [np.gcd.reduce(np.diff(np.flatnonzero(line))) for line in lines if line.sum() > 2]
        if len(strides) > 1 and min(strides) > 1:
            return True
    return False
