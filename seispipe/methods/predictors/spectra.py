"""The spectra that the patches of a stack learn, as a predictor."""

from collections.abc import Sequence

import numpy as np

from seispipe.methods.predictors.base import Prediction, Predictor, why_no_blend, why_nothing_to_make
from seispipe.methods.spectra.holes import fill_holes
from seispipe.methods.transforms.sample import Sample


class LocalSpectra(Predictor):
    name = "local spectra"
    needs_adjacent_frequencies = True
    known_entry_seconds = 6e-6

    @staticmethod
    def is_for(sample: Sample) -> bool:
        return bool(sample.shape.stack)

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        given = None if sample.settings.blend == "auto" else "blend is given"
        return why_nothing_to_make(sample) or why_no_blend(sample) or given

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> Prediction:
        stack = self.known.shape.stack
        assert stack
        # The trial asks twice for the traces that the report shows.
        cells, cell = np.unique(stack.cells(self.targets), axis=0, return_inverse=True)
        made, variances = fill_holes(stack.cells(self.known.traces), cells, values, bins)
        return Prediction(made[cell], variances[cell])
