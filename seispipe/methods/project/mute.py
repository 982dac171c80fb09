"""Top mutes: one that is given as a table, and the zeros that one has left in the records."""

import numpy as np
from pydantic import BaseModel, ConfigDict


class MuteTable(BaseModel):
    """The `times` in seconds at which a mute ends, at ascending `offsets` in metres. It is level beyond them."""

    model_config = ConfigDict(frozen=True)

    offsets: list[float]
    times: list[float]

    def tops(self, distances: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return how many of the samples at these times lie above the mute, for each offset."""
        return np.searchsorted(time, np.interp(distances, self.offsets, self.times) - 1e-7)


def muted_tops(traces: np.ndarray) -> np.ndarray:
    """Return how many zeros each of some (trace, time) starts with. One that has nothing else is dead, and has 0."""
    return (traces != 0).argmax(axis=1)


def above(tops: np.ndarray, samples: int) -> np.ndarray:
    """Mark each trace's first so many samples, as (trace, time)."""
    return np.arange(samples) < tops[:, None]
