"""Algorithm 4 as a predictor of a few slices in one process, which is how the recipe's trial takes it.

A run solves its slices as tasks of their own, through `slices` on a grid and `scattered` at true positions.
"""

from collections.abc import Sequence

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.kinds import UNRECORDED_OFFSETS, Kind
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.predictors.base import Parameters, Prediction, Predictor
from seispipe.methods.scattered.model import Bases, SliceModel, Smoothness
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.tuning import coarse, first_guess, quick_factors
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.solution import Slice
from seispipe.methods.slices.solve import choose, prepare
from seispipe.methods.slices.tuning.guess import first_choice
from seispipe.methods.transforms.sample import Sample
from seispipe.settings import Settings, parse_settings

TRIAL_SWEEPS = 12
# The user's rank need not suit a patch, and the blend adds the baseline itself.
PLAIN = parse_settings({"blend": 0, "coupling": 0})


class LowRank(Predictor):
    name = "low rank"
    # Its one fit without the held-out traces has seen all the recorded offsets, so it cannot be tried on others.
    serves = frozenset(Kind) - frozenset(UNRECORDED_OFFSETS)

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        return None

    @classmethod
    def first_guess(cls, known: Scatter, settings: Settings) -> Parameters:
        if known.grid:
            return first_choice(known.grid, PLAIN)._asdict()
        return coarse(first_guess(known.spacing, settings), known.spacing)._asdict()

    @classmethod
    def tune(cls, known: Scatter, values: np.ndarray, gains: np.ndarray, settings: Settings) -> Parameters:
        """Choose a grid's prior on the first slice. At true positions there is one prior, which needs no choice."""
        if not known.grid:
            return cls.first_guess(known, settings)
        plain = PLAIN.replace(reciprocity=False) if settings.reciprocity is False else PLAIN
        return choose(_on_grid(known, values[:, 0]), plain)._asdict()

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> Prediction:
        predict = self._on_grid if self.known.grid else self._at_true_positions
        return Prediction(np.column_stack([predict(entries) for entries in values.T]))

    def _on_grid(self, entries: np.ndarray) -> np.ndarray:
        problem = _on_grid(self.known, entries)
        factors = problem.fit(Choice(**self.parameters), problem.ignoring(), TRIAL_SWEEPS).factors
        channels = problem.shots.geometry.channels_at(self.targets)
        shots, shot = np.unique(channels[:, :2], axis=0, return_inverse=True)
        model = problem.layout.model(factors, shots)
        return model[shot, channels[:, 3], channels[:, 2]] * np.float32(problem.shots.unit)

    def _at_true_positions(self, entries: np.ndarray) -> np.ndarray:
        known, smoothness = self.known, Smoothness(**self.parameters)
        problem = TraceProblem.of(known, entries, np.zeros(len(known), bool), PLAIN)
        bases = Bases.spanning(Positions.joined([known.traces, self.targets]), smoothness, known.shape.is_narrow)
        return SliceModel(bases, quick_factors(problem, bases, smoothness)).at(self.targets) * np.float32(problem.unit)


def _on_grid(known: Scatter, entries: np.ndarray) -> Problem:
    assert known.grid
    channels, live = known.grid.channels_at(known.traces), np.zeros(known.grid.source_shape, bool)
    live[channels[:, 0], channels[:, 1]] = True
    shots = np.full((len(known.sources), *known.grid.shot_shape), np.nan, np.complex64)
    shots[known.shot, channels[:, 2], channels[:, 3]] = entries
    return prepare(Slice(known.grid, live, lambda _: shots), PLAIN)
