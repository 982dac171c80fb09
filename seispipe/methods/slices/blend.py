"""The baseline from a team's live shots, and its blend with the model."""

from functools import lru_cache

import numpy as np

from seispipe.geometry.baseline import Baseline
from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.shots import LiveShots
from seispipe.solvers.compiled import compiled

Stations = tuple[tuple[int, int], ...]


def baseline_part(shots: LiveShots, values: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What this member's `values` add to the baseline at `targets`, and which channels any shot covers."""
    shape = (len(targets), *shots.values.shape[1:])
    total, weights = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    terms = _terms(shots.geometry, *(tuple(map(tuple, each.tolist())) for each in (shots.stations, targets)))
    _add_terms(
        *terms, shots.local, np.ascontiguousarray(values.reshape(shots.values.shape), np.complex64), total, weights
    )
    covered = weights > 0
    total *= np.divide(1, weights, out=weights, where=covered)
    return total, covered


@lru_cache(maxsize=16)
def _terms(geometry: Geometry, shots: Stations, targets: Stations) -> tuple[np.ndarray, np.ndarray]:
    """They serve every slice. Each has its target and its shot, then the box of the target's channels along y and x,
    and where that starts in the shot. The second array has their weights."""
    baseline = Baseline(geometry, *(np.array(each, int).reshape(-1, 2) for each in (shots, targets)))
    terms = [(target, *term) for target in range(len(targets)) for term in baseline.terms(target)]
    boxes = [(at, shot, y.start, y.stop, x.start, x.stop, v.start, u.start) for at, shot, _, (x, y), (u, v) in terms]
    return np.array(boxes, np.int32).reshape(-1, 8), np.array([term[2] for term in terms], np.float32)


@compiled
def _add_terms(
    boxes: np.ndarray, shares: np.ndarray, local: np.ndarray, values: np.ndarray, total: np.ndarray, weights: np.ndarray
) -> None:
    for term in range(len(shares)):
        target, shot, top, bottom, first, stop, from_y, from_x = boxes[term]
        for y in range(bottom - top):
            for x in range(stop - first):
                weights[target, top + y, first + x] += shares[term]
                if local[shot] >= 0:
                    total[target, top + y, first + x] += shares[term] * values[local[shot], from_y + y, from_x + x]


def blended(model: np.ndarray, baseline: np.ndarray, covered: np.ndarray, blend: float) -> np.ndarray:
    """The model, moved towards the baseline at the channels that it covers."""
    return model + blend * (baseline - model * covered)
