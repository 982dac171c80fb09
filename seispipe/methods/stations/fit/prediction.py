"""The model that terms are measured against: each trace, kriged from the traces before it in a random order.

Early traces have far neighbours and late ones near, so terms show at every scale, and the misses are about independent.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seispipe.methods.neighbours.kriging import Covariance, Kriging, weighted
from seispipe.methods.stations.spectra import SOURCE, StationSpectra
from seispipe.methods.walk import Steps, flipped, plus, times, walk

LINKS = 16
# The first stage is predicted from this many traces, and each later one from this many times more.
FIRST_KNOWN, GROWTH = 64, 1.5
MOST_HELD = 1000
# One in this many traces is compared with the mean at its offset too.
STACKED = 4
# The linear moveouts that are tried, in radians for each station spacing. A slice may have either sign of time.
MOVEOUTS = np.linspace(-2.4, 2.4, 13)
LEAST_IMPROVEMENT = 0.03


class TraceLikeness(NamedTuple):
    """A `Covariance`, and the linear moveout in radians a metre under which it holds."""

    midpoint: float
    offset: float
    azimuth: float
    nugget: float
    reciprocal: bool
    wavenumber: float = 0.0

    @classmethod
    def guess(cls, spacing: float) -> "TraceLikeness":
        """Return a stiff likeness, which averages over the terms that are still in the traces."""
        return cls(4 * spacing, 2 * spacing, 12 * spacing, 0.1, True)

    @property
    def covariance(self) -> Covariance:
        return Covariance(*self[:5])


@dataclass(frozen=True, eq=False)
class TraceLinks:
    """The traces `rows` are predicted by `weights` times their `neighbours`. `stages` are runs of them whose
    neighbours are about equally far."""

    rows: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    stages: list[slice]

    @classmethod
    def in_order(cls, spectra: StationSpectra, likeness: TraceLikeness) -> "TraceLinks":
        """Link all but the first traces and the held-out ones to those before them."""
        stop = held_out(spectra).start
        count = int(np.ceil(np.log(stop / FIRST_KNOWN) / np.log(GROWTH)))
        spans = list(pairwise(np.geomspace(FIRST_KNOWN, stop, count + 1).round().astype(int)))
        traces, covariance = spectra.traces, likeness.covariance
        parts = [Kriging(traces[:start], covariance, LINKS).weights(traces[start:end]) for start, end in spans]
        neighbours, weights = map(np.concatenate, zip(*parts, strict=True))
        stages = [slice(start - FIRST_KNOWN, end - FIRST_KNOWN) for start, end in spans]
        return cls(np.arange(FIRST_KNOWN, stop), neighbours, weights, stages)

    @classmethod
    def by_offset(cls, spectra: StationSpectra) -> "TraceLinks":
        """Link the shortest offsets to the mean of the traces at the same offset anywhere.

        Where that is a good model, as under a direct wave, it ties distant stations together far better than a chain of
        neighbours does.
        """
        distances = spectra.traces.distances[: held_out(spectra).start]
        outwards = np.argsort(np.round(distances / spectra.spacing, 3), kind="stable")[: len(distances) // STACKED]
        firsts = (np.arange(len(outwards)) - LINKS // 2).clip(0, len(outwards) - LINKS - 1)
        others = firsts[:, None] + np.arange(LINKS)
        others += others >= np.arange(len(outwards))[:, None]
        order = np.argsort(outwards)
        weights = np.full(others.shape, 1 / LINKS, np.float32)
        return cls(outwards[order], outwards[others[order]], weights, [slice(None)])

    @classmethod
    def across(cls, spectra: StationSpectra, likeness: TraceLikeness, rows: slice, end: int = SOURCE) -> "TraceLinks":
        """Link `rows` to the traces before them. Those of other stations at this `end` come first."""
        kriging = Kriging(spectra.traces[: rows.start], likeness.covariance, 2 * LINKS)
        stations = spectra.network.ends[end]
        near, weights = kriging.weights(
            spectra.traces[rows], lambda near: stations[near] == stations[rows, None], LINKS
        )
        return cls(np.arange(rows.start, rows.stop), near, weights, [slice(None)])

    def compact(self, spectra: StationSpectra) -> tuple[StationSpectra, "TraceLinks"]:
        """Return only the traces that the links use, and the same links among those."""
        known, neighbours = np.unique(self.neighbours, return_inverse=True)
        used = spectra.subset(np.r_[known, self.rows])
        return used, TraceLinks(
            np.arange(len(known), len(used)), neighbours.reshape(self.weights.shape), self.weights, self.stages
        )

    def only(self, kept: np.ndarray) -> "TraceLinks":
        """Some of the links of a single stage."""
        return TraceLinks(self.rows[kept], self.neighbours[kept], self.weights[kept], self.stages)

    def predict(self, values: np.ndarray) -> np.ndarray:
        return weighted(values, self.neighbours, self.weights)

    def errors(self, values: np.ndarray) -> np.ndarray:
        """Return each trace's error in dB."""
        recorded = values[self.rows]
        missed, energy = (np.square(np.abs(each)).sum(axis=1) for each in (recorded - self.predict(values), recorded))
        return 10 * np.log10(missed + 1e-4 * energy + 1e-30)


def with_best_moveout(spectra: StationSpectra, terms: np.ndarray, likeness: TraceLikeness) -> TraceLikeness:
    used, links = TraceLinks.across(spectra, likeness, held_out(spectra)).compact(spectra)
    wavenumbers = sorted(MOVEOUTS / spectra.spacing, key=abs)
    best = min(wavenumbers, key=lambda wavenumber: links.errors(used.corrected(terms, wavenumber)).mean())
    return likeness._replace(wavenumber=float(best))


def tuned(spectra: StationSpectra, terms: np.ndarray, start: TraceLikeness) -> TraceLikeness:
    """Return the likeness that best predicts the traces without these terms."""
    spacing, held = spectra.spacing, held_out(spectra)

    def error(rival: TraceLikeness) -> float:
        used, links = TraceLinks.across(spectra, rival, held).compact(spectra)
        return float(links.errors(used.corrected(terms, rival.wavenumber)).mean())

    steps: Steps = {
        "nugget": times(5, 1e-4, 3),
        **dict.fromkeys(("midpoint", "offset", "azimuth"), times(1.7, spacing / 4, 300 * spacing)),
        "wavenumber": plus(0.15 / spacing, -np.pi / spacing, np.pi / spacing),
        "reciprocal": flipped,
    }
    return walk(start, steps, error, LEAST_IMPROVEMENT, turns=1)


def held_out(spectra: StationSpectra) -> slice:
    """Return the last traces, which no term is fitted to."""
    return slice(len(spectra) - min(MOST_HELD, len(spectra) // 7), len(spectra))
