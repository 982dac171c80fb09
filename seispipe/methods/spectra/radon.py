"""Offsets beyond the ends of a spread, as plane waves in midpoint times parabolas in offset.

At one midpoint the records are even in offset, so an event is nearly straight in the square of the offset. This is a
parabolic Radon transform whose weights are learnt, taken over adjacent midpoints at once.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.table.positions import Positions, group_numbers
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.spectra.kriging import SpectralKriging, Waves, sets_of

# A patch has so many known traces, and its targets lie within so many station spacings of its middle.
PATCH_TRACES, PATCH_REACH = 104, 4.0
# A metre across the line counts as this many along it, so that a patch keeps to one streamer.
ACROSS = 6.0
# A patch takes in about so many spacings of offset, or more for targets that lie farther out.
OFFSET_SPACINGS = 8.0
# In cycles over the whole patch, along midpoint and along the square of the offset.
AXES = Waves(0.7 * np.arange(-7, 8), 1.5), Waves(0.3 * np.arange(-11, 12), 1.0)


def extend_offsets(known: Scatter, targets: Positions, values: np.ndarray, bins: Sequence[int]) -> np.ndarray:
    """Predict the targets from the known `values`. Both are as (trace, slice)."""
    made, totals = np.zeros((len(targets), len(bins)), np.complex64), np.zeros((len(targets), 1), np.float32)
    for rows, members, weights in _patches(known, targets):
        both = Positions.joined([known.traces[rows], targets[members]])
        places = np.column_stack([both.midpoints.real, both.distances**2])
        places = (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), known.spacing)
        kriging = SpectralKriging(places[: len(rows)], places[len(rows) :], AXES, needs_variances=False)
        made[members] += weights * kriging.predict(values[rows], sets_of(bins))[0]
        totals[members] += weights
    return made / np.maximum(totals, 1e-20)


def _patches(known: Scatter, targets: Positions) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each patch's known rows, its targets, and their weights. Along the line, patches overlap by half."""
    if not len(targets):
        return
    spacing, traces, midpoints = known.spacing, known.traces, targets.midpoints
    closest = KDTree(_places(traces, 1)).query(_places(targets, 1))[1]
    edges = traces.distances[closest]
    stretch = max(np.abs(edges - targets.distances).max() / (OFFSET_SPACINGS * spacing), 1)
    tree, ranks = KDTree(_places(traces, stretch)), list(range(1, min(PATCH_TRACES, len(known)) + 1))
    along, lines = midpoints.real / (PATCH_REACH * spacing), np.round(midpoints.imag / spacing + 0.123)
    for parity in (0, 1):
        middles = 2 * np.round((along - parity) / 2) + parity
        weights = (np.cos(np.pi / 2 * (along - middles)) ** 2 + 1e-6).astype(np.float32)[:, None]
        patch = group_numbers(middles, lines, targets.distances < edges)
        for members in np.split(np.argsort(patch, kind="stable"), np.cumsum(np.bincount(patch))[:-1]):
            x, y = middles[members[0]] * PATCH_REACH * spacing, midpoints.imag[members].mean()
            yield tree.query([x, ACROSS * y, np.median(edges[members]) / stretch], ranks)[1], members, weights[members]


def _places(traces: Positions, stretch: float) -> np.ndarray:
    return np.column_stack([traces.midpoints.real, ACROSS * traces.midpoints.imag, traces.distances / stretch])
