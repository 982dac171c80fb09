"""The ranks that a slice can take, and the memory and arithmetic that its solve needs."""

import numpy as np

from seispipe.geometry.matricization import matricize
from seispipe.geometry.spreads import Geometry
from seispipe.settings import Settings

HIGHEST_AUTO_RANK = 200
ENTRY_BYTES = 8
# Factor-sized arrays alive at once: the factors, the start, the vectors of conjugate gradients, the best so far.
FACTOR_COPIES = 10
TYPICAL_SWEEPS, SPGLR_STEPS = 10, 400


def highest_rank(geometry: Geometry) -> int:
    """On an areal survey, more columns than this make the k × k work outweigh the products with the records."""
    smaller = min(matricize(geometry).shape)
    affordable = HIGHEST_AUTO_RANK if geometry.is_line else max(48, 2 * int(np.sqrt(smaller)))
    return min(smaller, affordable, HIGHEST_AUTO_RANK)


def first_rank(geometry: Geometry) -> int:
    """Where the search starts: high, since the damping removes the columns that the data does not need."""
    smaller = min(matricize(geometry).shape)
    return min(highest_rank(geometry), 75, max(8, int((3 if geometry.is_line else 2) * np.sqrt(smaller))))


def expected_rank(geometry: Geometry, settings: Settings) -> int:
    return min(3 * first_rank(geometry) // 2, highest_rank(geometry)) if settings.rank == "auto" else settings.rank


def peak_bytes(geometry: Geometry, live_shots: int, settings: Settings, members: int = 1) -> int:
    """The most that one member holds while it solves a slice."""
    rows, columns = matricize(geometry).shape
    entries = live_shots * geometry.x.width * geometry.y.width
    factors = FACTOR_COPIES * ENTRY_BYTES * (rows + columns) * expected_rank(geometry, settings)
    if geometry.is_line:
        return factors + 100 * entries + 4 * ENTRY_BYTES * rows * columns
    # b and W, and a byte each for rings and masks.
    return factors + int(entries * (2 * ENTRY_BYTES + 3) / members)


def flops(geometry: Geometry, live_shots: int, settings: Settings) -> float:
    """The arithmetic of one slice's fit and of its held-out trial."""
    rows, columns = matricize(geometry).shape
    rank = expected_rank(geometry, settings)
    typical = SPGLR_STEPS if settings.solver == "spglr" else TYPICAL_SWEEPS
    sweeps = typical if settings.sweeps == "auto" else settings.sweeps
    products = 19 * rows * columns if geometry.is_line else 3 * live_shots * geometry.x.width * geometry.y.width
    return 1.7 * (sweeps + 2) * 8 * rank * (products + 14 * (rows + columns) * rank)
