"""The ranks that a slice can take, and the memory and arithmetic that its solve needs."""

from math import prod

import numpy as np

from seispipe.geometry.matricization import matricize
from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.layouts.choose import layout_for
from seispipe.settings import Settings

HIGHEST_AUTO_RANK = 200
ENTRY_BYTES = 8
# Factor-sized arrays alive at once: the factors, the start, the vectors of conjugate gradients, the best so far.
FACTOR_COPIES = 10
TYPICAL_SWEEPS, SPGLR_STEPS = 10, 400


def highest_rank(geometry: Geometry) -> int:
    smaller = min(matricize(geometry).shape)
    return min(smaller, layout_for(geometry).affordable_rank(smaller), HIGHEST_AUTO_RANK)


def first_rank(geometry: Geometry) -> int:
    """Return the search's first rank. It is high, since the damping removes the columns that are not needed."""
    smaller = min(matricize(geometry).shape)
    return min(highest_rank(geometry), 75, max(8, int(layout_for(geometry).hints.rank_factor * np.sqrt(smaller))))


def expected_rank(geometry: Geometry, settings: Settings) -> int:
    return min(3 * first_rank(geometry) // 2, highest_rank(geometry)) if settings.rank == "auto" else settings.rank


def peak_bytes(geometry: Geometry, live_shots: int, settings: Settings, members: int = 1) -> int:
    """Return the most that one member holds while it solves a slice."""
    shape = matricize(geometry).shape
    factors = FACTOR_COPIES * ENTRY_BYTES * sum(shape) * expected_rank(geometry, settings)
    return factors + layout_for(geometry).held_bytes(shape, live_shots * prod(geometry.shot_shape), members)


def flops(geometry: Geometry, live_shots: int, settings: Settings) -> float:
    """Return the arithmetic of one slice's fit and of its held-out trial."""
    shape, rank = matricize(geometry).shape, expected_rank(geometry, settings)
    typical = SPGLR_STEPS if settings.solver == "spglr" else TYPICAL_SWEEPS
    sweeps = typical if settings.sweeps == "auto" else settings.sweeps
    products = layout_for(geometry).sweep_products(shape, live_shots * prod(geometry.shot_shape))
    return 1.7 * (sweeps + 2) * 8 * rank * (products + 14 * sum(shape) * rank)
