"""The traces that a stack's trial hides: copies of its own holes, laid over its records."""

import numpy as np
from scipy import ndimage

# So many of the records are hidden, in copies of the holes that reach at most so many bins from their middle.
HIDDEN_SHARE, REACH = 1 / 7, 7
MOST_TRIES = 4000


def copied_holes(live: np.ndarray, holes: np.ndarray, most: int) -> np.ndarray:
    """Mark up to `most` of the `live` cells of a cube. Without any `holes`, those are single ones."""
    random, hidden = np.random.default_rng(0), np.zeros_like(live)
    wanted, count = min(int(HIDDEN_SHARE * live.sum()), most), 0
    records, gaps = np.flatnonzero(live), np.flatnonzero(holes)
    if not len(gaps):
        hidden.flat[random.choice(records, wanted, replace=False)] = True
        return hidden
    models, places = (np.unravel_index(random.choice(each, MOST_TRIES), live.shape) for each in (gaps, records))
    for model, place in zip(np.transpose(models), np.transpose(places), strict=True):
        if count >= wanted:
            break
        cells = place + _hole_around(holes, model, wanted // 4)
        cells = cells[((cells >= 0) & (cells < live.shape)).all(axis=1)]
        fresh = tuple(cells[live[*cells.T] & ~hidden[*cells.T]].T)
        hidden[fresh], count = True, count + len(fresh[0])
    return hidden


def _hole_around(holes: np.ndarray, middle: np.ndarray, most: int) -> np.ndarray:
    """Return the nearest cells of the hole that has this `middle`, as steps from it."""
    corner = np.maximum(middle - REACH, 0)
    pieces = ndimage.label(holes[tuple(map(slice, corner, middle + REACH + 1))])[0]
    steps = np.argwhere(pieces == pieces[tuple(middle - corner)]) + corner - middle
    return steps[np.argsort(np.square(steps).sum(axis=1), kind="stable")[: max(most, 1)]]
