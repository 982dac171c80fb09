"""When the sweeps have settled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seispipe.solvers.factors import Factors, Side
from seispipe.solvers.results import Step
from seispipe.solvers.svd import random_basis

TEST_VECTORS = 8

# Changes of the model in one sweep, as shares of its norm. A modest one ends the sweeps if it is also a small part
# of the remaining misfit, a slight one if it is within that misfit, and one that is mere rounding always does.
MODEST_CHANGE, PART_OF_MISFIT = 5e-3, 0.3
SLIGHT_CHANGE = 2e-3
ROUNDING = 1e-5
# So does an objective that two sweeps lower by less than this share, once the first few are past.
STALLED, FEWEST_TO_STALL = 4e-3, 5


class Change(NamedTuple):
    """The norms `‖X' − X‖` and `‖X'‖`, for the model `X'` that a sweep made of `X`."""

    distance: float
    norm: float

    def is_within(self, share: float) -> bool:
        return self.distance <= share * self.norm


class ChangeGauge:
    """An estimator of a `Change` from the models' products with a few random unit vectors, so neither is formed."""

    def __init__(self, start: Factors, order: tuple[Side, Side], dtype: np.dtype) -> None:
        self._side = order[0]
        self._vectors = random_basis(len(getattr(start, order[1])), TEST_VECTORS, dtype)

    def between(self, old: Factors, new: Factors) -> Change:
        before, after = old.product(self._side, self._vectors), new.product(self._side, self._vectors)
        scale = np.sqrt(len(self._vectors) / TEST_VECTORS)
        return Change(float(scale * np.linalg.norm(after - before)), float(scale * np.linalg.norm(after)))


def has_settled(change: Change, misfit: float, history: Sequence[Step]) -> bool:
    """Return whether more sweeps would gain nothing that matters beside the `misfit`, the norm of `A(W − L Rᴴ)`."""
    return (
        (change.is_within(MODEST_CHANGE) and change.distance <= PART_OF_MISFIT * misfit)
        or (change.is_within(SLIGHT_CHANGE) and change.distance <= misfit)
        or change.is_within(ROUNDING)
        or _has_stalled(history)
    )


def _has_stalled(history: Sequence[Step]) -> bool:
    if len(history) < FEWEST_TO_STALL:
        return False
    return history[-3].objective - history[-1].objective < STALLED * history[-1].objective
