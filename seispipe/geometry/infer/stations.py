"""The stations of a survey, sorted out of its traces' coordinates."""

from dataclasses import dataclass

import numpy as np

from seispipe.geometry.infer.shape import station_distance, thinned

SAMPLE_TRACES = 100_000
SPREADS = 7


@dataclass(frozen=True)
class Stations:
    """A survey's stations. `sources` has every shot, and `spreads` the receivers of a few full shots. `receivers` and
    `offsets` are the distinct ones in a sample of the shots, and `centres` each sampled shot's mean offset."""

    sources: np.ndarray
    receivers: np.ndarray
    offsets: np.ndarray
    centres: np.ndarray
    spreads: list[np.ndarray]
    source_distance: float
    receiver_distance: float

    @classmethod
    def of(cls, sources: np.ndarray, receivers: np.ndarray) -> "Stations":
        points, shot = distinct(sources)
        channels = np.bincount(shot)
        chosen = thinned(np.arange(len(points)), max(40, SAMPLE_TRACES // int(channels.mean())))
        sampled = np.flatnonzero(np.isin(shot, chosen))
        shot, receivers = shot[sampled], receivers[sampled]
        offsets = receivers - points[shot]
        full = chosen[channels[chosen] >= np.quantile(channels[chosen], 0.75)]
        spreads = [np.unique(receivers[shot == index]) for index in thinned(full, SPREADS)]
        pooled = np.unique(receivers)
        source_distance = station_distance(points)
        distance = float(np.median([station_distance(spread) for spread in spreads]))
        distance = distance or station_distance(pooled) or source_distance or 1.0
        centres = sums(shot, offsets)[chosen] / channels[chosen]
        return cls(points, pooled, np.unique(offsets), centres, spreads, source_distance or distance, distance)

    def moved(self, origin: complex, factor: complex) -> "Stations":
        """Return the stations in coordinates that start at `origin`, turned and scaled by `factor`."""
        return Stations(
            (self.sources - origin) * factor,
            (self.receivers - origin) * factor,
            self.offsets * factor,
            self.centres * factor,
            [(spread - origin) * factor for spread in self.spreads],
            self.source_distance * abs(factor),
            self.receiver_distance * abs(factor),
        )


def distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distinct values, and each value's index among them. It is quick on runs of equal values."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])
    found, index = np.unique(values[starts], return_inverse=True)
    return found, np.repeat(index.astype(np.int32), np.diff(starts, append=len(values)))


def sums(group: np.ndarray, points: np.ndarray, groups: int = 0) -> np.ndarray:
    return np.bincount(group, points.real, groups) + 1j * np.bincount(group, points.imag, groups)


def steadied(sources: np.ndarray, receivers: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Return the sources, with one position for each field record whose traces give slightly different ones, as they do
    when their scalars round differently."""
    _, record = distinct(records)
    channels = np.bincount(record)
    centres = (sums(record, sources) / channels)[record]
    wander = np.abs(sources - centres)
    if wander.max() < 1e-9 * np.abs(centres).max():
        return sources
    spread = receivers[record == channels.argmax()]
    stations = np.unique(spread)
    distance = station_distance(stations)
    # A record number that many shots share shows in receivers that recur.
    if len(stations) < 0.9 * len(spread) or np.median(wander) >= 0.4 * distance:
        return sources
    return np.where((np.bincount(record, wander) / channels < 0.4 * distance)[record], centres, sources)
