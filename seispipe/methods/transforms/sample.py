"""The live traces that a recipe is chosen on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.kriging import ROUGH_NEIGHBOURS, Covariance, Kriging
from seispipe.methods.neighbours.scatter import Scatter, SurveyShape
from seispipe.methods.project.known import Project
from seispipe.methods.scattered.outliers import sound_traces
from seispipe.methods.trial.held_out import tuning_split
from seispipe.settings import Settings

# The traces that are kriged lie in a patch of this many. With their neighbours they hold about so many samples.
KRIGED_PATCH, KRIGED_SAMPLES, FEWEST_KRIGED, MOST_KRIGED = 80_000, 2_000_000, 80, 500


class Excerpt(NamedTuple):
    """Some live traces, with their map `positions` and their samples as (trace, time)."""

    scatter: Scatter
    positions: Positions
    traces: np.ndarray

    def only(self, marked: np.ndarray) -> "Excerpt":
        rows = np.flatnonzero(marked)
        return Excerpt(self.scatter[rows], self.positions[rows], self.traces[rows])


class RoughKriging(NamedTuple):
    """A few sound held-out traces of an `excerpt`, and the weights that predict them from its `known` rows.

    The excerpt also holds traces from all over the survey. `sound` marks all that are neither noisy nor dead.
    """

    excerpt: Excerpt
    sound: np.ndarray
    known: np.ndarray
    held: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(ABC):
    """A survey's live traces, or if it is not `is_whole`, those of its middle shots. Each has so many `samples`."""

    settings: Settings
    shape: SurveyShape
    samples: int
    is_on_grid: bool = False
    keeps_factors: bool = False
    fills: bool = True
    has_targets: bool = True
    is_whole: bool = True
    project: Project = field(default_factory=Project)

    @property
    @abstractmethod
    def scatter(self) -> Scatter: ...

    @property
    @abstractmethod
    def positions(self) -> Positions:
        """The positions of `scatter` on the map."""

    @abstractmethod
    def read(self, rows: np.ndarray) -> np.ndarray:
        """Return these rows of `scatter`, as (trace, time). A dead trace is zero."""

    def patch(self, most: int) -> Excerpt:
        """Return at most so many traces around the survey's middle."""
        scatter, rows = self.scatter.patch(most)
        return Excerpt(scatter, self.positions[rows], self.read(rows))

    @cached_property
    def rough_kriging(self) -> RoughKriging:
        """A prediction that needs no tuning, which the transforms are fitted with. It may have no held-out trace."""
        (patch, rows), spacing = self.scatter.patch(KRIGED_PATCH), self.scatter.spacing
        covariance, known, held = Covariance.guess(spacing)._replace(nugget=0.01), rows[:0], rows[:0]
        if split := tuning_split(patch):
            count = int(np.clip(KRIGED_SAMPLES // (ROUGH_NEIGHBOURS * self.samples), FEWEST_KRIGED, MOST_KRIGED))
            held, kriging = thinned(split.held, count), Kriging(patch.traces[split.train], covariance, ROUGH_NEIGHBOURS)
            known, held = rows[split.train[np.unique(kriging.neighbours(patch.traces[held]))]], rows[held]
        rows = np.union1d(np.union1d(known, held), thinned(np.arange(len(self.scatter)), len(held) or MOST_KRIGED))
        excerpt = Excerpt(self.scatter[rows], self.positions[rows], self.read(rows))
        sound, traces = sound_traces(excerpt.scatter, excerpt.traces), excerpt.scatter.traces
        known, held = (np.flatnonzero(np.isin(rows, some) & sound) for some in (known, held))
        if not (len(known) and len(held)):
            return RoughKriging(excerpt, sound, known, held[:0], held[:0], held[:0])
        weights = Kriging(traces[known], covariance, ROUGH_NEIGHBOURS).weights(traces[held])
        return RoughKriging(excerpt, sound, known, held, *weights)
