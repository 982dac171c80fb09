"""The kinds of new trace. Each kind has held-out traces like itself, and so a blend and an estimate of its own."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Kind(IntEnum):
    """What is new about a trace."""

    SHOT = 0  # its source, or nothing that has a trial of its own
    GAP = 1  # a station that lies in a wide gap
    RECEIVER = 2  # its receiver
    CHANNEL = 3  # only the pair: both its stations are live
    NEAR = 4  # its offset, which lies inside the recorded ones
    FAR = 5  # its offset, which lies outside them
    BETWEEN = 6  # its offset or azimuth, which lies between them, as between two streamers


UNRECORDED_OFFSETS = Kind.NEAR, Kind.FAR, Kind.BETWEEN


class Novelty(NamedTuple):
    """The `kinds` of some traces. An unrecorded offset lies so many metres `beyond` the nearest recorded one."""

    kinds: np.ndarray
    beyond: np.ndarray

    @classmethod
    def of_shots(cls, count: int) -> "Novelty":
        return cls(np.full(count, Kind.SHOT, np.int8), np.zeros(count))

    def of(self, rows: slice | np.ndarray) -> "Novelty":
        return Novelty(self.kinds[rows], self.beyond[rows])

    @property
    def in_gap(self) -> np.ndarray:
        return self.kinds == Kind.GAP

    @property
    def has_new_offset(self) -> np.ndarray:
        return self.kinds >= Kind.NEAR

    def groups(self) -> dict[Kind, np.ndarray]:
        """Return the rows of each kind that occurs. Those in a wide gap go with the shots."""
        kinds = np.where(self.in_gap, Kind.SHOT, self.kinds)
        return {Kind(kind): np.flatnonzero(kinds == kind) for kind in np.unique(kinds).tolist()}
