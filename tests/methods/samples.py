"""Traces in memory, as a recipe is chosen on them."""

from dataclasses import dataclass

import numpy as np

from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.transforms.sample import Sample
from seispipe.settings import parse_settings


@dataclass(frozen=True, eq=False, kw_only=True)
class ArraySample(Sample):
    scatter: Scatter = None
    traces: np.ndarray

    @property
    def positions(self):
        return self.scatter.traces

    def read(self, rows):
        return self.traces[rows]


def sample_of(positions, traces, shape, **settings):
    scatter, traces = Scatter(positions, shape), traces.astype(np.float32)
    return ArraySample(
        settings=parse_settings(settings), shape=shape, samples=traces.shape[1], scatter=scatter, traces=traces
    )
