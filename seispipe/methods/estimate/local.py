"""What a new trace itself shows of its error, which the distances to the records cannot: the geology under it.

Predictors that err differently disagree where the records are hard to follow. And a trace that comes out far weaker
than any held-out one of its offset has lost its signal.
"""

from dataclasses import dataclass

import numpy as np

from seispipe.methods.neighbours.scatter import joined_rings

# The predictors' disagreement moves no error by more than so many times.
LARGEST_FACTOR = 300.0
# The mean error of a ring is taken for at most so many times its median, but for no less than its own over the second.
MEAN_OVER_MEDIAN, MOST_DISCOUNT = 2.0, 2.5
# A trace has lost signal if it has less than this share of the energy of the weak held-out ones, at this quantile.
FADED, WEAK = 0.1, 0.05


@dataclass(frozen=True, eq=False)
class LocalErrors:
    """For each ring of offset: the `scale` from disagreement to error, and a `weak` energy.

    The disagreement has this much of the `say` in an error, in dB, and the distances have the rest.
    """

    scale: np.ndarray
    weak: np.ndarray
    say: np.ndarray

    @classmethod
    def fit(
        cls,
        ring: np.ndarray,
        weak: np.ndarray,
        disagreement: np.ndarray,
        expected: np.ndarray,
        actual: np.ndarray,
        say: float,
    ) -> "LocalErrors":
        """Fit it to held-out traces, given the errors that their distances let them expect, and those that they had."""
        say, expected = say * bool(disagreement.any()), expected.clip(1e-300)
        mixed = disagreement**say * expected ** (1 - say) + 1e-300
        # A few held-out traces in a hard place must not set the figure of all the easy ones.
        typical = np.array([np.median((actual.clip(0) / mixed)[ring == each]) for each in range(ring.max() + 1)])
        mean = np.bincount(ring, expected) / np.bincount(ring, mixed)
        return cls(np.clip(MEAN_OVER_MEDIAN * typical, mean / MOST_DISCOUNT, mean), weak, np.array(say))

    def factors(self, ring: np.ndarray, disagreement: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Return the factors of the `expected` errors."""
        factors = self.scale[ring] * (disagreement / np.maximum(expected, 1e-300)) ** self.say
        return np.where(factors > 0, factors.clip(1 / LARGEST_FACTOR, LARGEST_FACTOR), 1)


def weak_energies(rings: np.ndarray, signal: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    """Return the energy of a weak trace in each ring that `ring_at` gives, from held-out records and guesses."""
    joins = joined_rings(rings)
    members = (joins[rings] == each for each in range(joins.max() + 1))
    # Noise makes a record louder than any guess should be.
    return np.array([min(np.quantile(signal[rows], WEAK), np.median(guessed[rows])) for rows in members])[joins]


def lost_energy(weak: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    """Return the energy that each trace evidently lacks, beside that of a `weak` one at its offset."""
    return np.square(np.sqrt(weak) - np.sqrt(guessed)) * (guessed < FADED * weak)
