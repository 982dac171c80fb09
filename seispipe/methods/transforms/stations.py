"""Surface-consistent statics and gains as a transform."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.stations.survey import find_station_terms
from seispipe.methods.stations.terms import StationTerms
from seispipe.methods.transforms.header_statics import HeaderStatics
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing, Transform, why_plain


@dataclass(frozen=True, eq=False)
class StationCorrection(Transform):
    terms: StationTerms

    name = "station terms"
    order = 2
    helps_dips = True
    # The held-out shots took part in fitting the other stations' terms, which flatters those.
    least_gain = 1.0

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        if sample.shape.stack:
            return "a stack has no stations"
        if sample.settings.stations == "off":
            return "stations is off"
        return why_plain(sample) or (None if sample.is_whole else "the grid has too many live traces to list")

    @classmethod
    def fit(cls, sample: Sample, slicing: Slicing) -> Slicing | None:
        def read(rows: np.ndarray) -> np.ndarray:
            statics, traces = slicing.find(HeaderStatics), sample.read(rows)
            return statics.forward(traces, sample.positions[rows], slicing.axis.dt) if statics else traces

        terms = find_station_terms(sample.positions, read, sample.samples, slicing.axis.dt, sample.settings)
        return slicing.using(cls(terms)) if terms else None

    def forward(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        return self.terms.removed(traces, positions, dt)

    def inverse(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        return self.terms.applied(traces, positions, dt)

    def blind_to(self, sources: np.ndarray) -> "StationCorrection":
        return StationCorrection(self.terms.without_shots(sources))

    def gains(self, positions: Positions) -> np.ndarray:
        return self.terms.of_traces(positions)[1].astype(np.float32)

    @property
    def note(self) -> str:
        return self.terms.note

    def arrays(self) -> Mapping[str, np.ndarray]:
        return self.terms.arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(StationTerms.from_arrays(arrays))
