"""The parabolas that carry a spread on past its ends, as a predictor."""

from collections.abc import Sequence

import numpy as np

from seispipe.methods.kinds import Kind
from seispipe.methods.predictors.base import Prediction, Predictor, why_no_blend
from seispipe.methods.spectra.radon import extend_offsets
from seispipe.methods.transforms.sample import Sample


class LearntRadon(Predictor):
    name = "Radon"
    serves = frozenset({Kind.NEAR, Kind.FAR})
    needs_adjacent_frequencies = is_tried_last = True
    entry_seconds = 2e-5

    @staticmethod
    def is_for(sample: Sample) -> bool:
        return sample.shape.extends_spread

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        return why_no_blend(sample) or (None if sample.settings.blend == "auto" else "blend is given")

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> Prediction:
        return Prediction(extend_offsets(self.known, self.targets, values, bins))
