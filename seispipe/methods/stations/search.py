"""The search for terms over a survey of any size, whether its traces are in time or one frequency."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.stations.fit.estimate import estimate_terms, shows_terms
from seispipe.methods.stations.sample import tiles
from seispipe.methods.stations.spectra import Network, StationSpectra


@dataclass(frozen=True, eq=False)
class TermSearch:
    """A search in which `read` gives ascending rows as (trace, frequency). The rest is as in `StationSpectra`."""

    traces: Positions
    read: Callable[[np.ndarray], np.ndarray]
    frequencies: np.ndarray
    spacing: float

    def is_promising(self, rows: np.ndarray) -> bool:
        return shows_terms(self._spectra(rows, Network.of(self.traces[rows])))

    def run(self) -> tuple[Network, np.ndarray]:
        """Return the stations, and their terms as `Network.no_terms` lists them."""
        network = Network.of(self.traces)
        terms = network.no_terms()
        for core, rows in tiles(self.traces, network):
            terms[:, core] = estimate_terms(self._spectra(rows, network.subset(rows)))[:, core]
        return network, terms

    def _spectra(self, rows: np.ndarray, network: Network) -> StationSpectra:
        return StationSpectra(self.traces[rows], network, self.read(rows), self.frequencies, self.spacing)
