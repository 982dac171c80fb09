"""What the two solvers have in common on a slice."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.solution import Previous, Solution, Trial
from seispipe.methods.slices.tuning.holdout import Holdout
from seispipe.methods.trial.on_grid import GridTrial
from seispipe.settings import Settings
from seispipe.solvers.factors import Factors


@dataclass
class Fitter(ABC):
    """A solver on one slice. `settings` are the user's, and `choice` decides the tuned ones among them.

    The solvers work in the scaled unit of `problem.shots`, and what is returned is in the data's.
    """

    problem: Problem
    settings: Settings
    choice: Choice
    previous: Previous | None = None

    @abstractmethod
    def fit(self) -> Solution:
        """Fit all live shots. Any outliers that are found become those of `problem`, so that the trial skips them."""

    @abstractmethod
    def _fit_without(self, holdout: Holdout, solution: Solution) -> Factors:
        """Repeat the fit that gave `solution` on the shots that are not held out, and set `holdout.model`."""

    def cross_validate(self, solution: Solution, trial: GridTrial | None = None) -> Trial | None:
        """Predict held-out shots by the same fit, or return None where too few are live to hold any out."""
        if not self.problem.shots.held_out_count:
            return None
        holdout = Holdout(self.problem, trial=trial)
        factors = self._fit_without(holdout, solution)
        scored = trial.scored_channels if trial else np.zeros((0, 4), int)
        return Trial(holdout.score(factors), self._in_unit(factors), *self._at_channels(factors, scored))

    def _at_channels(self, factors: Factors, channels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the model at these traces, and which are rejected. Each member gives those of its own shots."""
        layout, shots = self.problem.layout, self.problem.shots
        local = np.full(shots.live.shape, -1)
        local[tuple(shots.own_stations.T)] = np.arange(len(shots.own))
        shot = local[channels[:, 0], channels[:, 1]]
        mine, found = shot >= 0, np.zeros((2, len(channels)), np.complex64)
        if mine.any():
            modelled, place = np.unique(shot[mine], return_inverse=True)
            x, y = channels[mine, 2:].T
            found[0, mine] = layout.model(factors, shots.own_stations[modelled])[place, y, x] * np.float32(shots.unit)
            found[1, mine] = self.problem.rejected[shot[mine], y, x]
        guesses, rejected = shots.team.sum(found)
        return guesses, rejected != 0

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
