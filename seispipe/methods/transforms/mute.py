"""The records' top mute as a transform, which gives it to every trace that is made."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions, pairs
from seispipe.methods.project.mute import above, muted_tops
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing, Transform

# The records have a mute if this share of them starts with so many zeros.
MUTED_SHARE, FEWEST_ZEROS = 0.2, 2
# It is learnt from whole shots with about so many samples in all, and from at most so many of their traces.
LEARNT_SAMPLES, LEARNT_TRACES = 1 << 25, 20_000
# Its curve over offset has up to so many knots, with so many traces at least for each.
KNOTS, TRACES_A_KNOT = 48, 30
# Where it varies from place to place, a trace goes by so many others. It may cut too deep in this share of the traces.
NEIGHBOURS, TOO_DEEP = 8, 0.02


@dataclass(frozen=True, eq=False)
class TopMute(Transform):
    """A mute that ends at the samples `tops` at the `offsets`, or at the `given` ones where those are later.

    It `departs` from that curve by so many samples at some `places` in midpoint and offset, if it varies at all.
    """

    offsets: np.ndarray
    tops: np.ndarray
    given: np.ndarray
    places: np.ndarray
    departs: np.ndarray

    name = "top mute"
    order = 0
    is_tried = False

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        if sample.keeps_factors:
            return "only the factors are kept"
        is_muted = np.mean(muted_tops(sample.rough_kriging.excerpt.traces) >= FEWEST_ZEROS) >= MUTED_SHARE
        return None if is_muted or sample.project.mute else "the records have none"

    @classmethod
    def fit(cls, sample: Sample, slicing: Slicing) -> Slicing | None:
        shot = sample.scatter.shot
        count = max(LEARNT_SAMPLES * len(sample.scatter.sources) // (len(shot) * sample.samples), 3)
        shots = thinned(np.arange(len(sample.scatter.sources)), count)
        rows = thinned(np.flatnonzero(np.isin(shot, shots)), LEARNT_TRACES)
        traces = sample.read(rows)
        if not (live := traces.any(axis=1)).any():
            return None
        # The mute ends somewhere between the last zero and the first sample that is left.
        positions, tops = sample.positions[rows[live]], muted_tops(traces[live]) - 0.5
        offsets, curve = _curve(positions.distances, tops)
        departs = tops - np.interp(positions.distances, offsets, curve)
        given = np.zeros((2, 1))
        if mute := sample.project.mute:
            given = np.array([mute.offsets, (np.array(mute.times) - 1e-7 - sample.project.start) / slicing.axis.dt])
        places = _places(positions)
        if np.quantile(np.abs(departs), 1 - TOO_DEEP) < 1:
            return slicing.using(cls(offsets, curve, given, places[:0], departs[:0]))
        return slicing.using(cls(offsets, curve, given, places, departs - _margin(places, departs, shot[rows[live]])))

    def at(self, positions: Positions) -> np.ndarray:
        """Return the sample at which each trace's mute ends."""
        learnt = np.interp(positions.distances, self.offsets, self.tops)
        if len(self.places):
            learnt += _local_median(self._tree, self.departs, _places(positions))
        return np.maximum(learnt, np.interp(positions.distances, *self.given))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places)

    def forward(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        return traces

    def inverse(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        return np.where(above(self.at(positions), traces.shape[1]), np.float32(0), traces)

    @property
    def note(self) -> str:
        if self.given.any():
            return "Nothing was fitted or made above the given mute."
        return "The records start with zeros. That was taken for a mute, and the new traces have it too."

    def arrays(self) -> Mapping[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(*(arrays[field.name] for field in fields(cls)))


def _curve(distances: np.ndarray, tops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return knots of offset and the mute's end at each. Beyond the records it runs straight on."""
    count = int(np.clip(len(tops) // TRACES_A_KNOT, 1, KNOTS))
    edges = np.unique(np.quantile(distances, np.arange(1, count) / count))
    part = np.unique(np.searchsorted(edges, distances), return_inverse=True)[1]
    sizes = np.bincount(part)
    knots = np.bincount(part, distances) / sizes
    curve = np.array([np.median(tops[part == each]) for each in range(len(sizes))])
    # A median moves in whole samples, and a mean of what lies near it does not.
    for _ in range(2):
        departs = tops - np.interp(distances, *_run_on(knots, curve))
        curve = curve + np.bincount(part, departs.clip(-1, 1)) / sizes
    return _run_on(knots, curve)


def _run_on(knots: np.ndarray, curve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(knots) < 3:
        return knots, curve
    near, far = (max(np.polyfit(knots[end], curve[end], 1)[0], 0) for end in (slice(3), slice(-3, None)))
    return np.r_[0, knots, 2 * knots[-1]], np.r_[curve[0] - near * knots[0], curve, curve[-1] + far * knots[-1]]


def _places(positions: Positions) -> np.ndarray:
    return np.column_stack([pairs(positions.midpoints), positions.distances / 2])


def _local_median(tree: KDTree, departs: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.median(departs[tree.query(places, list(range(1, min(NEIGHBOURS, tree.n) + 1)))[1]], axis=1)


def _margin(places: np.ndarray, departs: np.ndarray, shot: np.ndarray) -> float:
    """Return the samples by which to mute less, as half of the shots show it when they go by the other half."""
    is_held = np.unique(shot, return_inverse=True)[1] % 2 == 1
    if not is_held.any():
        return 0.0
    too_deep = _local_median(KDTree(places[~is_held]), departs[~is_held], places[is_held]) - departs[is_held]
    return max(float(np.quantile(too_deep, 1 - TOO_DEEP)) - 1, 0)
