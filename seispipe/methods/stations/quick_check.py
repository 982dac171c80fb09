"""Whether a slice could have terms at all. It takes milliseconds, since a fit with given settings takes little more."""

import numpy as np

from seispipe.geometry.infer.stations import sums
from seispipe.geometry.table.positions import Positions, nearest
from seispipe.methods.stations.spectra import medians

# Offsets are binned this many to a station spacing, and a bin needs so many traces.
BINS, FEWEST_IN_A_BIN = 4, 4
# What a station's two halves must share: a correlation, and a size as a share of the entries.
AGREEMENT, SIZE = 0.25, 0.02
COMPARED_STATIONS = 2


def may_have_terms(traces: Positions, entries: np.ndarray, spacing: float) -> bool:
    """Tell whether stations differ from their neighbours in the same way on either side of them."""
    heard = (entries != 0) & np.isfinite(entries)
    traces, entries = traces[heard], entries[heard]
    if not len(entries):
        return False
    misses, weights = _against_the_mean_by_offset(np.rint(BINS * traces.distances / spacing).astype(int), entries)
    return any(_halves_agree(points, traces.offsets, misses, weights) for points in (traces.sources, traces.receivers))


def _against_the_mean_by_offset(bins: np.ndarray, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithm of each entry over the typical one at its offset, and one over the variance of that."""
    logs, counts = np.log(entries.astype(complex)), np.bincount(bins)[bins]
    louder = (logs.real - medians(bins, logs.real)[bins]).clip(-1.5, 1.5)
    phasors = np.exp(1j * logs.imag)
    misses = louder + 1j * np.angle(phasors * sums(bins, phasors)[bins].conj())
    variances = np.bincount(bins, np.abs(misses) ** 2)[bins] / counts
    return misses, (counts >= FEWEST_IN_A_BIN) / (variances + SIZE**2)


def _halves_agree(points: np.ndarray, offsets: np.ndarray, misses: np.ndarray, weights: np.ndarray) -> bool:
    stations, station = np.unique(points, return_inverse=True)
    if len(stations) <= COMPARED_STATIONS:
        return False
    along = offsets.real + offsets.imag
    half, size = 2 * station + (along > medians(station, along)[station]), 2 * len(stations)
    means = (sums(half, weights * misses, size) / (np.bincount(half, weights, size) + 1e-9)).reshape(-1, 2)
    around = nearest(stations, stations, list(range(2, COMPARED_STATIONS + 2)))[1]
    first, second = (means - means[around].mean(axis=1)).T
    shared = np.vdot(first, second).real
    return bool(shared > max(AGREEMENT * np.linalg.norm(first) * np.linalg.norm(second), SIZE**2 * len(stations)))
