"""The constant-offset baseline: a missing shot is the inverse-square-distance mean of its nearest live shots."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from seispipe.geometry.spreads import Axis, Geometry

BASELINE_SHOTS = 6
Window = tuple[slice, slice]


class Baseline:
    """The terms that predict the shots at `targets` from those at `shots`. Both are arrays of (sx, sy).

    Of equally near shots, the one listed first is taken.
    """

    def __init__(self, geometry: Geometry, shots: np.ndarray, targets: np.ndarray) -> None:
        self.geometry, self.shots, self.targets = geometry, shots, targets
        self.neighbours = np.empty((len(targets), 0), int)
        self.weights = np.empty((len(targets), 0))
        if len(shots) and len(targets):
            places = [
                np.column_stack([geometry.x.sources[at[:, 0]], geometry.y.sources[at[:, 1]]]) for at in (shots, targets)
            ]
            distance, index = KDTree(places[0]).query(places[1], k=np.arange(min(len(shots), 3 * BASELINE_SHOTS)) + 1)
            nearest = np.lexsort((index, distance.round(6)))[:, :BASELINE_SHOTS]
            self.neighbours = np.take_along_axis(index, nearest, 1)
            distance = np.take_along_axis(distance, nearest, 1)
            self.weights = (distance[:, :1] / distance) ** 2

    def terms(self, target: int) -> Iterator[tuple[int, float, Window, Window]]:
        """Yield each neighbour's index and weight, the target's channels that it covers, and its own."""
        sx, sy = self.targets[target].tolist()
        for shot, weight in zip(self.neighbours[target].tolist(), self.weights[target].tolist(), strict=True):
            nx, ny = self.shots[shot].tolist()
            for share_x, to_x, from_x in _equal_offsets(self.geometry.x, sx, nx):
                for share_y, to_y, from_y in _equal_offsets(self.geometry.y, sy, ny):
                    yield shot, weight * share_x * share_y, (to_x, to_y), (from_x, from_y)


def _equal_offsets(axis: Axis, target: int, source: int) -> Iterator[tuple[float, slice, slice]]:
    """Pair the channels of equal offset. One between two of the other shot's is shared between them."""
    shift = round(float(axis.offsets[target, 0] - axis.offsets[source, 0]) / axis.receiver_spacing, 2)
    shift *= axis.width > 1  # a lone receiver line has no equal offsets
    below = int(shift // 1)
    for step, share in ((below, 1 - (shift - below)), (below + 1, shift - below)):
        if share > 0 and abs(step) < axis.width:
            first, stop = max(0, -step), min(axis.width, axis.width - step)
            yield share, slice(first, stop), slice(first + step, stop + step)
