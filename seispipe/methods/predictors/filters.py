"""The filters that a 2D line teaches from shot to shot, as a predictor."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from seispipe.geometry.table.positions import nearest
from seispipe.methods.dips.filters import FEWEST_EXAMPLES, ShotFilters
from seispipe.methods.predictors.base import Prediction, Predictor, why_nothing_to_make
from seispipe.methods.predictors.dips import Dips
from seispipe.methods.transforms.sample import Sample
from seispipe.solvers.sampling.plane_waves import SLICES


class LearntFilters(Predictor):
    name = "shot filters"
    needs_adjacent_frequencies = follows_frequencies = True
    entry_seconds, known_entry_seconds = 2e-7, 2e-6

    @staticmethod
    def is_for(sample: Sample) -> bool:
        return not sample.shape.stack

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        if reason := Dips.why_not(sample) or why_nothing_to_make(sample):
            return reason
        assert sample.shape.line
        sources, reach = sample.scatter.sources, 1.3 * (sample.shape.gap or sample.shape.line.source_step)
        if len(sources) < 3 or np.sum(nearest(sources, sources, [3])[0] < reach) < 2 * FEWEST_EXAMPLES:
            return "too few live shots stand as the new ones do"
        return None

    @cached_property
    def _filters(self) -> ShotFilters:
        assert self.known.shape.line
        return ShotFilters(self.known.shape.line, self.known.traces, self.targets)

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> Prediction:
        if not len(self.targets):
            return Prediction(np.zeros((0, len(bins)), np.complex64))
        # A batch may end after any whole set of slices, and the result must not depend on where.
        sets = np.split(values, range(SLICES, len(bins), SLICES), axis=1)
        return Prediction(np.hstack([self._filters.predict(each) for each in sets]))
