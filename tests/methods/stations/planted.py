"""Small surveys with known station terms."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from seispipe.geometry.table.positions import Positions
from seispipe.methods.stations.survey import find_station_terms
from seispipe.methods.stations.terms import StationTerms
from seispipe.settings import Settings
from seispipe.synthetic.survey import SyntheticSurvey

DT, STATICS, GAINS = 0.008, 0.004, 2.0


@dataclass(frozen=True)
class Planted:
    positions: Positions
    traces: np.ndarray
    terms: StationTerms

    def found(self, **settings):
        return find_station_terms(
            self.positions, self.traces.__getitem__, self.traces.shape[1], DT, Settings(**settings)
        )

    def misses(self, found):
        """The rms error in the shots' statics and gains and the receivers', as shares of the usual sizes."""
        errors = (
            (found.source_statics - self.terms.source_statics) / STATICS,
            20 * np.log10(found.source_gains / self.terms.source_gains) / GAINS,
            (found.receiver_statics - self.terms.receiver_statics) / STATICS,
            20 * np.log10(found.receiver_gains / self.terms.receiver_gains) / GAINS,
        )
        return np.array([each.std() for each in errors])


@cache
def line(feathered=False):
    """Every shot over a fixed spread, or with a streamer that swings from shot to shot."""
    earth = SyntheticSurvey(48, 48, 128, DT, source_spacing=25)
    stations, swings = 25.0 * np.arange(48) + 0j, np.random.default_rng(0).normal(0, 0.01, 48)
    spreads = [
        at + (50 + stations[:32]) * np.exp(1j * swing) if feathered else stations
        for at, swing in zip(stations, swings, strict=True)
    ]
    traces = np.concatenate([earth.traces(*pair) for pair in zip(stations, spreads, strict=True)])
    return Positions(np.repeat(stations, len(spreads[0])), np.concatenate(spreads)), traces


def planted(shots=1.0, receivers=1.0, feathered=False):
    """The terms of each kind are so many times the usual size."""
    (positions, traces), generator = line(feathered), np.random.default_rng(1)
    fields, statics, gains = [], 0, 1
    for points, size in ((positions.sources, shots), (positions.receivers, receivers)):
        stations, index = np.unique(points, return_inverse=True)
        static, decibels = size * generator.standard_normal((2, len(stations))) * [[STATICS], [GAINS]]
        fields += [stations, static, 10 ** (decibels / 20)]
        statics, gains = statics + static[index], gains * fields[-1][index]
    spectra = fft.rfft(traces) * gains[:, None] * np.exp(-2j * np.pi * np.outer(statics, fft.rfftfreq(128, DT)))
    return Planted(positions, fft.irfft(spectra).astype(np.float32), StationTerms(*fields))
