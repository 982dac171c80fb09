"""Scoring a fit on live shots that it has not seen."""

from dataclasses import replace

import numpy as np

from seispipe.methods.scores import Score
from seispipe.methods.slices.blend import baseline_part, blended
from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.problem import Problem
from seispipe.methods.trial.on_grid import GridTrial
from seispipe.solvers.factors import Factors

STACK_RANK = 32


class Holdout:
    """The `number`th set of held-out shots, and the problem on the others. Known outliers are not scored.

    `model` stands in for the dead and rejected entries where the baseline needs them. A `trial` names its own.
    """

    def __init__(
        self, problem: Problem, model: Factors | None = None, number: int = 0, trial: GridTrial | None = None
    ) -> None:
        shots = problem.shots
        count, total = shots.held_out_count, len(shots.stations)
        held = np.zeros(total, bool)
        held[total - (number + 1) * count : total - number * count] = True
        withheld = held
        if trial:
            held, withheld = (mask[tuple(shots.stations.T)] for mask in (trial.shots, trial.withheld))
        self.train = problem.subset(~withheld)
        if trial and trial.hides_channels:
            others = self.train.shots.without(trial.hidden_channels(self.train.shots.own_stations).swapaxes(1, 2))
            self.train = replace(self.train, layout=replace(self.train.layout, shots=others))
        self.model, self.trial = model, trial
        self.stations, self.team = shots.stations[held], shots.team
        own = held[shots.own]
        self.own = (np.cumsum(held) - 1)[shots.own[own]]
        self.sound = ~shots.with_dead(problem.rejected)[own]
        self.truth = shots.values[own] * self.sound
        # A trace predicted almost exactly must not outweigh the others by its logarithm.
        self.floor = np.square(np.abs(self.truth)) * 1e-4 + 1e-30

    def predict(self, factors: Factors, choice: Choice | None = None) -> np.ndarray:
        """Predict this member's held-out shots. Any corrections of `choice` are whole, not yet cut down to columns."""
        layout, stations = self.train.layout, self.stations[self.own]
        prediction = layout.model(factors, stations)
        if choice is None or not choice.has_corrections:
            return prediction
        if choice.blend:
            prediction = blended(prediction, *self.baseline, choice.blend)
        return layout.adjusted(prediction, stations, factors, choice, self.train.rejected)

    def energies(self, prediction: np.ndarray) -> np.ndarray:
        """Return, for each held-out shot, the error's energy, and the mean over its traces of the error in dB."""
        error = np.square(np.abs(prediction - self.truth)) * self.sound
        heard = self.truth != 0
        table = np.zeros((len(self.stations), 2))
        table[self.own, 0] = error.sum(axis=(1, 2), dtype=float)
        table[self.own, 1] = (10 * np.log10(error + self.floor) * heard).sum(axis=(1, 2)) / np.maximum(
            heard.sum(axis=(1, 2)), 1
        )
        return self.team.sum(table)

    @cached
    def baseline(self) -> tuple[np.ndarray, np.ndarray]:
        """The baseline and the channels that it covers. It is spared the outliers too, so the comparison is fair."""
        records = self.train.filled_in(self.model or self.train.stack_model(STACK_RANK))
        part, covered = baseline_part(self.train.shots, records, self.stations)
        return self.team.sum(part)[self.own], covered[self.own]

    def score(self, factors: Factors) -> Score:
        """Score the factors and the baseline on the held-out shots, in the records' own loudness."""
        predictions, weights = (np.zeros_like(self.truth), self.predict(factors), self.baseline[0]), self.sound
        if (trial := self.trial) and trial.gains:
            gains = trial.gains(trial.geometry.positions(self.stations[self.own]))
            weights = weights * gains.reshape(len(self.own), *trial.geometry.shot_shape).swapaxes(1, 2)
        errors = [np.square(np.abs(each - self.truth) * weights).sum(dtype=float) for each in predictions]
        return Score(*(self.team.sum(np.array(errors)) * self.train.shots.unit**2).tolist())
