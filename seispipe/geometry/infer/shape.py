"""What a cloud of stations looks like: how far apart they stand, whether on one line, and at what angle."""

import numpy as np

PROBES = 64
MOST_POINTS, MOST_STRIPS = 20_000, 100_000
SMOOTHING = 1, 2, 3, 4, 3, 2, 1


def thinned(items: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` items, in order. The choice is random, as a stride could fall in step with grid rows."""
    if len(items) <= count:
        return items
    return items[np.sort(np.random.default_rng(0).choice(len(items), count, replace=False))]


def station_distance(points: np.ndarray) -> float:
    """Return the typical distance between neighbours among distinct points, or 0 if there is one."""
    if len(points) < 2:
        return 0.0
    rank = min(4, len(points) - 1)
    nearest = [np.sort(np.partition(np.abs(points - probe), rank)[: rank + 1]) for probe in thinned(points, PROBES)]
    typical = np.median(nearest, axis=0)
    # A station that was occupied twice is its own nearest neighbour, so farther ones set a floor.
    return float(max(typical[1], typical[rank] / 2.5))


def distance_along(points: np.ndarray, least: float) -> float:
    """Return the typical distance along x to the next station beyond `least`; infinite if there is none."""
    found = []
    for probe in thinned(points, PROBES):
        along, across = np.abs(points.real - probe.real), np.abs(points.imag - probe.imag)
        found.append(along[(along > least) & (across < 0.5 * along)].min(initial=np.inf))
    return float(np.median(found))


def principal_angle(*clouds: np.ndarray) -> float:
    """Return the direction in which the clouds stretch, each about its own centre, in radians from east."""
    moment = sum(np.sum((cloud - cloud.mean()) ** 2) for cloud in clouds)
    return float(np.angle(moment) / 2)


def is_single_file(points: np.ndarray, distance: float) -> bool:
    """Return whether the stations follow each other along x, on a line that may bend, with none side by side."""
    length, across = np.ptp(points.real), points.imag[np.argsort(points.real)]
    if np.ptp(across) > max(0.3 * length, 0.7 * distance):
        return False
    if len(points) < 3:
        return True
    zigzag = np.abs(np.diff(across, 2)) / 2
    return bool(np.quantile(zigzag, 0.75) <= 0.45 * max(distance, 0.5 * length / len(points)))


def row_angle(clouds: list[np.ndarray], distance: float) -> float:
    """Return the angle, give or take right angles, at which the stations line up in rows and columns.

    A wide survey needs the angle finely, so it is found near the middle first, then in ever wider circles.
    """
    clouds = [cloud - cloud[np.abs(cloud - cloud.mean()).argmin()] for cloud in clouds]
    extent = max(float(np.abs(cloud).max()) for cloud in clouds)
    angle, reach, radius, width = 0.0, np.pi / 4, 40 * distance, distance / 3
    while True:
        near = [thinned(cloud[np.abs(cloud) <= radius], MOST_POINTS // 4) for cloud in clouds]
        step = min(width / min(radius, extent), 0.02)
        angles = angle + step * np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1)
        scores = [sum(_alignment(cloud * np.exp(-1j * trial) / width) for cloud in near) for trial in angles]
        angle = float(angles[np.argmax(scores)])
        if radius >= extent:
            return angle
        reach, radius = 6 * step, 4 * radius


def _alignment(points: np.ndarray) -> float:
    """Score how many others share a station's row or column, in strips one unit wide."""
    score = 0.0
    for values in (points.real, points.imag):
        strip = (4 * (values - values.min())).astype(np.intp)
        if strip.max() > MOST_STRIPS:  # the empty ones between far groups of stations add nothing
            strip = np.cumsum(np.diff(np.sort(strip), prepend=0).clip(max=len(SMOOTHING)))
        score += float(np.sum(np.convolve(np.bincount(strip), SMOOTHING) ** 2))
    return score / len(points)
