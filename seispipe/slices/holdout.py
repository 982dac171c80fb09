"""Scoring a fit on live shots that it has not seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.slices.blend import baseline_part, model_shots
from seispipe.slices.gathered import held_out_count
from seispipe.slices.lines import correct_line
from seispipe.slices.problem import Choice, Problem
from seispipe.slices.solution import Score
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
        floor = max(1e-4 * problem.amplitude.max(), 1e-30)
        self.evening = (floor / np.maximum(problem.amplitude, floor))[problem.rings.index[own]] * self.sound

    def predict(self, factors: Factors, choice: Choice | None = None) -> np.ndarray:
        """This member's held-out shots, with the blend of `choice` as it is before `fold` truncates it."""
        gathered = self.train.gathered
        prediction = model_shots(gathered, factors, self.shots[self.own])
        if choice and choice.blend:
            baseline, covered = self.baseline
            prediction += choice.blend * (baseline - prediction * covered)
        if choice and (choice.blend or choice.coupling) and gathered.geometry.is_line:
            return correct_line(self.train, factors, choice, self.shots[self.own], prediction)
        return prediction

    def energies(self, prediction: np.ndarray) -> np.ndarray:
        """For each held-out shot, the error's energy as it is, and with all offsets made equally loud."""
        error = np.abs(prediction - self.truth)
        table = np.zeros((len(self.shots), 2))
        for column, weights in enumerate((self.sound, self.evening)):
            table[self.own, column] = np.square(error * weights).sum(axis=(1, 2), dtype=float)
        return self.team.sum(table)

    @cached_property
    def baseline(self) -> tuple[np.ndarray, np.ndarray]:
        """The baseline and the channels that it covers. It is spared the outliers too, so the comparison is fair."""
        self.train.repair(self.model or self.train.stack_model(STACK_RANK))
        part, covered = baseline_part(self.train.gathered, self.train.repaired, self.shots)
        return self.team.sum(part)[self.own], covered[self.own]

    def score(self, factors: Factors) -> Score:
        predictions = np.zeros_like(self.truth), self.predict(factors), self.baseline[0]
        unit = self.train.gathered.unit
        return Score(*(float(self.energies(each)[:, 0].sum()) * unit**2 for each in predictions))


@dataclass(frozen=True)
class Loss:
    """Two parts go to the error as a whole, which the loud near offsets rule, and one to the typical
    shot with its offsets evened out, which is what a processor sees after gain. In dB, lower is better."""

    signal: np.ndarray

    def __call__(self, energies: np.ndarray) -> float:
        heard = self.signal[:, 1] > 0
        if not heard.any():
            return 0.0
        ratios = np.append(energies[heard, 1] / self.signal[heard, 1], energies[:, 0].sum() / self.signal[:, 0].sum())
        decibels = 10 * np.log10(np.maximum(ratios, 1e-12))
        return float(decibels[:-1].mean() + 2 * decibels[-1]) / 3
