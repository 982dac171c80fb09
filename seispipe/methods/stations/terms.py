"""The statics and gains of a survey's stations, and taking them out of traces or putting them in."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.table.positions import Positions, nearest
from seispipe.methods.stations.shifting import delayed


@dataclass(frozen=True, eq=False)
class StationTerms:
    """Surface-consistent statics and gains.

    A trace is the model's, later by its source's and its receiver's statics, and louder by both their gains.
    Positions are x + iy in metres, statics are in seconds, and gains are factors. A position is a station's when it
    is within `tolerance` metres of it. Any other has no terms.
    """

    sources: np.ndarray
    source_statics: np.ndarray
    source_gains: np.ndarray
    receivers: np.ndarray
    receiver_statics: np.ndarray
    receiver_gains: np.ndarray
    tolerance: float = 0.01

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "StationTerms":
        values: dict[str, Any] = {field.name: arrays[field.name] for field in fields(cls)}
        values["tolerance"] = float(values["tolerance"])
        return cls(**values)

    @property
    def note(self) -> str:
        shots = _sizes(self.source_statics, self.source_gains)
        receivers = _sizes(self.receiver_statics, self.receiver_gains)
        return f"The fit used station terms: {shots} at the shots, and {receivers} at the receivers."

    def removed(self, samples: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        """Take their stations' terms out of traces that are as (trace, time)."""
        statics, gains = self.of_traces(positions)
        return delayed(samples, -statics / dt) / gains.astype(np.float32)[:, None]

    def applied(self, samples: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        """Put their stations' terms into traces, which undoes `removed`."""
        statics, gains = self.of_traces(positions)
        return delayed(samples, statics / dt) * gains.astype(np.float32)[:, None]

    def of_traces(self, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
        """Return each trace's whole static and gain."""
        shot, receiver = self.stations_of(positions)
        statics = np.append(self.source_statics, 0)[shot] + np.append(self.receiver_statics, 0)[receiver]
        return statics, np.append(self.source_gains, 1)[shot] * np.append(self.receiver_gains, 1)[receiver]

    def stations_of(self, positions: Positions) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of each trace's source and of its receiver, or −1."""
        return self._index(self.sources, positions.sources), self._index(self.receivers, positions.receivers)

    def without_gains(self) -> "StationTerms":
        return replace(self, source_gains=np.ones(len(self.sources)), receiver_gains=np.ones(len(self.receivers)))

    def without_shots(self, sources: np.ndarray) -> "StationTerms":
        """Return the terms with none for the shots at these positions."""
        kept = ~np.isin(np.arange(len(self.sources)), self._index(self.sources, sources))
        return replace(self, source_statics=self.source_statics * kept, source_gains=self.source_gains**kept)

    def _index(self, stations: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the index of each point's station, or −1."""
        if not (len(stations) and len(points)):
            return np.full(len(points), -1)
        found, which = distinct(points)
        distances, index = nearest(stations, found)
        return np.where(distances <= self.tolerance, index, -1)[which]


def _sizes(statics: np.ndarray, gains: np.ndarray) -> str:
    sizes = {"statics of {:.2g} ms": 1000 * statics, "gains of {:.2g} dB": 20 * np.log10(gains)}
    found = [text.format(np.sqrt(np.mean(values**2))) for text, values in sizes.items() if values.any()]
    return "rms " + " and ".join(found) if found else "none"
