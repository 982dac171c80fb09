"""The plane waves of an area as a predictor."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.predictors.base import Parameters, Prediction, Predictor, why_no_blend
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.waves.area import AreaFilter
from seispipe.settings import Settings


class LearntWaves(Predictor):
    name = "plane waves"
    needs_adjacent_frequencies = follows_frequencies = is_tried_last = True
    entry_seconds, known_entry_seconds = 2e-7, 3e-6

    @staticmethod
    def is_for(sample: Sample) -> bool:
        return not sample.shape.stack

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        if sample.shape.line:
            return "the survey is a 2D line"
        return why_no_blend(sample) or (None if sample.settings.blend == "auto" else "blend is given")

    @classmethod
    def first_guess(cls, known: Scatter, settings: Settings) -> Parameters:
        return {"reciprocal": settings.reciprocity is not False, "fits_all": settings.output == "denoised"}

    @cached_property
    def _filter(self) -> AreaFilter:
        return AreaFilter(self.known, self.targets, **self.parameters)

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> Prediction:
        made, fitted = self._filter.predict(values)
        return Prediction(made, fitted=fitted)
