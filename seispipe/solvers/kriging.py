"""Simple kriging: the weights that best predict a value from its neighbours, given where they all lie.

Each target's system is solved in a lane of its own. It has a row for each neighbour and then one for the target.
"""

import numpy as np

from seispipe.solvers.compiling.lanes import WIDTH, aligned_empty, empty_lanes, load, repeat, store
from seispipe.solvers.compiling.loops import compiled

# The covariance is zero from this many correlation lengths on. Nearer, it is much like Matérn's of order 5/2.
SUPPORT = 10.0
# A column is worked out for this many rows at a time.
ROWS = 4


@compiled
def kriging_weights(known: np.ndarray, targets: np.ndarray, neighbours: np.ndarray, nugget: float) -> np.ndarray:
    """Return a weight for each of `neighbours[target]`, which are rows of `known`.

    Places are in correlation lengths, in up to five dimensions. `nugget` is the share of noise in the variance.
    """
    count, dims = neighbours.shape[1], known.shape[1]
    weights, solved = np.empty(neighbours.shape, np.float32), aligned_empty(count, WIDTH)
    # The target stands at the origin.
    places = empty_lanes((count + 1) * dims).reshape(count + 1, dims, WIDTH)
    lower = aligned_empty(count + ROWS, (count + 1) * WIDTH)
    places[:], lower[:] = 0, 0
    for first in range(0, len(targets), WIDTH):
        for lane in range(WIDTH):
            target = min(first + lane, len(targets) - 1)
            for at in range(count):
                for dim in range(dims):
                    places[at, dim, lane] = (known[neighbours[target, at], dim] - targets[target, dim]) / SUPPORT
        _covariances(places, np.float32(nugget), lower)
        _solve(lower, solved)
        for lane in range(min(WIDTH, len(targets) - first)):
            for at in range(count):
                weights[first + lane, at] = solved[at, lane]
    return weights


@compiled
def _covariances(places: np.ndarray, nugget: float, lower: np.ndarray) -> None:
    dims = places.shape[1]
    for row in range(len(places)):
        values = lower[row]
        for column in range(row):
            square = repeat(0.0)
            for dim in range(dims):
                apart = load(places, (row * dims + dim) * WIDTH) - load(places, (column * dims + dim) * WIDTH)
                square = square + apart * apart
            store(values, column * WIDTH, square)
        for at in range(row * WIDTH):
            # Wendland's function needs no exponential, and is a covariance in five dimensions.
            r = min(np.sqrt(values[at]), np.float32(1))
            rest = np.float32(1) - r
            cube = rest * rest * rest
            values[at] = cube * cube * rest * ((np.float32(16) * r + np.float32(7)) * r + np.float32(1))
        store(values, row * WIDTH, repeat(1.0) + repeat(nugget))


@compiled
def _solve(lower: np.ndarray, weights: np.ndarray) -> None:
    """Solve for the `weights` by `L D Lᵀ`, which leaves `L D` in `lower`. The target's row is the right-hand side."""
    count, step = len(weights), lower.shape[1]
    inverse_pivots, shares = aligned_empty(count, WIDTH), aligned_empty(count, WIDTH)
    for column in range(count):
        end = column * WIDTH
        for at in range(0, end, WIDTH):
            store(shares, at, load(lower, column * step + at) * load(inverse_pivots, at))
        for row in range(column, count + 1, ROWS):
            _eliminate(lower, row * step, step, shares, end)
        for lane in range(WIDTH):
            inverse_pivots[column, lane] = np.float32(1) / lower[column, end + lane]
    for column in range(count - 1, -1, -1):
        at = column * WIDTH
        rest = load(lower, count * step + at)
        for row in range(column + 1, count):
            rest = rest - load(lower, row * step + at) * load(weights, row * WIDTH)
        store(weights, at, rest * load(inverse_pivots, at))


@compiled
def _eliminate(lower: np.ndarray, start: int, step: int, shares: np.ndarray, end: int) -> None:
    """Subtract the `shares` of the columns before `end` from that column, in `ROWS` rows from `start` on."""
    rows = start, start + step, start + 2 * step, start + 3 * step
    first, second = load(lower, rows[0] + end), load(lower, rows[1] + end)
    third, fourth = load(lower, rows[2] + end), load(lower, rows[3] + end)
    for at in range(0, end, WIDTH):
        share = load(shares, at)
        first, second = first - share * load(lower, rows[0] + at), second - share * load(lower, rows[1] + at)
        third, fourth = third - share * load(lower, rows[2] + at), fourth - share * load(lower, rows[3] + at)
    store(lower, rows[0] + end, first)
    store(lower, rows[1] + end, second)
    store(lower, rows[2] + end, third)
    store(lower, rows[3] + end, fourth)
