"""The traces that station terms are found from, at a few frequencies."""

from dataclasses import dataclass, replace

import numpy as np

from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.table.positions import Positions

SOURCE, RECEIVER = 0, 1
# A station needs this many traces for terms of its own. A feathered streamer's receivers never have them.
FEWEST_TRACES = 3
# A trace is a burst when it is this many times louder than its offset, its shot and its receiver explain.
BURST = 4.0


@dataclass(frozen=True, eq=False)
class Network:
    """The stations, numbered with the sources first. `ends` has the two of each trace, as (2, trace).

    Receivers that do not stand still are all one station, which has no position.
    """

    sources: np.ndarray
    receivers: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, traces: Positions) -> "Network":
        sources, shot = distinct(traces.sources)
        receivers, receiver = np.unique(traces.receivers, return_inverse=True)
        if np.median(np.bincount(receiver)[receiver]) < FEWEST_TRACES:
            receivers, receiver = receivers[:0], np.zeros(len(shot), int)
        return cls(sources, receivers, np.stack([shot, len(sources) + receiver], dtype=np.int32))

    @property
    def size(self) -> int:
        return len(self.sources) + max(len(self.receivers), 1)

    @property
    def points(self) -> np.ndarray:
        return np.r_[self.sources, self.receivers]

    @property
    def kinds(self) -> tuple[slice, slice]:
        """The numbers of the sources, and of the receivers."""
        return slice(0, len(self.sources)), slice(len(self.sources), len(self.sources) + len(self.receivers))

    def subset(self, rows: np.ndarray) -> "Network":
        """Return the network of these traces. The stations keep their numbers."""
        return replace(self, ends=self.ends[:, rows])

    def counts(self) -> np.ndarray:
        """Return how many traces each station has."""
        return np.bincount(self.ends.ravel(), minlength=self.size)

    def no_terms(self) -> np.ndarray:
        """Return zeros as (2, station): the logarithm of the gain, and the phase lag at a relative frequency of 1."""
        return np.zeros((2, self.size))


@dataclass(frozen=True, eq=False)
class StationSpectra:
    """Spectra as (trace, frequency), at `frequencies` relative to a typical one. `spacing` is in metres."""

    traces: Positions
    network: Network
    values: np.ndarray
    frequencies: np.ndarray
    spacing: float

    def __len__(self) -> int:
        return len(self.traces)

    @property
    def ring(self) -> np.ndarray:
        """The ring of each trace's offset. Rings widen outwards."""
        return (3 * np.log1p(self.traces.distances / self.spacing)).astype(int)

    def subset(self, rows: np.ndarray) -> "StationSpectra":
        return replace(self, traces=self.traces[rows], network=self.network.subset(rows), values=self.values[rows])

    def corrected(self, terms: np.ndarray, wavenumber: float) -> np.ndarray:
        """Return the values without these terms, and without a linear moveout of so many radians a metre."""
        gains, lags = terms[:, self.network.ends].sum(axis=1)
        phases = np.outer((lags + wavenumber * self.traces.distances).astype(np.float32), self.frequencies)
        return self.values * np.exp(-gains).astype(np.float32)[:, None] * (np.cos(phases) + 1j * np.sin(phases))

    def prepared(self) -> "StationSpectra":
        """Return the sound traces in a seeded random order, about equally loud at all offsets."""
        sizes = np.linalg.norm(self.values.astype(complex), axis=1)
        rows = np.random.default_rng(0).permutation(np.flatnonzero((sizes > 0) & np.isfinite(sizes)))
        if not len(rows):
            return self.subset(rows)
        live, logs = self.subset(rows), np.log(sizes[rows])
        level = _level_by_offset(live.traces.distances / self.spacing, logs)
        excess = logs - level
        for stations in live.network.ends:
            excess -= medians(stations, excess)[stations]
        sound = np.flatnonzero((excess < np.log(BURST)) & (logs - level < np.log(1e6)))
        balanced = live.values[sound] * np.exp(-level[sound, None])
        return replace(live.subset(sound), values=np.ascontiguousarray(balanced, np.complex64))


def medians(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the median of the values in each group. That of an empty group has no meaning."""
    counts, ranked = np.bincount(groups), values[np.lexsort((values, groups))]
    return ranked[np.cumsum(counts) - counts + (counts - 1) // 2]


def _level_by_offset(distances: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return a smooth curve through the logarithms of the amplitudes, which bursts do not sway."""
    powers = np.vander(np.log(np.hypot(distances, 1)), 4)
    level = np.full(len(logs), np.median(logs))
    for _ in range(5):
        weights = 1 / np.sqrt(0.3 + np.abs(logs - level))
        level = powers @ np.linalg.lstsq(powers * weights[:, None], logs * weights, rcond=1e-6)[0]
    return level
