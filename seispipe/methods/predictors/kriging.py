"""Kriging as a predictor, with the covariance that best predicts held-out traces."""

from collections.abc import Sequence

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.methods.neighbours.kriging import Covariance, Kriging
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.predictors.base import Parameters, Prediction, Predictor, why_no_blend, why_nothing_to_make
from seispipe.methods.scattered.tuning import TUNING_PATCH
from seispipe.methods.scores import held_out_error
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.trial.held_out import tuning_split
from seispipe.methods.walk import Steps, flipped, times, walk
from seispipe.settings import Settings

# The covariance is tuned on this many held-out traces, each with fewer neighbours than a target gets.
TUNED_TRACES, TUNING_NEIGHBOURS = 700, 48
# The gain in dB that a step must bring.
WORTH_A_KRIGING = 0.02
# Single precision cannot solve for the weights with less.
LEAST_NUGGET = 1e-5


class LocalKriging(Predictor):
    name = "kriging"
    target_seconds, entry_seconds, tuning_seconds = 2e-5, 1e-7, 0.5

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        return why_no_blend(sample) or why_nothing_to_make(sample)

    @classmethod
    def first_guess(cls, known: Scatter, settings: Settings) -> Parameters:
        return Covariance.guess(known.spacing, settings.reciprocity is not False)._asdict()

    @classmethod
    def tune(cls, known: Scatter, values: np.ndarray, gains: np.ndarray, settings: Settings) -> Parameters:
        (patch, rows), start = known.patch(TUNING_PATCH), Covariance(**cls.first_guess(known, settings))
        if not (split := tuning_split(patch)):
            return start._asdict()
        train, held = rows[split.train], rows[thinned(split.held, TUNED_TRACES)]
        sources, targets, known_values = known.traces[train], known.traces[held], values[train]

        def error(rival: Covariance) -> float:
            predicted = Kriging(sources, rival, TUNING_NEIGHBOURS).predict(known_values, targets)
            return held_out_error(predicted * gains[held, None], values[held] * gains[held, None])

        lengths = dict.fromkeys(("midpoint", "offset", "azimuth"), times(1.4, known.spacing / 10, 200 * known.spacing))
        sides = {"reciprocal": flipped} if settings.reciprocity == "auto" else {}
        steps: Steps = {"nugget": _next_nugget, **lengths, **sides}
        return walk(start, steps, error, WORTH_A_KRIGING, turns=3)._asdict()

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> Prediction:
        return Prediction(Kriging(self.known.traces, Covariance(**self.parameters)).predict(values, self.targets))


def _next_nugget(nugget: float, direction: int) -> float:
    """Step by a factor of 4, and at the end to the very least, which clean records want."""
    return max(times(4, 0, 5)(nugget, direction), LEAST_NUGGET)
