"""Scoring a fit on live shots that it has not seen."""

import numpy as np

from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.layouts.coupling import correct_line
from seispipe.methods.slices.predictions import baseline_part, blended, model_shots
from seispipe.methods.slices.problem import Choice, Problem
from seispipe.methods.slices.shots import held_out_count
from seispipe.methods.slices.solution import Score
from seispipe.solvers.results import Factors

STACK_RANK = 32


class Holdout:
    """The `number`th set of held-out shots, and the problem on the others. Known outliers are not scored.

    `model` stands in for the dead and rejected entries where the baseline needs them.
    """

    def __init__(self, problem: Problem, model: Factors | None = None, number: int = 0) -> None:
        gathered = problem.gathered
        count, total = held_out_count(len(gathered.shots)), len(gathered.shots)
        held = np.zeros(total, bool)
        held[total - (number + 1) * count : total - number * count] = True
        self.train = problem.subset(~held)
        self.model = model
        self.shots, self.team = gathered.shots[held], gathered.team
        own = held[gathered.own]
        self.own = (np.cumsum(held) - 1)[gathered.own[own]]
        self.sound = ~problem.left_out()[own]
        self.truth = gathered.values[own] * self.sound
        # A trace predicted almost exactly must not outweigh the others by its logarithm.
        self.floor = np.square(np.abs(self.truth)) * 1e-4 + 1e-30

    def predict(self, factors: Factors, choice: Choice | None = None) -> np.ndarray:
        """This member's held-out shots, with the blend of `choice` as it is before `fold` truncates it."""
        gathered = self.train.gathered
        prediction = model_shots(gathered, factors, self.shots[self.own])
        if choice and choice.blend:
            prediction = blended(prediction, *self.baseline, choice.blend)
        if choice and (choice.blend or choice.coupling) and gathered.geometry.is_line:
            return correct_line(self.train, factors, choice, self.shots[self.own], prediction)
        return prediction

    def energies(self, prediction: np.ndarray) -> np.ndarray:
        """For each held-out shot, the error's energy, and the mean over its traces of the error in dB."""
        error = np.square(np.abs(prediction - self.truth)) * self.sound
        heard = self.truth != 0
        table = np.zeros((len(self.shots), 2))
        table[self.own, 0] = error.sum(axis=(1, 2), dtype=float)
        table[self.own, 1] = (10 * np.log10(error + self.floor) * heard).sum(axis=(1, 2)) / np.maximum(
            heard.sum(axis=(1, 2)), 1
        )
        return self.team.sum(table)

    @cached
    def baseline(self) -> tuple[np.ndarray, np.ndarray]:
        """The baseline and the channels that it covers. It is spared the outliers too, so the comparison is fair."""
        self.train.repair(self.model or self.train.stack_model(STACK_RANK))
        part, covered = baseline_part(self.train.gathered, self.train.repaired, self.shots)
        return self.team.sum(part)[self.own], covered[self.own]

    def score(self, factors: Factors) -> Score:
        predictions = np.zeros_like(self.truth), self.predict(factors), self.baseline[0]
        unit = self.train.gathered.unit
        return Score(*(float(self.energies(each)[:, 0].sum()) * unit**2 for each in predictions))


class Loss:
    """The error on the held-out shots in dB, up to a constant. Lower is better.

    It weighs the error as a whole, which the loud near offsets rule, with that of the typical trace, which is
    what a processor sees after gain.
    """

    TYPICAL_TRACE = 0.25

    def __init__(self, energies: np.ndarray) -> None:
        def mixed(total: np.ndarray, typical: np.ndarray) -> np.ndarray:
            return (1 - self.TYPICAL_TRACE) * 10 * np.log10(np.maximum(total, 1e-30)) + self.TYPICAL_TRACE * typical

        (total, typical), count = energies.sum(axis=0), len(energies)
        self.total = max(float(total), 1e-30)
        self.value = float(mixed(total, typical / count))
        self._without_each = mixed(total - energies[:, 0], (typical - energies[:, 1]) / max(count - 1, 1))

    def gain_over(self, other: "Loss") -> float:
        return other.value - self.value

    def sure_gain_over(self, other: "Loss") -> float:
        """The gain less half its standard error over the shots, so that a few shots' luck moves no setting."""
        gains = other._without_each - self._without_each
        return self.gain_over(other) - float(np.sqrt(len(gains) - 1) * gains.std()) / 2
