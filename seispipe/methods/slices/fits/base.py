"""What the two solvers have in common on a slice."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.solution import Previous, Solution, Trial
from seispipe.methods.slices.tuning.holdout import Holdout
from seispipe.settings import Settings
from seispipe.solvers.factors import Factors


@dataclass
class Fitter(ABC):
    """`settings` are the user's, and `choice` decides the tuned ones among them. The solvers work in the scaled unit
    of `problem.shots`, and what is returned is in the data's."""

    problem: Problem
    settings: Settings
    choice: Choice
    previous: Previous | None = None

    @abstractmethod
    def fit(self) -> Solution:
        """On all live shots. Any outliers that it finds become those of `problem`, so that the trial skips them."""

    @abstractmethod
    def _fit_without(self, holdout: Holdout, solution: Solution) -> Factors:
        """The fit that gave `solution`, on the shots that are not held out. It sets `holdout.model`."""

    def trial(self, solution: Solution) -> Trial | None:
        """How well the same fit predicts held-out shots. None where too few are live to hold any out."""
        layout, shots = self.problem.layout, self.problem.shots
        if not shots.held_out_count:
            return None
        holdout = Holdout(self.problem)
        factors = self._fit_without(holdout, solution)
        centre = (np.array(shots.live.shape) - 1) / 2
        sx, sy = holdout.stations[np.abs(holdout.stations - centre).sum(axis=1).argmin()].tolist()
        prediction = layout.model(factors, np.array([[sx, sy]]))[0].T * np.float32(shots.unit)
        return Trial(holdout.score(factors), self._in_unit(factors), (sx, sy), prediction)

    @property
    def _previous_factors(self) -> Factors | None:
        return self.previous.factors if self.previous else None

    @property
    def _previous_trial(self) -> Factors | None:
        return self.previous.trial_factors if self.previous else None

    def _in_unit(self, factors: Factors) -> Factors:
        return Factors(*(factor * np.float32(np.sqrt(self.problem.shots.unit)) for factor in factors))

    def _nothing_rejected(self) -> np.ndarray:
        shots = self.problem.shots
        return np.zeros((len(shots.values), *shots.geometry.shot_shape), bool)
