"""All that lies between a survey's traces and its slices."""

from dataclasses import dataclass

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.stations.terms import StationTerms
from seispipe.methods.transforms.flattening import Flattening


@dataclass(frozen=True, eq=False)
class Slicing:
    """The station terms come out first, and go back in last."""

    flattening: Flattening
    terms: StationTerms | None = None

    @property
    def notes(self) -> list[str]:
        return ([self.terms.note] if self.terms else []) + self.flattening.notes

    def spectra(self, traces: np.ndarray, positions: Positions) -> np.ndarray:
        """As (trace, slice)."""
        traces = self.terms.removed(traces, positions, self.flattening.dt) if self.terms else traces
        return self.flattening.spectra(traces, positions.distances)

    def traces(self, spectra: np.ndarray, positions: Positions) -> np.ndarray:
        traces = self.flattening.traces(spectra, positions.distances)
        return self.terms.applied(traces, positions, self.flattening.dt) if self.terms else traces
