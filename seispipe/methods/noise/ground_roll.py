"""Whether an area's records hold ground roll, as the predictors' errors on held-out traces show it.

The plane waves follow reflections, and the other predictors whatever repeats. Reflections and first arrivals only grow
harder for the waves as the frequency rises. So what the others add at low frequencies alone is ground roll.
"""

import numpy as np

from seispipe.methods.blend import OFFSET_KNOTS, HeldOutGuesses
from seispipe.methods.scores import power

# The others must add so many times the share that they add at the higher frequencies, and this much more.
STANDS_OUT, LEAST_ADDED = 4.0, 0.01
# Frequencies that hold less than this share of all that can be predicted show only chance.
LEAST_PREDICTED = 0.01


def frequencies_with_ground_roll(held: HeldOutGuesses, waves: np.ndarray, blended: np.ndarray, count: int) -> int:
    """Return how many of each window's `count` frequencies hold ground roll, from the lowest on.

    `waves` and `blended` are the guesses at the held-out traces, of the plane waves and of all predictors together.
    Ground roll ends below the frequency that the waves predict best.
    """
    energy, missed_by_waves, missed_by_all = (
        (power(guess - held.records) * held.weights).sum(axis=0).reshape(-1, count).sum(axis=0, dtype=float)
        for guess in (0, waves, blended)
    )
    best = int(np.argmin((missed_by_waves + 1e-300) / (energy + 1e-300)))
    # The blend's shares were fitted to these traces, and gain a little on any noise.
    by_chance = missed_by_all * len(OFFSET_KNOTS) * len(held.guesses) / len(held.records)
    predicted, added = (np.maximum(each - missed_by_all - by_chance, 0) for each in (energy, missed_by_waves))
    usual_share = added[best:].sum() / (predicted[best:].sum() + 1e-300)
    predicted_below, added_below = np.cumsum(predicted[:best]), np.cumsum(added[:best])
    stands_out = added_below > (STANDS_OUT * usual_share + LEAST_ADDED) * predicted_below
    return best if np.any(stands_out & (predicted_below > LEAST_PREDICTED * predicted.sum())) else 0
