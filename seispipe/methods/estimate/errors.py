"""From the errors on held-out traces to those that the new traces can expect.

A held-out trace is seldom as far from the records as a new one. So its error is split into a floor, which no nearness
would lower, and a part that grows as a power of its prediction variance, until it nears the signal's own energy.
That is fitted for each ring of offset and each gate of time, and separately for the traces that lie in a wide gap.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.methods.neighbours.scatter import joined_rings
from seispipe.methods.trial.coverage import Remoteness

# No trace is taken to be more than this many times nearer to the truth than the held-out ones of its ring.
MOST_CREDIT = 20.0
# The power is fitted to the held-out shots. This is what is expected of it, and how much that counts beside them.
USUAL_POWER, PRIOR_WEIGHT = 0.5, 1.5
HIGHEST_POWER = 1.5


class Judged(NamedTuple):
    """Held-out traces. The energies are as (trace, gate): of the record, of the guess, of their difference, and of the
    part of that which no guess could have met. `rings` are as `ring_at` gives them."""

    rings: np.ndarray
    remoteness: Remoteness
    signal: np.ndarray
    guessed: np.ndarray
    error: np.ndarray
    floor: np.ndarray


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The error that a new trace can expect, by its offset, its prediction variance and the time.

    `ring` takes a fine ring to a joined one. The other arrays are as (in a wide gap or not, ring, gate).
    `typical` is the held-out traces' mean variance to the `power`, and `rate` the error for each unit of that.
    `lacking` is the share of the error that is signal which a guess lacks, as against noise that it adds.
    `noise` is the floor's random part.
    """

    ring: np.ndarray
    typical: np.ndarray
    rate: np.ndarray
    floor: np.ndarray
    signal: np.ndarray
    lacking: np.ndarray
    noise: np.ndarray
    power: np.ndarray

    @classmethod
    def fit(cls, judged: Judged, noise: np.ndarray, is_variance: bool = False) -> "ErrorModel":
        """Fit the model, given each gate's random `noise`. A predictor's own variance (`is_variance`) has power 1."""
        joins, is_deep = joined_rings(judged.rings), judged.remoteness.depth > 0
        ring, cells = joins[judged.rings], []
        power = 1.0 if is_variance else _fit_power(judged, ring)
        judged = judged._replace(remoteness=judged.remoteness._replace(variance=judged.remoteness.variance**power))
        for deep in (False, True):
            for number in range(joins.max() + 1):
                # A kind of trace that the trial lacks goes by the other kind.
                rows = (ring == number) & (is_deep == deep)
                cells.append(_fit_ring(judged, rows if rows.any() else ring == number))
        typical, rate, floor, signal, lacking = [
            np.reshape(each, (2, joins.max() + 1, -1)) for each in zip(*cells, strict=True)
        ]
        return cls(joins, typical, rate, floor, signal, lacking, np.minimum(noise, floor), np.array(power))

    def gate_shares(self, rings: np.ndarray) -> np.ndarray:
        """Return how the signal at these offsets is spread over time, as (trace, gate)."""
        signal = self.signal[0, self.ring[rings]]
        return signal / (signal.sum(axis=1, keepdims=True) + 1e-300)

    def expected(
        self, rings: np.ndarray, remoteness: Remoteness, guessed: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the energies of the true traces, of the errors, and of the noise among those, as (trace, gate).

        `guessed` is the energy of the new traces. Without it, they are taken for typical of their rings.
        """
        cell = (remoteness.depth > 0).astype(int), self.ring[rings]
        # A dead channel of a live shot is no harder to guess than a held-out shot.
        least = self.typical[cell] / np.where(remoteness.is_new_shot, MOST_CREDIT, 1)[:, None]
        variance = np.maximum(remoteness.variance[:, None] ** self.power, least)
        error = self.floor[cell] + _saturated(self.rate[cell] * variance, self.signal[cell] - self.floor[cell])
        if guessed is None:
            return self.signal[cell], error, self.noise[cell]
        return np.maximum(guessed + self.lacking[cell] * error, guessed / 100), error, self.noise[cell]


def _fit_power(judged: Judged, ring: np.ndarray) -> float:
    """Fit the power by regression over the held-out stations. Noise, or drawing on far shots, makes it small."""
    rows = (judged.remoteness.depth == 0) & (judged.remoteness.variance > 0)
    error = np.maximum(judged.error - judged.floor, 0).sum(axis=1)[rows]
    usual = (np.bincount(ring[rows], error) / np.maximum(np.bincount(ring[rows]), 1))[ring[rows]]
    variances, station = np.unique(judged.remoteness.variance[rows], return_inverse=True)
    errors, counts = np.bincount(station, error), np.bincount(station)
    if not (scored := errors > 0).any():
        return USUAL_POWER
    x, y = np.log(variances[scored]), np.log(errors[scored] / np.bincount(station, usual)[scored])
    weights = counts[scored] / counts.max()
    x -= np.average(x, weights=weights)
    return float(
        np.clip((weights @ (x * y) + PRIOR_WEIGHT * USUAL_POWER) / (weights @ x**2 + PRIOR_WEIGHT), 0, HIGHEST_POWER)
    )


def _fit_ring(judged: Judged, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the `typical`, `rate`, `floor`, `signal` and `lacking` of these rows."""
    variance = judged.remoteness.variance[rows, None]
    typical = variance.mean() or 1.0
    variance = np.maximum(variance / typical, 1 / MOST_CREDIT)
    signal, guessed, error, floor = (each[rows].mean(axis=0) for each in judged[2:])
    lacking = np.clip((signal - guessed) / np.maximum(error, 1e-300), -1, 1)
    floor, signal = np.minimum(floor, error), np.maximum(signal, 1.05 * error)
    # The rate at which the model gives the held-out traces their error, by bisection of its logarithm.
    low, high = np.full_like(error, -1), np.full_like(error, 10)
    for _ in range(16):
        middle = (low + high) / 2
        is_low = _saturated(np.exp(middle) * (error - floor) * variance, signal - floor).mean(axis=0) < error - floor
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return np.array([typical]), np.exp(high) * (error - floor) / typical, floor, signal, lacking


def _saturated(error: np.ndarray, most: np.ndarray) -> np.ndarray:
    return error * (most / np.maximum(error + most, 1e-300))
