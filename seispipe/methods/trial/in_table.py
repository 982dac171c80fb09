"""The trial's held-out traces as rows of a trace table."""

from typing import NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.kinds import Kind, Novelty
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.trial.coverage import Coverage
from seispipe.methods.trial.held_out import UNSCORED, HeldOut, HiddenTraces, held_shots, most_scored, sample_strata
from seispipe.methods.trial.holes import copied_holes
from seispipe.methods.trial.offsets import RecordedOffsets

# A stack's report shows so many of its held-out traces.
SHOWN_BINS = 120


class TableTrial(NamedTuple):
    """The trial among the live traces. The masks are as in `Tile`, and the others as in `ScoredTraces`."""

    held_out: HiddenTraces | None
    seen: np.ndarray
    has_seen_offset: np.ndarray
    scored: np.ndarray
    weights: np.ndarray
    novelty: Novelty

    @classmethod
    def of(cls, scatter: Scatter, targets: Positions, samples: int) -> "TableTrial":
        if trial := (_of_stack if scatter.shape.stack else _of_shots)(scatter, targets, samples):
            return trial
        everywhere = np.ones(len(scatter), bool)
        return cls(None, everywhere, everywhere, np.zeros(0, int), np.zeros(0), Novelty.of_shots(0))


def _of_shots(scatter: Scatter, targets: Positions, samples: int) -> TableTrial | None:
    if not len(shots := held_shots(scatter, 1)):
        return None
    receivers, station = np.unique(scatter.traces.receivers, return_inverse=True)
    offsets = RecordedOffsets.of(scatter.traces, scatter.shape.channel_step, scatter.shape.is_towed)
    coverage = Coverage.of(scatter.sources, receivers)
    held_out = HeldOut.around(coverage, offsets, shots, np.unique(targets.sources), receivers[:0])
    wanted = held_out.novelty(targets)
    # A new offset has a trial of its own, and needs no gap in the receivers.
    others = targets[~wanted.has_new_offset]
    held_out = HeldOut.around(coverage, offsets, shots, np.unique(others.sources), np.unique(others.receivers))
    new_receivers = np.unique(targets.receivers[wanted.kinds == Kind.RECEIVER])
    held_out = held_out.resembling(np.bincount(wanted.kinds, minlength=len(Kind)), new_receivers)
    seen, kinds = held_out.roles(scatter.shot, station, np.random.default_rng(0).random(len(scatter)))
    by_offset = Novelty.of_shots(len(scatter))
    if wanted.has_new_offset.any():
        by_offset = offsets.hidden(scatter.traces.offsets, targets.offsets, wanted.kinds)
    # A trace is scored in one trial. Those of the stations are the fewer, so they come first.
    novelty = Novelty(np.where(kinds == UNSCORED, by_offset.kinds, kinds), by_offset.beyond * (kinds == UNSCORED))
    held = np.flatnonzero((kinds != UNSCORED) | by_offset.has_new_offset)
    sampled, weights = sample_strata(held_out.strata(scatter.traces[held], novelty.of(held), scatter.spacing), samples)
    shown = np.flatnonzero(scatter.shot == np.bincount(scatter.shot[held_out.shots[scatter.shot]]).argmax())
    of_scored = map(np.concatenate, zip(novelty.of(held[sampled]), Novelty.of_shots(len(shown)), strict=True))
    scored = np.r_[held[sampled], shown]
    return TableTrial(held_out, seen, ~by_offset.has_new_offset, scored, weights, Novelty(*of_scored))


def _of_stack(scatter: Scatter, targets: Positions, samples: int) -> TableTrial | None:
    assert scatter.shape.stack
    cells = scatter.shape.stack.cells(Positions.joined([scatter.traces, targets]))
    known, wanted = np.split(cells - cells.min(axis=0), [len(scatter)])
    live, holes = np.zeros((2, *(np.ptp(cells, axis=0) + 1)), bool)
    live[*known.T], holes[*wanted.T] = True, True
    is_hidden = copied_holes(live, holes, most_scored(samples))[*known.T]
    if not len(held := np.flatnonzero(is_hidden)):
        return None
    by_inline = held[np.lexsort(known[held].T[::-1])]
    shown = by_inline[max(len(held) - SHOWN_BINS, 0) // 2 :][:SHOWN_BINS]
    scored, everywhere = np.r_[held, shown], np.ones(len(scatter), bool)
    return TableTrial(HiddenTraces(), ~is_hidden, everywhere, scored, np.ones(len(held)), Novelty.of_shots(len(scored)))
