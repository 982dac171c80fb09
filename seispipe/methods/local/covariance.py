"""Choosing the covariance of kriging, by how well it predicts held-out traces."""

from collections.abc import Callable

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.kriging import Covariance, Kriging
from seispipe.methods.walk import Steps, flipped, times, walk
from seispipe.settings import Settings

# It is tuned on this many held-out traces, each with fewer neighbours than a target gets.
PROBES, NEIGHBOURS = 700, 48
# The gain in dB that a step must bring.
WORTH = 0.02
# Single precision cannot solve for the weights with less.
LEAST_NUGGET = 1e-5


def choose_covariance(
    known: Positions,
    values: np.ndarray,
    probes: Positions,
    error: Callable[[np.ndarray], float],
    spacing: float,
    settings: Settings,
) -> Covariance:
    """`error` is in dB, for a guess at the probes. Both that and `values` are as (trace, slice)."""
    lengths = dict.fromkeys(("midpoint", "offset", "azimuth"), times(1.4, spacing / 10, 200 * spacing))
    sides = {"reciprocal": flipped} if settings.reciprocity == "auto" else {}
    steps: Steps = {"nugget": times(4, LEAST_NUGGET, 5), **lengths, **sides}

    def error_of(rival: Covariance) -> float:
        return error(Kriging(known, rival, NEIGHBOURS).predict(values, probes))

    return walk(Covariance.guess(spacing, settings.reciprocity is not False), steps, error_of, WORTH, turns=3)
