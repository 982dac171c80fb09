"""Finding the coordinates that cannot belong to the survey, before they size anything."""

import numpy as np

from seispipe.geometry.infer.shape import principal_angle, thinned

SAMPLE = 50_000
# Up to this share of the traces is wild beyond a jump to FAR times the distance from the middle.
MINORITY, FAR = 0.3, 4.0
# A few traces are wild much sooner: beyond a gap of half the survey's size in that direction.
FEW = 0.004


def find_wild(sources: np.ndarray, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which traces have a wild source, and which a wild receiver."""
    wild = [_unset(sources), _unset(receivers)]
    size = max(_radius(sources[~wild[0]]), _radius(receivers[~wild[1]]))
    for mask, points in zip(wild, (sources, receivers), strict=True):
        mask[~mask] = _far(points[~mask], size)
    sane = np.flatnonzero(~(wild[0] | wild[1]))
    if size and len(sane) >= 20:
        sources, receivers = sources[sane], receivers[sane]
        astray = _beyond_gap(sources, 0.25 * size)
        wild[0][sane] = astray
        # Under a rolling spread a receiver can stand inside the survey, and yet far from its shot.
        wild[1][sane] = ~astray & (_beyond_gap(receivers, 0.25 * size) | _beyond_gap(receivers - sources, 0))
    return wild[0], wild[1]


def middle(points: np.ndarray) -> complex:
    sample = thinned(points, SAMPLE)
    return complex(np.median(sample.real), np.median(sample.imag))


def _radius(points: np.ndarray) -> float:
    return float(np.quantile(np.abs(thinned(points, SAMPLE) - middle(points)), 0.65)) if len(points) else 0.0


def _unset(points: np.ndarray) -> np.ndarray:
    """Mark the points that are not a number, or zero in a survey far from the map's origin, however many they are."""
    unset = ~(np.abs(points) < 1e14)
    zero = points == 0
    if zero.any() and len(rest := points[~zero & ~unset]) and abs(middle(rest)) > 20 * _radius(rest) > 0:
        return unset | zero
    return unset


def _far(points: np.ndarray, size: float) -> np.ndarray:
    if not len(points):
        return np.zeros(0, bool)
    distance = np.abs(points - middle(points))
    outer = np.sort(distance)[-1 - max(1, int(MINORITY * len(points))) :]
    jumps = np.flatnonzero(outer[1:] > FAR * np.maximum(outer[:-1], size))
    return distance > outer[jumps[0]] if len(jumps) and size else np.zeros(len(points), bool)


def _beyond_gap(points: np.ndarray, least: float) -> np.ndarray:
    """Mark the few points beyond a gap along the cloud or across it: a point near a line's middle can be far off it."""
    sample = thinned(points, SAMPLE)
    turned = points * np.exp(-1j * principal_angle(sample))
    least = least or 0.5 * _radius(sample)
    few = max(1, int(FEW * len(points)))
    astray = np.zeros(len(points), bool)
    for values in (turned.real, turned.imag):
        ends = np.partition(values, (few, len(values) - 1 - few))
        low, high = np.sort(ends[: few + 1]), np.sort(ends[-1 - few :])
        gap = max(0.5 * (high[0] - low[-1]), least, 1e-6)
        if len(below := np.flatnonzero(np.diff(low) > gap)):
            astray |= values <= low[below[-1]]
        if len(above := np.flatnonzero(np.diff(high) > gap)):
            astray |= values > high[above[0]]
    return astray
