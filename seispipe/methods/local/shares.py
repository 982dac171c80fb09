"""Weighing Algorithm 4 against the local predictor. The two err differently, so a blend beats both."""

import numpy as np
from scipy.optimize import nnls

# Two shrunken guesses may add up to a little more than one, but no more.
LARGEST_GAIN = 1.1
# How far apart the two shares are expected to be, and how many independent errors a shot shows in one slice.
USUAL_DIFFERENCE, INDEPENDENT = 0.6, 3


def best_shares(guesses: np.ndarray, recorded: np.ndarray, shots: int | None = None) -> np.ndarray:
    """A share for each of the two rows of `guesses`. Where neither predicts the held-out records, both fall to zero.

    A shot's traces err together. So if these are from a few `shots`, the shares stay near each other unless the two
    guesses differ by far more than they miss.
    """
    unit = np.abs(recorded).max(initial=0)
    if not unit:
        return np.full(len(guesses), 0.5)
    guesses, recorded = (np.ascontiguousarray(each, complex) / unit for each in (guesses, recorded))
    matrix, wanted = guesses.view(float).T, recorded.view(float)
    shares, missed = nnls(matrix, wanted)
    if shots:
        pull = missed / np.sqrt(INDEPENDENT * shots) / USUAL_DIFFERENCE
        shares = nnls(np.vstack([matrix, [pull, -pull]]), np.append(wanted, 0))[0]
    return shares / max(1, shares.sum() / LARGEST_GAIN)


def shares_by_depth(
    guesses: np.ndarray, recorded: np.ndarray, is_deep: np.ndarray, shots: int | None = None
) -> np.ndarray:
    """A row for ordinary traces and one for those deep in a gap. A kind that the trial lacks goes by the other."""
    kinds = (rows if rows.any() else ~rows for rows in (~is_deep, is_deep))
    return np.array([best_shares(guesses[:, rows], recorded[rows], shots) for rows in kinds], np.float32)


def as_if_nearer(guesses: np.ndarray, recorded: np.ndarray, nearness: np.ndarray) -> np.ndarray:
    """Algorithm 4's guess and the local one, had the records been as near as they are to a new shot.

    The local error's energy would have been `nearness` times as large. Low rank draws on far shots too, and gains about
    half as many decibels. Weighed as they stand, held-out shots would give it too large a share.
    """
    return recorded + (guesses - recorded) * nearness ** np.array([[0.25], [0.5]])
