"""The dips of a 2D line as a predictor."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from seispipe.methods.dips.lattice import on_lattice
from seispipe.methods.dips.traces import DipPredictor
from seispipe.methods.predictors.base import Prediction, Predictor, why_no_blend
from seispipe.methods.transforms.sample import Sample


class Dips(Predictor):
    name = "dips"
    needs_adjacent_frequencies = follows_frequencies = True
    entry_seconds = 3e-6

    @staticmethod
    def is_for(sample: Sample) -> bool:
        return not sample.shape.stack

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        if not sample.shape.line:
            return "the survey is no 2D line of shots"
        return why_no_blend(sample) or (None if sample.settings.blend == "auto" else "blend is given")

    @cached_property
    def _predictor(self) -> DipPredictor:
        assert self.known.shape.line
        return DipPredictor(*on_lattice(self.known.shape.line, self.known.traces, self.targets))

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> Prediction:
        return Prediction(*self._predictor.predict(values, bins))
