"""`find_station_terms`: one static and one gain for each shot and each receiver of a survey in time."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from seispipe.geometry.table.acquisition import SAME_STATION
from seispipe.geometry.table.positions import Positions
from seispipe.methods.stations.sample import patch_rows, spacing_of
from seispipe.methods.stations.search import TermSearch
from seispipe.methods.stations.terms import StationTerms
from seispipe.settings import Settings

# So many frequencies are used, from between these shares of the energy. The higher ones are the least alike.
FREQUENCIES, STRONGEST = 24, (0.02, 0.9)
READ_SAMPLES = 1 << 23


def find_station_terms(
    traces: Positions, read: Callable[[np.ndarray], np.ndarray], samples: int, dt: float, settings: Settings
) -> StationTerms | None:
    """Fit the terms, or return None where the survey shows none that help to predict its traces.

    `traces` are the live ones, sorted by source. `read` gives ascending rows of them as (trace, time).
    """
    if not len(traces):
        return None
    patch = patch_rows(traces)
    patch_spectra = fft.rfft(read(patch))
    bins, typical = _strongest(patch_spectra, fft.rfftfreq(samples, dt), settings)
    if not len(bins):
        return None

    def spectra(rows: np.ndarray) -> np.ndarray:
        if rows is patch:
            return patch_spectra[:, bins]
        blocks = np.array_split(rows, 1 + len(rows) * samples // READ_SAMPLES)
        return np.concatenate([fft.rfft(read(block))[:, bins] for block in blocks])

    relative = (bins / (samples * dt) / typical).astype(np.float32)
    search = TermSearch(traces, spectra, relative, spacing_of(traces[patch]))
    if not search.is_promising(patch):
        return None
    network, terms = search.run()
    if not terms.any():
        return None
    statics, gains = terms[1] / (2 * np.pi * typical), np.exp(terms[0])
    shots, receivers = network.kinds
    return StationTerms(
        sources=network.sources,
        source_statics=statics[shots],
        source_gains=gains[shots],
        receivers=network.receivers,
        receiver_statics=statics[receivers],
        receiver_gains=gains[receivers],
        tolerance=SAME_STATION * search.spacing,
    )


def _strongest(spectra: np.ndarray, frequencies: np.ndarray, settings: Settings) -> tuple[np.ndarray, float]:
    """Return the indices of the frequencies to use, none if the traces are silent, and the typical one in Hz."""
    lowest = 0 if settings.fmin == "auto" else settings.fmin
    highest = np.inf if settings.fmax == "auto" else settings.fmax
    power = np.square(np.abs(spectra), dtype=float) * (
        (frequencies > 0) & (frequencies >= lowest) & (frequencies <= highest)
    )
    totals = power.sum(axis=1)
    heard = (totals > 0) & np.isfinite(totals)
    # The median, since a burst spreads its energy over every frequency.
    shape = np.median(power[heard] / totals[heard, None], axis=0) if heard.any() else np.zeros(1)
    if not shape.any():
        return np.zeros(0, int), 0.0
    first, last = np.searchsorted(np.cumsum(shape) / shape.sum(), STRONGEST)
    bins = np.unique(np.linspace(first, last, FREQUENCIES).round().astype(int))
    return bins, float(np.sqrt(np.average(frequencies[bins] ** 2, weights=shape[bins])))
