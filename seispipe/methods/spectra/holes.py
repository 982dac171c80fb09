"""The holes of a stack, each from the recorded bins of the small patches that hold it."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from seispipe.methods.patches import patch_sides, sine_taper, spans
from seispipe.methods.spectra.kriging import SpectralKriging, Waves, sets_of

# A patch has about so many recorded traces, and at most so many cells along one axis.
PATCH_TRACES, LONGEST_PATCH = 80, 40
# Where few of its cells are recorded, a patch grows up to this many times.
MOST_GROWTH = 8
# Its waves repeat after this many of its widths. The first spectrum is so many cycles for each bin wide.
PERIOD, FIRST_WIDTH = 1.6, 0.08


def fill_holes(
    known: np.ndarray, targets: np.ndarray, values: np.ndarray, bins: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the targets as (trace, slice), and the variances of their errors. Cells are distinct, as (trace, axis).

    A target that no patch reaches is 0.
    """
    made, (variances, totals) = np.zeros((len(targets), len(bins)), np.complex64), np.zeros((2, len(targets)))
    if not len(targets):
        return made, variances
    corner = np.minimum(known.min(axis=0), targets.min(axis=0))
    shape = np.maximum(known.max(axis=0), targets.max(axis=0)) + 1 - corner
    rows, wanted = np.full((2, *shape), -1)
    rows[*(known - corner).T], wanted[*(targets - corner).T] = np.arange(len(known)), np.arange(len(targets))
    growth = min(1 + len(targets) / len(known), MOST_GROWTH)
    sides, sets = patch_sides(shape.tolist(), round(PATCH_TRACES * growth), LONGEST_PATCH), sets_of(bins)
    axes, taper = [_waves(side) for side in sides], sine_taper(tuple(sides)) ** 2
    for box in product(*map(spans, shape.tolist(), sides)):
        is_known, is_wanted = _nearest_to_the_targets(rows[box] >= 0, taper), wanted[box] >= 0
        if not (is_known.any() and is_wanted.any()):
            continue
        kriging = SpectralKriging(np.argwhere(is_known), np.argwhere(is_wanted), axes, needs_variances=True)
        guesses, misses = kriging.predict(values[rows[box][is_known]], sets)
        members, weights = wanted[box][is_wanted], taper[is_wanted]
        made[members] += weights[:, None] * guesses
        variances[members] += weights * misses
        totals[members] += weights
    totals[totals == 0] = 1
    return made / totals[:, None].astype(np.float32), variances / totals


def _waves(side: int) -> Waves:
    count = int(PERIOD * side) | 1
    return Waves((np.arange(count) - count // 2) / count, FIRST_WIDTH)


def _nearest_to_the_targets(is_known: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Drop the outermost records of a patch that has far more than most, since the work grows with their cube."""
    weights = np.sort(taper[is_known])[::-1]
    return is_known & (taper > weights[2 * PATCH_TRACES]) if len(weights) > 2 * PATCH_TRACES else is_known
