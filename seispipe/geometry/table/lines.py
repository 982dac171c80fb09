"""The lines that stations follow, however they wander: parallel ones, or any that cross and bend."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from seispipe.geometry.infer.shape import distance_along
from seispipe.geometry.infer.stations import sums
from seispipe.geometry.table.positions import nearest

# Stations follow parallel lines when the directions to their nearest neighbours agree this well. 1 is perfectly.
AGREEMENT = 0.4
# Directions within this angle are the same, and a line may turn by `TURN` at a station.
SAME, TURN = np.radians(12), np.radians(30)
# A line's course is the median of this many stations, so that a few skidded ones do not bend it.
COURSE = 5
# Stations are one point, such as a vibrator's moved-up sweeps, when the next point is this many times as far away.
APART = 4.0


@dataclass(frozen=True)
class Links:
    """The segments from each station to the next on its line. `lengths` are measured along the line."""

    starts: np.ndarray
    ends: np.ndarray
    lengths: np.ndarray

    @property
    def step(self) -> float:
        """The planned distance between stations: the longest that the short links are whole multiples of."""
        lengths = self.lengths[self.lengths > 0]
        if not len(lengths):
            return 0.0
        usual = float(np.median(lengths))
        lengths = lengths[lengths <= 4.5 * usual]
        steps = np.sort(np.quantile(lengths, [0.05, 0.15, 0.3, 0.5], method="lower"))[::-1]
        steps = steps[steps >= usual / 4.5]
        fits = np.cos(2 * np.pi * lengths / steps[:, None]).mean(axis=1)
        if fits.max(initial=0) < 0.25:
            return usual
        counts = np.rint(lengths / steps[np.argmax(fits >= 0.75 * fits.max())])
        return float(lengths[counts > 0].sum() / counts.sum())


@dataclass(frozen=True)
class Parallel:
    """Parallel lines, each with its stations in order, as distance along `direction` + i × distance to its left."""

    direction: complex
    lines: list[np.ndarray]

    @classmethod
    def of(cls, points: np.ndarray, direction: complex) -> "Parallel":
        turned = points / direction
        centres = _line_centres(turned)
        line = np.searchsorted((centres[1:] + centres[:-1]) / 2, turned.imag)
        return cls(direction, [np.sort(turned[line == index]) for index in np.unique(line)])

    def trued(self) -> "Parallel":
        """Return the lines turned by the median angle between stations half a line apart, which resists skids."""
        halves = ((line, len(line) // 2) for line in self.lines)
        chords = np.concatenate([line[half : 2 * half] - line[:half] for line, half in halves])
        turn = complex(np.exp(1j * np.median(np.angle(chords)))) if len(chords) else 1
        return Parallel(self.direction * turn, [np.sort(line / turn) for line in self.lines])

    @property
    def courses(self) -> list[np.ndarray]:
        """The lines, with their skidded stations put back."""
        # As a row of a matrix, since SciPy's filter for one dimension writes past the end of a short line.
        across = (ndimage.median_filter(line.imag[None], (1, COURSE), mode="mirror")[0] for line in self.lines)
        return [line.real + 1j * course for line, course in zip(self.lines, across, strict=True)]

    @property
    def links(self) -> Links:
        courses = self.courses
        starts, ends = np.concatenate([each[:-1] for each in courses]), np.concatenate([each[1:] for each in courses])
        return Links(starts * self.direction, ends * self.direction, (ends - starts).real)

    @property
    def skids(self) -> np.ndarray:
        """The distance of each station from its line."""
        return np.abs(np.concatenate(self.lines) - np.concatenate(self.courses))


def common_direction(points: np.ndarray) -> complex | None:
    """Return the direction of the parallel lines that the points follow, or None if they follow none."""
    if len(distinct := np.unique(points)) < 2:
        return None
    # Squared, a direction and its opposite are the same.
    steps = _nearest_steps(distinct) ** 2
    usual = _commonest(steps)
    others = steps[np.abs(np.angle(steps / usual)) > 4 * SAME]
    if len(others) > max(0.2 * len(steps), 4) and _share_near(others, _commonest(others)) > 0.7:
        return None  # a second family of lines
    if abs(steps.mean()) < AGREEMENT:
        return None
    return _straightened(points, complex(np.sqrt(usual)))


def winding_links(points: np.ndarray) -> Links | None:
    """Link lines that cross or bend, by the shortest tree's edges that continue another. Return None if few do."""
    if len(points) < 3:
        return None
    edges = sparse.coo_array(csgraph.minimum_spanning_tree(_neighbourhood(points, 24)))
    headings = points[edges.col] - points[edges.row]
    headings /= np.abs(headings)
    # At each end, the link that leaves the station most nearly the opposite way.
    station, leaving = np.r_[edges.row, edges.col], np.r_[headings, -headings]
    order = np.argsort(station, kind="stable")
    carries_on = np.zeros(len(station), bool)
    for shift in (1, 2, 3):
        first, second = order[:-shift], order[shift:]
        straight = (station[first] == station[second]) & (np.abs(np.angle(-leaving[first] / leaving[second])) < TURN)
        carries_on[first[straight]] = carries_on[second[straight]] = True
    if carries_on.mean() < 0.6:
        return None
    kept = carries_on.reshape(2, -1).any(axis=0)
    return Links(points[edges.row[kept]], points[edges.col[kept]], edges.data[kept])


def merged_sweeps(points: np.ndarray) -> np.ndarray:
    """Return the distinct points, with each tight group of them replaced by its middle."""
    if len(points) < 4:
        return points
    tree = csgraph.minimum_spanning_tree(_neighbourhood(points, 16))
    lengths = np.sort(tree.data)
    for jump in np.flatnonzero(lengths[1:] > APART * lengths[:-1])[::-1]:
        count, group = csgraph.connected_components(tree - tree.multiply(tree > lengths[jump]), directed=False)
        middles = sums(group, points) / np.bincount(group)
        # Lines and patches also stand far apart, but they hold many stations.
        is_tight = np.bincount(group).max() <= 12 and np.abs(points - middles[group]).max() < lengths[jump + 1] / 3
        if is_tight and count >= 3:
            return middles
    return points


def _neighbourhood(points: np.ndarray, count: int) -> sparse.csr_array:
    distances, index = nearest(points, points, list(range(2, min(count + 1, len(points)) + 1)))
    rows = np.repeat(np.arange(len(points), dtype=np.int32), index.shape[1])
    return sparse.csr_array((distances.ravel(), (rows, index.ravel().astype(np.int32))), shape=(len(points),) * 2)


def _nearest_steps(points: np.ndarray) -> np.ndarray:
    """Return unit vectors to each point's nearest neighbour, and to those nearly as near, as in a carpet."""
    distances, index = nearest(points, points, list(range(2, min(5, len(points)) + 1)))
    steps = (points[index] - points[:, None])[distances <= 1.15 * distances[:, :1]]
    return steps / np.abs(steps)


def _share_near(steps: np.ndarray, direction: complex) -> float:
    return float(np.mean(np.abs(np.angle(steps / direction)) <= 2 * SAME))


def _commonest(steps: np.ndarray) -> complex:
    trials = np.exp(1j * np.linspace(0, 2 * np.pi, 72, endpoint=False))
    best = max(trials, key=lambda trial: _share_near(steps, trial))
    return complex(np.exp(1j * np.angle(steps[np.abs(np.angle(steps / best)) <= 2 * SAME].mean())))


def _straightened(points: np.ndarray, direction: complex) -> complex:
    """Refine the rough `direction` between neighbours to the one across which the stations crowd most tightly."""
    centred, width = points - points.mean(), np.median(nearest(points, points, [2])[0]) / 2

    def crowding(trial: complex) -> float:
        across = (centred / trial).imag / width
        strips = np.bincount((4 * (across - across.min())).astype(np.intp)).astype(float)
        return float(np.sum(ndimage.gaussian_filter1d(np.pad(strips, 12), 3) ** 2))

    if np.abs(centred).max() > 1e5 * width:
        return direction
    for reach in (SAME / 2, SAME / 40):
        # The smallest turn comes first, and wins a tie.
        turns = sorted(np.linspace(-reach, reach, 41), key=abs)
        direction = max(direction * np.exp(1j * np.array(turns)), key=crowding)
    return complex(direction)


def _line_centres(turned: np.ndarray) -> np.ndarray:
    """Return the y of each line, for lines that run along x."""
    across, step = turned.imag, float(np.median(nearest(turned, turned, [2])[0]))
    spacing = distance_along(turned * 1j, 0.7 * step)
    if not np.isfinite(spacing):
        return across.mean(keepdims=True)
    width, low = spacing / 20, across.min() - spacing
    counts = np.bincount(((across - low) / width).astype(np.intp)).astype(float)
    density = ndimage.gaussian_filter1d(np.pad(counts, (0, 20)), 4)
    highest = (density == ndimage.maximum_filter1d(density, 23)) & (density >= 0.1 * density.max())
    peaks = np.flatnonzero(highest & ~np.roll(highest, 1))
    return low + width * (peaks + 0.5)
