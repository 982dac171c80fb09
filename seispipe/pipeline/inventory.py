"""What the command's own process knows of a survey: enough to plan a run, to begin it and to finish it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from seispipe.execution.runner import Capacity
from seispipe.formats.opening import AnyRecords
from seispipe.formats.store.log import Counts
from seispipe.methods.recipe.steps import Recipe
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing
from seispipe.pipeline.request import Request
from seispipe.pipeline.state.attempt import Attempt
from seispipe.pipeline.state.partition import Partition

# A shot counts as replaced when this share of its recorded traces was.
WHOLE_SHOT = 0.8
# For each sample, on its way to the slices or back.
SAMPLE_SECONDS = 4e-8

LogWriter = Callable[..., dict[str, Any]]
"""A function that writes a run's log from its `Counts` and further fields, and returns attributes for the root."""


class Cost(NamedTuple):
    """The seconds that all of a stage's tasks take on one thread, and the bytes that one of them holds.

    `what` it holds, and the `ways_out`, are for a refusal.
    """

    seconds: float
    bytes: int
    what: str = ""
    ways_out: tuple[str, ...] = ()


class Inventory(ABC):
    records: AnyRecords
    request: Request

    @property
    @abstractmethod
    def sampled_shots(self) -> list[np.ndarray]:
        """The traces of a few live shots from all over the survey."""

    @property
    @abstractmethod
    def sample(self) -> Sample: ...

    @abstractmethod
    def cut_up(self, recipe: Recipe, slicing: Slicing, capacity: Capacity) -> dict[str, Any]:
        """Return the fields of the `Partition` that follow from how the survey lists its traces."""

    @abstractmethod
    def begin(self, attempt: Attempt) -> None:
        """Make the output's arrays, and save what the tasks need to list the traces."""

    @abstractmethod
    def finish(self, attempt: Attempt, blocks: list[Mapping[str, np.ndarray]], write_log: LogWriter) -> None:
        """Make the store a result, given what each `OutputBlock` returned. Its root comes last."""

    # For the plan. Its seconds are those of the core that `slowness` compares a machine with.

    @property
    @abstractmethod
    def start_seconds(self) -> float:
        """The time that a run takes besides its tasks."""

    @abstractmethod
    def describe(self, partition: Partition) -> dict[str, str]:
        """Return the plan's lines on the `Survey` and the `Output`, and any on its `Matrices`."""

    @abstractmethod
    def trace_counts(self, partition: Partition) -> tuple[int, int]:
        """Return the number of traces that are read, and of those in the output."""

    @abstractmethod
    def spectra_count(self, partition: Partition) -> int:
        """Return the number of traces whose spectra the scratch holds."""

    @abstractmethod
    def factor_bytes(self, partition: Partition) -> int:
        """Return what all of Algorithm 4's solves leave on disk."""

    @abstractmethod
    def block_cost(self, partition: Partition, capacity: Capacity, traces: int) -> Cost:
        """Return the cost of taking so many traces to the slices or back, in blocks."""

    @abstractmethod
    def tunings(self, partition: Partition) -> tuple[int, float]:
        """Return the number of Algorithm 4's tunings, and the seconds of each."""

    @abstractmethod
    def solves(self, partition: Partition) -> int: ...

    @abstractmethod
    def solve_cost(self, partition: Partition, members: int = 1) -> Cost: ...

    def most_members(self) -> int:
        """Return how many workers could share one solve, or 0 if it cannot be split."""
        return 0

    def is_contended(self) -> bool:
        """Tell whether a solve spends its time in Python, so that threads would only fight over the GIL."""
        return False


def count_traces(recorded: np.ndarray, repaired: np.ndarray, **counts: int) -> Counts:
    """Return the counts of a result, given the `recorded` and the `repaired` traces of each shot, and the others."""
    return Counts(
        repaired_shots=int(np.count_nonzero(repaired)),
        replaced_shots=int(np.count_nonzero(repaired > WHOLE_SHOT * recorded)),
        recorded_traces=int(recorded.sum()),
        repaired_traces=int(repaired.sum()),
        **counts,
    )
