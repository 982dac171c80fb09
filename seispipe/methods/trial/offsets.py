"""Which new traces have an offset that no shot recorded, and which records a trial must hide to be in their place."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.table.positions import Positions, linked_groups, nearest, pairs
from seispipe.methods.kinds import Kind, Novelty
from seispipe.methods.trial.ordering import GOLDEN_RATIO

# Offsets are listed in cells of this share of the channel interval, or in coarser ones if there would be over so many.
FINEST_CELL, MOST_CELLS = 1 / 8, 200_000
# In channel intervals: how far any offset may lie from the recorded ones and still be one of them. Over fixed stations
# it may lie the second between them, as a dead channel in a corner does, but never over the third inside them.
SLACK, BETWEEN_SLACK, INSIDE_SLACK = 0.3, 1.5, 0.75
# The trial hides at most the first share of the records at each end of the offsets. Between them it hides
# one piece, and then up to the second share.
MOST_HIDDEN, HIDDEN_BETWEEN = 0.3, 0.1
MOST_PIECES = 64
DIRECTIONS = np.exp(1j * np.pi * np.arange(12) / 12)


@dataclass(frozen=True, eq=False)
class RecordedOffsets:
    """Offset vectors as x + iy, one for each cell that has any. Channels lie a `step` apart.

    Another trace of the survey may lie `looseness` metres from all these, as where a streamer feathers.
    `rolling_reach` is as that function gives it.
    """

    points: np.ndarray
    step: float
    looseness: float
    is_towed: bool
    rolling_reach: float = np.inf

    @classmethod
    def of(cls, traces: Positions, step: float, is_towed: bool) -> "RecordedOffsets":
        points, counts, cell = _one_in_each_cell(traces.offsets, step)
        alone = nearest(points, points, [2])[0][:, 0] * (counts == 1) if len(points) > 1 else np.zeros(1)
        usual = np.quantile(alone, 0.95, weights=counts, method="inverted_cdf")
        return cls(points, step, float(cell + 2 * usual), is_towed, np.inf if is_towed else rolling_reach(traces, step))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(pairs(self.points))

    def novelty(self, offsets: np.ndarray, source_moves: np.ndarray, receiver_moves: np.ndarray) -> Novelty:
        """Tell which `offsets` are unrecorded. All the others are given the kind of a shot.

        The moves are the distances to the nearest live stations. An offset is not new if they account for it.
        """
        beyond, closest = self._tree.query(pairs(offsets))
        edges, lengths = self.points[closest], np.abs(offsets)
        moves = SLACK * self.step + source_moves + receiver_moves * (not self.is_towed)
        if self.is_towed:
            slack, inside_slack, outside_slack = moves + self.looseness, SLACK * self.step, SLACK * self.step
        else:
            slack = np.maximum(moves, BETWEEN_SLACK * self.step) + self.looseness
            inside_slack, outside_slack = np.minimum(moves, INSIDE_SLACK * self.step), moves
        kinds = np.where(beyond > slack, Kind.BETWEEN, Kind.SHOT).astype(np.int8)
        # Past the head or the tail of one streamer, a further step leads still farther from the records.
        rows = np.flatnonzero(kinds == Kind.BETWEEN)
        rows = rows[self._tree.query(pairs(2 * offsets[rows] - edges[rows]))[0] > 1.5 * beyond[rows]]
        kinds[rows] = np.where(lengths[rows] < np.abs(edges[rows]), Kind.NEAR, Kind.FAR)
        # A cable between two others may pass nearer to the source than they do, and is still between them.
        is_abeam = self.is_towed & (kinds == Kind.BETWEEN) & (np.abs((offsets - edges).real) < beyond / 2)
        kinds[~is_abeam & (np.abs(self.points).min() - lengths > np.maximum(inside_slack, beyond / 2))] = Kind.NEAR
        kinds[lengths - np.abs(self.points).max() > np.maximum(outside_slack, beyond / 2)] = Kind.FAR
        # A new shot on its neighbour's stations outreaches a rolling spread, as no held-out one does.
        is_past = (source_moves > SLACK * self.step) & (lengths > self.rolling_reach + SLACK * self.step)
        kinds[is_past], beyond[is_past] = Kind.FAR, np.maximum(beyond, lengths - self.rolling_reach)[is_past]
        if not self.is_towed:  # a survey reaches farther across its corners than along its sides
            kinds[self._past_the_outline(offsets) > BETWEEN_SLACK * self.step + self.looseness] = Kind.FAR
        return Novelty(kinds, beyond * (kinds != Kind.SHOT))

    def _past_the_outline(self, offsets: np.ndarray) -> np.ndarray:
        """Return how far each offset lies outside the hull of the recorded ones and their opposites."""
        sides = zip(DIRECTIONS, self._reaches, strict=True)
        return reduce(np.maximum, (np.abs((offsets / direction).real) - reach for direction, reach in sides))

    @cached_property
    def _reaches(self) -> np.ndarray:
        return np.array([np.abs((self.points / direction).real).max() for direction in DIRECTIONS])

    def hidden(self, live: np.ndarray, wanted: np.ndarray, kinds: np.ndarray) -> Novelty:
        """Return what the `live` offsets stand for in a trial for the `wanted` ones. Those of no kind stay in it."""
        cells = self._tree.query(pairs(live))[1]
        shares = np.bincount(cells, minlength=len(self.points)) / len(live)
        hidden = Novelty.of_shots(len(self.points))
        for kind in (Kind.BETWEEN, Kind.FAR, Kind.NEAR):
            if (own := kinds == kind).any():
                targets = _one_in_each_cell(wanted[own], self.step)[0]
                choose = self._beside if kind == Kind.BETWEEN else self._around
                hidden.kinds[choose(targets, shares)] = kind
        if (is_hidden := hidden.has_new_offset).all():
            return Novelty.of_shots(len(live))
        hidden.beyond[is_hidden] = nearest(self.points[~is_hidden], self.points[is_hidden])[0]
        return hidden.of(cells)

    def _around(self, targets: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Mark the cells within as far of the targets as these lie beyond the records, so that the edge moves back.

        They are at least two channels, which show how the amplitude changes there.
        """
        apart, depth = nearest(targets, self.points)[0], self._tree.query(pairs(targets))[0].max()
        lengths, wanted = np.abs(self.points), np.abs(targets)
        # On a bend, the ends of few shots point the same way. So a rolling spread goes by its lengths.
        if wanted.min() > self.rolling_reach:
            apart = wanted.min() - lengths
        elif wanted.max() < lengths.min() and np.isfinite(self.rolling_reach):
            apart = lengths - wanted.max()
        most = np.quantile(apart, MOST_HIDDEN, weights=shares, method="inverted_cdf")
        return (apart < apart.min() + max(depth - self.step / 2, 1.5 * self.step)) & (apart < most - 1e-3 * self.step)

    def _beside(self, targets: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Mark the cells that some connected pieces of the targets cover, once each is moved onto the records."""
        depths, centre = self._tree.query(pairs(targets))[0], shares @ self.points
        links = KDTree(pairs(targets)).query_pairs(min(1.5 * self.step, 1.2 * depths.max()), output_type="ndarray")
        # A lost cable and a lost channel are two pieces, though they touch.
        is_deep = depths > 0.6 * depths.max()
        links = links[is_deep[links[:, 0]] == is_deep[links[:, 1]]]
        piece = linked_groups(len(targets), links)
        # Deep pieces come first, and of those the middle one, which has records on both sides. Others lie all over.
        inwards = np.argsort(np.bincount(piece, np.abs(targets - centre)) / np.bincount(piece), kind="stable")
        marked, most = np.zeros(len(self.points), bool), 0.0
        order = inwards[np.argsort(np.arange(len(inwards)) * GOLDEN_RATIO % 1)]
        order = order[np.argsort(np.bincount(piece, ~is_deep)[order] > 0, kind="stable")]
        for number in order[:MOST_PIECES]:
            own = np.flatnonzero(piece == number)
            deepest = targets[own[depths[own].argmax()]]
            moves = self.points[self._tree.query(pairs(np.array([deepest + 1e-3 * (centre - deepest)])))[1]] - deepest
            covered = nearest(targets[own] + moves, self.points)[0] < 0.6 * self.step + self.looseness
            is_clear = not marked.any() or nearest(self.points[marked], self.points[covered])[0].min() > 2 * self.step
            if is_clear and (not marked.any() or shares[marked | covered].sum() <= most):
                most = most if marked.any() else shares[covered].sum() + HIDDEN_BETWEEN
                marked |= covered
        return marked


def rolling_reach(traces: Positions, step: float) -> float:
    """Return the offset that a rolling spread always has, where most shots reach within a `step` of the farthest.

    It is infinite for any other spread.
    """
    sources, shot = np.unique(traces.sources, return_inverse=True)
    reaches = np.zeros(len(sources))
    np.maximum.at(reaches, shot, traces.distances)
    full = reaches[reaches > reaches.max() - step]
    return float(full.min()) if 2 * len(full) > len(reaches) else np.inf


def _one_in_each_cell(offsets: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return an offset of each cell that has any, how many that has, and the cells' width."""
    cell = FINEST_CELL * step
    counts: np.ndarray = np.ones(len(offsets))
    while True:
        _, firsts, cells = np.unique(np.round(offsets / cell), return_index=True, return_inverse=True)
        offsets, counts = offsets[firsts], np.bincount(cells, counts)
        if len(offsets) <= MOST_CELLS:
            return offsets, counts, cell
        cell *= 2
