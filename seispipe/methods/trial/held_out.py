"""The trial's held-out traces: shots from all over the survey, and a block as wide as any gap among the targets."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.offsets import RINGS, ring_at
from seispipe.geometry.table.positions import Positions, nearest, ordinals
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.trial.coverage import Coverage, LiveStations, Remoteness
from seispipe.methods.trial.ordering import held_out_count, spread_order

# The shots around the held-out ones are withheld too, but never so many that less than this share remains.
LEAST_TRAINING = 0.7
# The held-out shots lie about as deep as the typical new one. A block is added for one this many times deeper.
DEEPER = 2.0
# The scored traces hold about this many samples, which bounds the memory of the task that scores them.
SCORED_SAMPLES, FEWEST_SCORED, MOST_SCORED = 4_000_000, 2000, 16_000


class Split(NamedTuple):
    """The rows that are fitted, and the rows that are predicted. Those in neither lie between the two."""

    train: np.ndarray
    held: np.ndarray


class ScoredTraces(NamedTuple):
    """The held-out traces whose predictions are kept: a sample of them all, then the shot that the report shows.

    `weights` and `in_block` are for the sample alone. A weight counts the held-out traces that a trace stands for.
    """

    positions: Positions
    weights: np.ndarray
    in_block: np.ndarray


def typical_gap(live: np.ndarray, wanted: np.ndarray) -> float:
    """Return the median distance from a new source to the nearest live one, or 0 if none is new."""
    distances = nearest(live, wanted)[0]
    return float(np.median(distances[distances > 0])) if distances.any() else 0.0


def withheld_around(sources: np.ndarray, held: np.ndarray, gap: float) -> np.ndarray:
    """Mark the `held` sources and their neighbours, so that each lies about `gap` from the rest, as a new shot does."""
    distances = nearest(sources[held], sources)[0]
    return distances <= min(0.8 * gap, np.quantile(distances, 1 - LEAST_TRAINING, method="lower"))


def held_shots(scatter: Scatter, number: int) -> np.ndarray:
    """Return the `number`th set of held-out shots, as places among the sources. Set 0 tunes, and set 1 judges."""
    count = held_out_count(len(scatter.sources))
    return spread_order(scatter.sources, scatter.spacing)[number * count : (number + 1) * count]


def tuning_split(scatter: Scatter) -> Split | None:
    """Split the traces for a choice of settings, or return None where too few shots are live."""
    if not len(held := held_shots(scatter, 0)):
        return None
    withheld = withheld_around(scatter.sources, held, scatter.shape.gap)
    return Split(np.flatnonzero(~withheld[scatter.shot]), np.flatnonzero(np.isin(scatter.shot, held)))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The stations that the trial does not see, as masks over those of `coverage`.

    It predicts the `shots` and the block. The `withheld` shots are all that it goes without.
    A new source lies in a wide gap, which the block stands for, if its depth there exceeds `widest`.
    `new_variance` is the prediction variance of the typical new source.
    """

    coverage: Coverage
    shots: np.ndarray
    withheld: np.ndarray
    block_shots: np.ndarray
    block_receivers: np.ndarray
    widest: np.ndarray
    new_variance: np.ndarray

    @classmethod
    def around(
        cls, coverage: Coverage, held: np.ndarray, new_sources: np.ndarray, new_receivers: np.ndarray
    ) -> "HeldOut":
        """Hold out the sources at the places `held`, and leave gaps like those at the distinct new stations."""
        sources, no_receivers = coverage.sources, np.zeros(len(coverage.receivers.points), bool)
        shots = np.isin(np.arange(len(sources.points)), held)
        withheld = withheld_around(sources.points, held, typical_gap(sources.points, new_sources))
        widest = DEEPER * coverage.without(withheld, no_receivers).sources.depths(sources.points[held]).max()
        block_shots, block_receivers = coverage.block(new_sources[sources.depths(new_sources) > widest], new_receivers)
        block_shots &= ~shots & (~withheld & ~block_shots).any()
        variances = sources.variances(thinned(new_sources, 200), coverage.length)
        new_variance = np.median(variances[variances > 0]) if variances.any() else np.zeros(())
        return cls(coverage, shots, withheld | block_shots, block_shots, block_receivers, widest, new_variance)

    @cached_property
    def seen(self) -> Coverage:
        return self.coverage.without(self.withheld, self.block_receivers)

    def in_wide_gap(self, targets: Positions) -> np.ndarray:
        """Mark the new traces that the block stands for."""
        if not len(targets):
            return np.zeros(0, bool)
        (sources, shot), (receivers, station) = distinct(targets.sources), distinct(targets.receivers)
        far_sources = self.coverage.sources.depths(sources) > self.widest
        return far_sources[shot] | (self.coverage.receivers.depths(receivers) > 0)[station]

    def nearness(self, held: Remoteness) -> np.ndarray:
        """Return the ratio of a new shot's prediction variance to that of each held-out trace, capped at 1.

        A low ratio means that the trial is harder than the real task. A block is as wide as the gap that it stands for.
        """
        is_harder = (held.variance > self.new_variance) & (held.depth <= self.widest) & (self.new_variance > 0)
        return np.divide(self.new_variance, held.variance, np.ones(len(is_harder)), where=is_harder)

    def strata(self, held: Positions, in_block: np.ndarray, spacing: float) -> np.ndarray:
        """Return the stratum that each held-out trace is sampled from, by offset, or −1 if it is not to be scored.

        The block lies in one place, whose geology may be unlike the rest. So only its deep traces are scored.
        """
        strata = ring_at(held.distances / spacing) + RINGS * in_block.astype(np.int16)
        if in_block.any():
            strata[np.flatnonzero(in_block)[self.seen.remoteness(held[in_block]).depth == 0]] = -1
        return strata

    def arrays(self) -> dict[str, np.ndarray]:
        sources, receivers = self.coverage.sources, self.coverage.receivers
        stations = {"sources": sources.points, "receivers": receivers.points}
        masks = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        return stations | masks | {"spacings": np.array([sources.spacing, receivers.spacing])}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "HeldOut":
        stations = map(LiveStations, (arrays["sources"], arrays["receivers"]), arrays["spacings"].tolist())
        return cls(Coverage(*stations), *(arrays[field.name] for field in fields(cls)[1:]))


def most_scored(samples: int) -> int:
    return int(np.clip(SCORED_SAMPLES // samples, FEWEST_SCORED, MOST_SCORED))


def sample_strata(strata: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the ascending rows to score, and their weights. A thin stratum, as near the source, stays whole."""
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero(strata >= 0))
    rows = np.sort(shuffled[np.argsort(ordinals(strata[shuffled]), kind="stable")[: most_scored(samples)]])
    return rows, np.bincount(strata[shuffled])[strata[rows]] / np.bincount(strata[rows])[strata[rows]]
