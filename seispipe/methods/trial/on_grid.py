"""The trial's held-out traces as shots and channels of a grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.geometry.spreads import Geometry
from seispipe.geometry.table.positions import Positions
from seispipe.methods.trial.coverage import Coverage
from seispipe.methods.trial.held_out import HeldOut, ScoredTraces, sample_strata
from seispipe.methods.trial.ordering import TUNING_SETS, held_out_count, shot_order

# A larger slice has no room for a second copy of its records. Its trial hides just the shots that lie last in memory.
MOST_COPIED = 1 << 21


@dataclass(frozen=True, eq=False)
class GridTrial:
    """The held-out traces of a grid. `live` marks its live shots, and `heard` the receivers that recorded.

    A trace has so many `samples`, and `gains` gives the factors that make its entries as loud as its record.
    """

    geometry: Geometry
    live: np.ndarray
    heard: np.ndarray
    held_out: HeldOut
    samples: int = 1
    gains: Callable[[Positions], np.ndarray] | None = None

    @classmethod
    def of(cls, geometry: Geometry, live: np.ndarray, heard: np.ndarray, is_tuned: bool) -> "GridTrial | None":
        """Hold out other shots than those that tuned the settings, or return None where too few are live."""
        stations, sources, receivers = (
            shot_order(geometry, live)[::-1],
            geometry.source_points,
            geometry.receiver_points,
        )
        if not (count := held_out_count(len(stations))):
            return None
        has_room = len(stations) * np.prod(geometry.shot_shape) <= MOST_COPIED
        held = stations[TUNING_SETS * count * (is_tuned and has_room) :][:count]
        places = (np.cumsum(live).reshape(live.shape) - 1)[tuple(held.T)]
        new = sources[~live & has_room], receivers[geometry.reached & ~heard & has_room]
        return cls(geometry, live, heard, HeldOut.around(Coverage.of(sources[live], receivers[heard]), places, *new))

    @cached_property
    def shots(self) -> np.ndarray:
        """The held-out shots, as a mask over the sources."""
        return _spread(self.held_out.shots, self.live)

    @cached_property
    def withheld(self) -> np.ndarray:
        """All the shots that the trial goes without, as a mask over the sources."""
        return _spread(self.held_out.withheld, self.live)

    @cached_property
    def _block_receivers(self) -> np.ndarray:
        return _spread(self.held_out.block_receivers, self.heard)

    @property
    def hides_receivers(self) -> bool:
        return bool(self.held_out.block_receivers.any())

    def hidden_channels(self, shots: np.ndarray) -> np.ndarray:
        """Mark the channels of these shots whose receiver is held out, as (shot, channel x, channel y)."""
        masks = [self._block_receivers[self.geometry.window(sx, sy)[2:]] for sx, sy in shots.tolist()]
        return np.reshape(masks, (len(shots), *self.geometry.shot_shape))

    @cached_property
    def shown_shot(self) -> tuple[int, int]:
        """The held-out shot that the report shows, which is the nearest to the middle."""
        stations = np.argwhere(self.shots)
        sx, sy = stations[np.abs(2 * stations + 1 - self.live.shape).sum(axis=1).argmin()].tolist()
        return sx, sy

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        """A sample of the held-out traces as rows of (sx, sy, channel x, channel y), and their weights."""
        geometry, rows, strata = self.geometry, [], []
        whole_shots = self.shots | _spread(self.held_out.block_shots, self.live)
        for station in np.argwhere(self.live if self.hides_receivers else whole_shots):
            shot = tuple(station)
            heard = self.heard[geometry.window(*shot)[2:]] & geometry.wanted(*shot)
            channels = np.argwhere(heard & (whole_shots[shot] | self.hidden_channels(station[None])[0]))
            rows.append(np.hstack([np.broadcast_to(station, channels.shape), channels], dtype=np.int32))
            in_block = np.full(len(channels), not self.shots[shot])
            strata.append(self.held_out.strata(geometry.positions_of(rows[-1]), in_block, geometry.spacing))
        sampled, weights = sample_strata(np.concatenate(strata), self.samples)
        return np.concatenate(rows)[sampled], weights

    @cached_property
    def scored_channels(self) -> np.ndarray:
        """The `scored` traces, as rows of (sx, sy, channel x, channel y)."""
        return np.vstack([self._sample[0], self.geometry.channels(np.array([self.shown_shot]))])

    @cached_property
    def scored(self) -> ScoredTraces:
        sampled, weights = self._sample
        in_block = ~self.shots[sampled[:, 0], sampled[:, 1]]
        return ScoredTraces(self.geometry.positions_of(self.scored_channels), weights, in_block)


def _spread(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return a mask of the shape of `places`, which holds `values` where that is set."""
    mask = np.zeros_like(places)
    mask[places] = values
    return mask
