"""How the members of a split solve talk to each other.

Every member runs the same code on its own share of the data, and they meet at `exchange`. A solve in one
process is a team of one, so each algorithm is written once.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np


class Team(ABC):
    member: int
    size: int

    @abstractmethod
    def exchange(self, messages: Sequence[Any]) -> list[Any]:
        """Send `messages[m]` to each member `m`; return what each member sent to this one.

        All members call this the same number of times. A message is None, a number, an array or a tuple of
        those. The sender may overwrite its arrays once the call returns; the receiver only reads them.
        """

    def collect(self, message: Any) -> list[Any]:
        return self.exchange([message] * self.size)

    def sum(self, message: Any) -> Any:
        """Sum the members' messages in their order, so that all get the same bits and take the same branches."""
        first, *rest = self.collect(message)
        return sum(rest, first)

    def join(self, rows: np.ndarray) -> np.ndarray:
        """Return the members' rows, one share below the other."""
        return rows if self.size == 1 else np.concatenate(self.collect(rows))

    def sum_shares(self, whole: np.ndarray, shares: Sequence[slice]) -> np.ndarray:
        """Return this member's share of the rows of the sum of all members' `whole`."""
        first, *rest = self.exchange([whole[share] for share in shares])
        return sum(rest, first)

    def divide(self, loads: np.ndarray) -> list[range]:
        """Split the items into consecutive ranges of about equal load, one for each member. Some may be empty."""
        middles = np.cumsum(loads) - loads / 2
        cuts = np.searchsorted(middles, np.arange(1, self.size) * loads.sum() / self.size)
        return [range(start, stop) for start, stop in pairwise([0, *cuts.tolist(), len(loads)])]


class Alone(Team):
    member = 0
    size = 1

    def exchange(self, messages: Sequence[Any]) -> list[Any]:
        return list(messages)


ALONE = Alone()
