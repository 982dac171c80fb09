"""The baseline from a team's live shots, and its blend with the model."""

from functools import lru_cache

import numpy as np

from seispipe.geometry.baseline import Baseline
from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.shots import LiveShots

Stations = tuple[tuple[int, int], ...]


def baseline_part(shots: LiveShots, values: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what this member's `values` add to the baseline at `targets`, and which channels any shot covers."""
    shape = (len(targets), *shots.values.shape[1:])
    total, weights = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    values, local = values.reshape(shots.values.shape), shots.local.tolist()
    boxes, shares = _terms(shots.geometry, *(tuple(map(tuple, each.tolist())) for each in (shots.stations, targets)))
    for box, share in zip(boxes, shares, strict=True):
        target, shot, y, x, from_y, from_x, height, width = box.tolist()
        to = target, slice(y, y + height), slice(x, x + width)
        weights[to] += share
        if local[shot] >= 0:
            total[to] += share * values[local[shot], from_y : from_y + height, from_x : from_x + width]
    covered = weights > 0
    total *= np.divide(1, weights, out=weights, where=covered)
    return total, covered


@lru_cache(maxsize=16)
def _terms(geometry: Geometry, shots: Stations, targets: Stations) -> tuple[np.ndarray, np.ndarray]:
    """Return the baseline's terms, which serve every slice, and their weights.

    A term has its target, its shot, where its box of channels starts in each along y and x, and the box's size.
    """
    baseline = Baseline(geometry, *(np.array(each, int).reshape(-1, 2) for each in (shots, targets)))
    terms = [(target, *term) for target in range(len(targets)) for term in baseline.terms(target)]
    boxes = [
        (target, shot, y.start, x.start, own_y.start, own_x.start, y.stop - y.start, x.stop - x.start)
        for target, shot, _, (x, y), (own_x, own_y) in terms
    ]
    return np.array(boxes, np.int32).reshape(-1, 8), np.array([term[2] for term in terms], np.float32)


def blended(model: np.ndarray, baseline: np.ndarray, covered: np.ndarray, blend: float) -> np.ndarray:
    """Return the model, moved towards the baseline at the channels that it covers."""
    return model + blend * (baseline - model * covered)
