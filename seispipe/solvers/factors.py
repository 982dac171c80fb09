"""A matrix of low rank, as its two factors."""

from typing import Literal, NamedTuple

import numpy as np

Side = Literal["left", "right"]
SIDES: tuple[Side, Side] = ("left", "right")


def opposite(side: Side) -> Side:
    return "right" if side == "left" else "left"


class Factors(NamedTuple):
    """The factors of `X ≈ left @ right.conj().T`."""

    left: np.ndarray
    right: np.ndarray

    @property
    def rank(self) -> int:
        return int(self.left.shape[1])

    def product(self, side: Side, other: np.ndarray) -> np.ndarray:
        """Return `X @ other` for the left side and `Xᴴ @ other` for the right, without forming `X`."""
        near, far = self if side == "left" else self[::-1]
        return near @ (far.conj().T @ other)
