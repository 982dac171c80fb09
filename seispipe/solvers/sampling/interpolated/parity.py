"""Which columns of a reciprocal model change their sign with the offset."""

import numpy as np

from seispipe.solvers.compiling.lanes import WIDTH

# Every so many. Flat layers need only even columns, and dips need both kinds.
ODD_EVERY = 3


def is_odd(columns: int) -> np.ndarray:
    """Mark the columns that are odd in offset. The pattern repeats with the kernels' lanes."""
    return np.arange(columns) % WIDTH % ODD_EVERY == ODD_EVERY - 1


# What the lanes are multiplied by: at a trace's own offset, and at its mirror image.
LANE_SIGNS = np.concatenate([np.ones(WIDTH), np.where(is_odd(WIDTH), -1, 1)]).astype(np.float32)
