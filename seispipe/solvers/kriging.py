"""Simple kriging: the weights that best predict a value from its neighbours, given where they all lie."""

import numpy as np

from seispipe.solvers.compiled import compiled
from seispipe.solvers.lanes import WIDTH, load, repeat, store

# The covariance is zero from this many correlation lengths on. Nearer, it is much like Matérn's of order 5/2.
SUPPORT = 10.0


@compiled
def kriging_weights(known: np.ndarray, targets: np.ndarray, neighbours: np.ndarray, nugget: float) -> np.ndarray:
    """A weight for each of `neighbours[target]`, which are rows of `known`.

    Places are in correlation lengths, in up to five dimensions. `nugget` is the share of noise in the variance.
    """
    count, dims = neighbours.shape[1], known.shape[1]
    width = (count + WIDTH - 1) // WIDTH * WIDTH
    weights = np.empty(neighbours.shape, np.float32)
    places, system = np.zeros((dims, width), np.float32), np.empty((count + 1, width), np.float32)
    for target in range(len(targets)):
        for at in range(count):
            for dim in range(dims):
                places[dim, at] = (known[neighbours[target, at], dim] - targets[target, dim]) / SUPPORT
        _covariances(places, system)
        for at in range(count):
            system[at, at] += nugget
        _solve(system, weights[target])
    return weights


@compiled
def _covariances(places: np.ndarray, system: np.ndarray) -> None:
    """A row for each neighbour, and a last one for the target, which is at the origin."""
    count, width = len(system) - 1, system.shape[1]
    for row in range(count + 1):
        for column in range(0, width, WIDTH):
            square = repeat(0.0)
            for dim in range(len(places)):
                apart = load(places, dim * width + column) - repeat(places[dim, row] if row < count else 0.0)
                square = square + apart * apart
            store(system, row * width + column, square)
    flat = system.ravel()
    for at in range(len(flat)):
        # Wendland's function needs no exponential, and is a covariance in five dimensions.
        r = min(np.sqrt(flat[at]), np.float32(1))
        rest = np.float32(1) - r
        cube = rest * rest * rest
        flat[at] = cube * cube * rest * ((np.float32(16) * r + np.float32(7)) * r + np.float32(1))


@compiled
def _solve(system: np.ndarray, weights: np.ndarray) -> None:
    """Gaussian elimination on the upper triangle. The last row is the right-hand side."""
    count, width = len(weights), system.shape[1]
    for pivot in range(count):
        inverse = np.float32(1) / system[pivot, pivot]
        weights[pivot] = system[count, pivot] * inverse
        for row in range(pivot + 1, count + 1):
            share = repeat(system[pivot, row] * inverse if row < count else weights[pivot])
            for column in range((row if row < count else pivot) // WIDTH * WIDTH, width, WIDTH):
                at = row * width + column
                store(system, at, load(system, at) - share * load(system, pivot * width + column))
    for row in range(count - 1, -1, -1):
        later = np.float32(0)
        for column in range(row + 1, count):
            later += system[row, column] * weights[column]
        weights[row] -= later / system[row, row]
