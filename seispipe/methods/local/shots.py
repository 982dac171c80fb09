"""What a grid asks of its local predictor."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Guess(NamedTuple):
    """`values` are as (shot, channel x, channel y, slice). `doubt` is the energy that the predictor expects to have
    missed in each trace, if it can tell."""

    values: np.ndarray
    doubt: np.ndarray | None = None


class ShotPredictor(ABC):
    """Predicts whole shots from known ones. Both are given to it as rows of (sx, sy), which ascend."""

    @abstractmethod
    def guess(self, values: np.ndarray, present: np.ndarray, bins: Sequence[int]) -> Guess:
        """`values` are those of the known shots, repaired, and filled where not `present`.

        `bins` are their slices' places in a window's FFT. A further call takes up where this one ended.
        """
