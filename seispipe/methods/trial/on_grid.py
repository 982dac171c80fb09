"""The trial's held-out traces as shots and channels of a grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.geometry.spreads import Geometry
from seispipe.geometry.table.positions import Positions
from seispipe.methods.kinds import Kind, Novelty
from seispipe.methods.trial.coverage import Coverage
from seispipe.methods.trial.held_out import UNSCORED, HeldOut, ScoredTraces, sample_strata
from seispipe.methods.trial.offsets import RecordedOffsets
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
    def of(
        cls,
        geometry: Geometry,
        live: np.ndarray,
        heard: np.ndarray,
        is_tuned: bool,
        dead_share: float = 0.0,
        reach: Sequence[float] | None = None,
    ) -> "GridTrial | None":
        """Hold out other shots than those that tuned the settings, or return None where too few are live.

        This `dead_share` of a live shot's channels is dead. The spreads were widened if their `reach` is given, as the
        least and the greatest recorded offset in x, and then in y.
        """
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
        coverage = Coverage.of(sources[live], receivers[heard])
        offsets = _offsets_within(reach, coverage.receivers.spacing) if reach else None
        held_out = HeldOut.around(coverage, offsets, places, *new)
        in_shots = np.zeros(len(Kind))
        in_shots[Kind.SHOT], in_shots[Kind.RECEIVER] = (
            np.sum(~live),
            len(stations) * len(new[1]) / geometry.reached.sum(),
        )
        in_shots[Kind.CHANNEL] = has_room * max(len(stations) * dead_share - in_shots[Kind.RECEIVER], 0)
        return cls(geometry, live, heard, held_out.resembling(in_shots, new[1]))

    @cached_property
    def shots(self) -> np.ndarray:
        """The held-out shots, as a mask over the sources."""
        return _spread(self.held_out.shots, self.live)

    @cached_property
    def withheld(self) -> np.ndarray:
        """All the shots that the trial goes without, as a mask over the sources."""
        return _spread(self.held_out.withheld, self.live)

    @property
    def hides_channels(self) -> bool:
        return bool(self.held_out.withheld_receivers.any() or self.held_out.channels)

    def _roles(self, sx: int, sy: int) -> tuple[np.ndarray, np.ndarray]:
        """Return `HeldOut.roles` for the channels of a live shot."""
        shots, stations = self._places
        draws = np.random.default_rng([sx, sy]).random(self.geometry.shot_shape)
        return self.held_out.roles(shots[sx, sy], stations[self.geometry.window(sx, sy)[2:]], draws)

    @cached_property
    def _places(self) -> list[np.ndarray]:
        """Each source's and each receiver's place among the live ones. That of one that is not live means nothing."""
        return [np.cumsum(mask).reshape(mask.shape) - 1 for mask in (self.live, self.heard)]

    @cached_property
    def _hidden(self) -> np.ndarray:
        hidden = np.zeros((*self.live.shape, *self.geometry.shot_shape), bool)
        for sx, sy in np.argwhere(self.live).tolist():
            hidden[sx, sy] = ~self._roles(sx, sy)[0]
        return hidden

    def hidden_channels(self, shots: np.ndarray) -> np.ndarray:
        """Mark the channels of these live shots that the trial does not see, as (shot, channel x, channel y)."""
        if self.hides_channels:
            return self._hidden[*shots.T]
        return np.broadcast_to(self.withheld[*shots.T, None, None], (len(shots), *self.geometry.shot_shape))

    @cached_property
    def shown_shot(self) -> tuple[int, int]:
        """The held-out shot that the report shows, which is the nearest to the middle."""
        stations = np.argwhere(self.shots)
        sx, sy = stations[np.abs(2 * stations + 1 - self.live.shape).sum(axis=1).argmin()].tolist()
        return sx, sy

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A sample of the held-out traces as rows of (sx, sy, channel x, channel y), their weights and their kinds."""
        geometry, rows, kinds, strata = self.geometry, [], [], []
        whole_shots = self.shots | _spread(self.held_out.block_shots, self.live)
        for station in np.argwhere(self.live if self.hides_channels else whole_shots):
            shot = station.tolist()
            roles = self._roles(*shot)[1]
            is_scored = self.heard[geometry.window(*shot)[2:]] & geometry.wanted(*shot) & (roles != UNSCORED)
            channels = np.argwhere(is_scored)
            rows.append(np.hstack([np.broadcast_to(station, channels.shape), channels], dtype=np.int32))
            kinds.append(roles[is_scored])
            novelty = Novelty(kinds[-1], np.zeros(len(channels)))
            strata.append(self.held_out.strata(geometry.positions_of(rows[-1]), novelty, geometry.spacing))
        sampled, weights = sample_strata(np.concatenate(strata), self.samples)
        return np.concatenate(rows)[sampled], weights, np.concatenate(kinds)[sampled]

    @cached_property
    def scored_channels(self) -> np.ndarray:
        """The `scored` traces, as rows of (sx, sy, channel x, channel y)."""
        return np.vstack([self._sample[0], self.geometry.channels(np.array([self.shown_shot]))])

    @cached_property
    def scored(self) -> ScoredTraces:
        (_, weights, kinds), novelty = self._sample, Novelty.of_shots(len(self.scored_channels))
        novelty.kinds[: len(kinds)] = kinds
        return ScoredTraces(self.geometry.positions_of(self.scored_channels), weights, novelty)


def _offsets_within(reach: Sequence[float], step: float) -> RecordedOffsets:
    """Return a lattice of the grid's offsets, from the least to the greatest in x and in y."""
    spans = zip(reach[::2], reach[1::2], strict=True)
    x, y = (np.linspace(least, most, int((most - least) / step) + 2) for least, most in spans)
    return RecordedOffsets(np.unique(x[:, None] + 1j * y), step, 0.0, is_towed=False)


def _spread(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return a mask of the shape of `places`, which holds `values` where that is set."""
    mask = np.zeros_like(places)
    mask[places] = values
    return mask
