"""How the velocities depart from a survey's one trend, with time and from place to place."""

from dataclasses import dataclass

import numpy as np

from seispipe.geometry.table.positions import nearest

# An analysis reaches this share of the way to the next, as a standard deviation.
REACH = 0.6


@dataclass(frozen=True, eq=False)
class VelocityField:
    """The `factors` of the trend's slowness, as (centre, knot), at the map positions `centres`.

    The knots are evenly spread over the record's length, from the moveout's delay on.
    """

    centres: np.ndarray
    factors: np.ndarray

    def at(self, midpoints: np.ndarray) -> np.ndarray:
        """Return the factors as (trace, knot). They vary smoothly, or the correction would put steps into events."""
        return nearness(self.centres, midpoints) @ self.factors


def nearness(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the weight of each centre at each point, as (point, centre). They add up to 1."""
    if len(centres) == 1:
        return np.ones((len(points), 1))
    width = REACH * np.median(nearest(centres, centres, [2])[0])
    apart = np.abs(points[:, None] - centres) ** 2 / (2 * width**2)
    weights = np.exp(apart.min(axis=1, keepdims=True) - apart)
    return weights / weights.sum(axis=1, keepdims=True)
