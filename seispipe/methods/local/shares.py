"""Weighing Algorithm 4 against the local predictor. The two err differently, so a blend beats both."""

import numpy as np
from scipy.optimize import nnls

# Two shrunken guesses may add up to a little more than one, but no more.
LARGEST_GAIN = 1.1


def best_shares(guesses: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """A share for each row of `guesses`. Where none predicts the held-out records, all shares fall to zero."""
    unit = np.abs(recorded).max(initial=0)
    if not unit:
        return np.full(len(guesses), 1 / len(guesses))
    guesses, recorded = (np.ascontiguousarray(each, complex) / unit for each in (guesses, recorded))
    shares = nnls(guesses.view(float).T, recorded.view(float))[0]
    return shares / max(1, shares.sum() / LARGEST_GAIN)
