"""A first guess at the terms, one station at a time. Unlike a linear step, it finds a lag of up to half a period."""

import numpy as np
from scipy import sparse

from seispipe.methods.stations.fit.prediction import TraceLinks
from seispipe.methods.stations.spectra import StationSpectra, medians

# In radians at the typical frequency.
LAGS = np.linspace(-np.pi, np.pi, 73)


def scanned(spectra: StationSpectra, values: np.ndarray, links: TraceLinks, end: int) -> np.ndarray:
    """Return the change in the terms of the stations at this `end` that best matches each to its predictions."""
    network, recorded, predicted = spectra.network, values[links.rows], links.predict(values)
    stations, change = network.ends[end, links.rows], network.no_terms()
    sizes, expected = (np.linalg.norm(each, axis=1) + 1e-15 for each in (recorded, predicted))
    # No trace counts for more than a typical one, so a burst cannot decide.
    weights, shape = 1 / (1 + sizes * expected), (network.size, len(stations))
    by_station = sparse.csr_array((weights, (stations, np.arange(len(stations)))), shape)
    cross_spectra = by_station @ (predicted.conj() * recorded)
    change[1] = LAGS[(cross_spectra @ np.exp(1j * np.outer(spectra.frequencies, LAGS))).real.argmax(axis=1)]
    ratios = np.log(sizes / expected)
    gains = medians(stations, ratios - np.median(ratios))
    change[0, : len(gains)] = gains
    counts = np.bincount(stations, minlength=network.size)
    return change * counts / (counts + 2)
