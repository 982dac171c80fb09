"""The trial's held-out traces, which resemble the new ones.

They are shots from all over the survey, a block as wide as any gap among the targets, and receivers or single channels
where many targets are such.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.offsets import RINGS, ring_at
from seispipe.geometry.table.positions import Positions, nearest, ordinals
from seispipe.methods.kinds import Kind, Novelty
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.trial.coverage import Coverage, LiveStations, Remoteness
from seispipe.methods.trial.holes import HIDDEN_SHARE
from seispipe.methods.trial.offsets import RecordedOffsets
from seispipe.methods.trial.ordering import held_out_count, spread_order

# The shots around the held-out ones are withheld too, but never so many that less than this share remains.
LEAST_TRAINING = 0.7
# The held-out shots lie about as deep as the typical new one. A block is added for one this many times deeper.
DEEPER = 2.0
# Receivers, and single channels, are held out if this share of the new traces is of that kind. So many of them are.
OWN_TRIAL, HELD_SHARE = 0.1, 0.08
# A station is a live one within this share of their spacing.
SAME_STATION = 0.03
# The scored traces hold about this many samples, which bounds the memory of the task that scores them.
SCORED_SAMPLES, FEWEST_SCORED, MOST_SCORED = 4_000_000, 2000, 16_000
UNSCORED = -1


class Split(NamedTuple):
    """The rows that are fitted, and the rows that are predicted. Those in neither lie between the two."""

    train: np.ndarray
    held: np.ndarray


class ScoredTraces(NamedTuple):
    """The held-out traces whose predictions are kept: a sample of them all, then the shot that the report shows.

    `weights` are for the sample alone. A weight counts the held-out traces that a trace stands for, and the `novelty`
    says which new ones.
    """

    positions: Positions
    weights: np.ndarray
    novelty: Novelty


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
    if scatter.shape.stack:
        is_held = np.random.default_rng(0).permutation(len(scatter)) < HIDDEN_SHARE * len(scatter) - 1
        return Split(np.flatnonzero(~is_held), np.flatnonzero(is_held)) if is_held.any() else None
    if not len(held := held_shots(scatter, 0)):
        return None
    withheld = withheld_around(scatter.sources, held, scatter.shape.gap)
    return Split(np.flatnonzero(~withheld[scatter.shot]), np.flatnonzero(np.isin(scatter.shot, held)))


class HiddenTraces:
    """What the stages ask of a trial. By itself this is a stack's, whose holes are all of one kind."""

    def novelty(self, targets: Positions) -> Novelty:
        return Novelty.of_shots(len(targets))

    def remoteness(self, traces: Positions, is_held_out: bool) -> Remoteness:
        """Return how far new traces lie from the live stations, or held-out ones from those that the trial has seen."""
        return Remoteness(np.ones(len(traces)), np.ones(len(traces), bool), np.zeros(len(traces)), traces.midpoints)

    def nearness(self, held: Remoteness) -> np.ndarray:
        return np.ones(len(held.variance))

    def count(self, kind: Kind) -> float:
        """Return about how many new traces are of this kind, in any unit."""
        return 0.0

    @property
    def has_gap_in_receivers(self) -> bool:
        return False

    def arrays(self) -> dict[str, np.ndarray]:
        return {}


@dataclass(frozen=True, eq=False)
class HeldOut(HiddenTraces):
    """The stations that the trial does not see, as masks over those of `coverage`.

    It predicts the `shots`, the `receivers`, the block, and this share of single `channels`. The `withheld` shots and
    receivers are all that it goes without. A new source lies in a wide gap, which the block stands for, if its depth
    there exceeds `widest`. `new_variance` is the prediction variance of the typical new source.
    Without the recorded `offsets`, no new trace has another.
    """

    coverage: Coverage
    offsets: RecordedOffsets | None
    shots: np.ndarray
    withheld: np.ndarray
    receivers: np.ndarray
    withheld_receivers: np.ndarray
    channels: np.ndarray
    block_shots: np.ndarray
    block_receivers: np.ndarray
    widest: np.ndarray
    new_variance: np.ndarray
    counts: np.ndarray

    @classmethod
    def around(
        cls,
        coverage: Coverage,
        offsets: RecordedOffsets | None,
        held: np.ndarray,
        new_sources: np.ndarray,
        new_receivers: np.ndarray,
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
        masks = shots, withheld | block_shots, no_receivers, block_receivers, np.zeros(()), block_shots, block_receivers
        return cls(coverage, offsets, *masks, widest, new_variance, np.zeros(len(Kind)))

    def resembling(self, counts: np.ndarray, new_receivers: np.ndarray) -> "HeldOut":
        """Also hold out receivers, and single channels, if the `counts` of new traces by kind call for it."""
        live, is_common = self.coverage.receivers, counts > OWN_TRIAL * counts[: Kind.NEAR].sum()
        trial = replace(self, channels=np.array(HELD_SHARE * is_common[Kind.CHANNEL]), counts=counts)
        held = spread_order(live.points, live.spacing)[: round(HELD_SHARE * len(live.points))]
        if not (is_common[Kind.RECEIVER] and len(held)):
            return trial
        around = withheld_around(live.points, held, typical_gap(live.points, new_receivers))
        receivers = np.isin(np.arange(len(live.points)), held) & ~self.block_receivers
        return replace(trial, receivers=receivers, withheld_receivers=around | self.block_receivers)

    def count(self, kind: Kind) -> float:
        return float(self.counts[kind])

    @cached_property
    def seen(self) -> Coverage:
        return self.coverage.without(self.withheld, self.withheld_receivers)

    @property
    def has_gap_in_receivers(self) -> bool:
        return bool(self.block_receivers.any())

    def novelty(self, targets: Positions) -> Novelty:
        if not len(targets):
            return Novelty.of_shots(0)
        live_sources, live_receivers = self.coverage.sources, self.coverage.receivers
        (sources, shot), (receivers, station) = distinct(targets.sources), distinct(targets.receivers)
        moves = live_sources.distances(sources)[shot], live_receivers.distances(receivers)[station]
        has_live_source, has_live_receiver = (each <= SAME_STATION * live_sources.spacing for each in moves)
        in_gap = (live_sources.depths(sources) > self.widest)[shot] | (live_receivers.depths(receivers) > 0)[station]
        by_station = np.where(has_live_source, np.where(has_live_receiver, Kind.CHANNEL, Kind.RECEIVER), Kind.SHOT)
        kinds, beyond = (
            self.offsets.novelty(targets.offsets, *moves) if self.offsets else Novelty.of_shots(len(targets))
        )
        return Novelty(
            np.where(kinds == Kind.SHOT, np.where(in_gap, Kind.GAP, by_station), kinds).astype(np.int8), beyond
        )

    def remoteness(self, traces: Positions, is_held_out: bool) -> Remoteness:
        return (self.seen if is_held_out else self.coverage).remoteness(traces)

    def nearness(self, held: Remoteness) -> np.ndarray:
        """Return the ratio of a new shot's prediction variance to that of each held-out trace, capped at 1.

        A low ratio means that the trial is harder than the real task. A block is as wide as the gap that it stands for.
        """
        is_harder = (held.variance > self.new_variance) & (held.depth <= self.widest) & (self.new_variance > 0)
        return np.divide(self.new_variance, held.variance, np.ones(len(is_harder)), where=is_harder)

    def roles(self, shot: np.ndarray, station: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which live traces the trial sees, and the kind that each stands for, or `UNSCORED`.

        They have these places among the live sources and receivers, and random `draws` from 0 to 1.
        """
        has_shot, has_receiver = ~self.withheld[shot], ~self.withheld_receivers[station]
        is_channel = has_shot & has_receiver & (draws < self.channels)
        is_other_receiver = ~has_receiver & ~self.block_receivers[station]
        cases = {
            Kind.SHOT: self.shots[shot] & ~is_other_receiver,
            Kind.GAP: self.block_shots[shot] | self.block_receivers[station],
            Kind.RECEIVER: has_shot & self.receivers[station],
            Kind.CHANNEL: is_channel,
        }
        return has_shot & has_receiver & ~is_channel, np.select(list(cases.values()), list(cases), UNSCORED).astype(
            np.int8
        )

    def strata(self, held: Positions, novelty: Novelty, spacing: float) -> np.ndarray:
        """Return the stratum that each held-out trace is sampled from, by kind and offset, or −1 if it is not scored.

        The block lies in one place, whose geology may be unlike the rest. So only its deep traces are scored.
        """
        strata, in_block = ring_at(held.distances / spacing) + RINGS * novelty.kinds.astype(np.int16), novelty.in_gap
        if in_block.any():
            strata[np.flatnonzero(in_block)[self.seen.remoteness(held[in_block]).depth == 0]] = -1
        return strata

    def arrays(self) -> dict[str, np.ndarray]:
        sources, receivers = self.coverage.sources, self.coverage.receivers
        stations = {"live_sources": sources.points, "live_receivers": receivers.points}
        masks = {field.name: getattr(self, field.name) for field in fields(self)[2:]}
        offsets = {
            f"offset_{each.name}": getattr(self.offsets, each.name) for each in fields(RecordedOffsets) if self.offsets
        }
        return stations | masks | offsets | {"spacings": np.array([sources.spacing, receivers.spacing])}


def trial_from_arrays(arrays: Mapping[str, np.ndarray]) -> HiddenTraces:
    if not arrays:
        return HiddenTraces()
    stations = map(LiveStations, (arrays["live_sources"], arrays["live_receivers"]), arrays["spacings"].tolist())
    points, *facts = (arrays[f"offset_{each.name}"] for each in fields(RecordedOffsets))
    offsets = RecordedOffsets(points, *(each.item() for each in facts))
    return HeldOut(Coverage(*stations), offsets, *(arrays[field.name] for field in fields(HeldOut)[2:]))


def most_scored(samples: int) -> int:
    return int(np.clip(SCORED_SAMPLES // samples, FEWEST_SCORED, MOST_SCORED))


def sample_strata(strata: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the ascending rows to score, and their weights. A thin stratum, as near the source, stays whole."""
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero(strata >= 0))
    rows = np.sort(shuffled[np.argsort(ordinals(strata[shuffled]), kind="stable")[: most_scored(samples)]])
    return rows, np.bincount(strata[shuffled])[strata[rows]] / np.bincount(strata[rows])[strata[rows]]
