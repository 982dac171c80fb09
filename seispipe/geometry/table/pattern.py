"""How one kind of station is laid out: in a carpet, along lines, or scattered."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.geometry.grid import Lattice
from seispipe.geometry.infer.lattice import fit_lattice
from seispipe.geometry.infer.periodic import has_lines_apart, is_periodic
from seispipe.geometry.infer.shape import row_angle, station_distance
from seispipe.geometry.table.lines import Links, Parallel, common_direction, merged_sweeps, winding_links
from seispipe.geometry.table.positions import beyond_outline, nearest

# A carpet's stations keep to their nodes within this share of the spacing, rms. At random it would be 0.29.
CARPET_SCATTER = 0.17
# Its two spacings differ by no more than this factor, and at least this share of its nodes is taken.
CARPET_ASPECT, CARPET_SHARE = 1.9, 0.12
# A longer gap, in stations, is where one line ends and another begins.
LONGEST_GAP = 30
# Across a sail line, distances count this many times, so that each gun's shots make a line of their own.
ACROSS_SAIL_LINES = 4.0


@dataclass(frozen=True)
class Carpet:
    direction: complex
    x: Lattice
    y: Lattice

    def nodes(self, parts: int = 1) -> np.ndarray:
        """Return the nodes' positions, with each spacing cut into `parts`."""
        x, y = (np.linspace(axis.first, axis.last, parts * (axis.count - 1) + 1) for axis in (self.x, self.y))
        return np.add.outer(x, 1j * y).ravel() * self.direction

    def snapped(self, points: np.ndarray) -> np.ndarray:
        turned = points / self.direction
        return (self.x.at(self.x.nearest(turned.real)) + 1j * self.y.at(self.y.nearest(turned.imag))) * self.direction


@dataclass(frozen=True, eq=False)
class Pattern:
    """The layout of distinct `stations`. `sailing` is the direction of the boat that fired them, if one did."""

    stations: np.ndarray
    sailing: complex | None = None

    @cached_property
    def _origin(self) -> complex:
        return complex(self.stations.mean())

    @cached_property
    def _points(self) -> np.ndarray:
        return merged_sweeps(self.stations - self._origin)

    @cached_property
    def spacing(self) -> float:
        """The typical distance between neighbours, or 0 for a single station."""
        return station_distance(self._points)

    @cached_property
    def carpet(self) -> Carpet | None:
        points = self._points
        if len(points) < 8 or self.sailing:
            return None
        direction = complex(np.exp(1j * row_angle([points], self.spacing)))
        # The coarse one comes first, or a few skids would pass for a finer carpet with many gaps.
        return self._carpet(direction, 2.5 * self.spacing) or self._carpet(direction, self.spacing)

    def _carpet(self, direction: complex, scale: float) -> Carpet | None:
        """Fit a carpet along `direction`, or return None if the stations form none. `scale` is as in `fit_lattice`."""
        points = self._points
        turned = points / direction
        fits = [fit_lattice(values, scale, 2.2 * self.spacing, 1.0) for values in (turned.real, turned.imag)]
        spacings = [fit.lattice.spacing for fit in fits]
        keeps_to_it = all(fit.scatter < CARPET_SCATTER * fit.lattice.spacing for fit in fits)
        if not keeps_to_it or max(spacings) > CARPET_ASPECT * min(spacings):
            return None
        i, j = fits[0].lattice.nearest(turned.real), fits[1].lattice.nearest(turned.imag)
        x, y = fits[0].lattice.between(i.min(), i.max()), fits[1].lattice.between(j.min(), j.max())
        if min(x.count, y.count) < 3 or len(points) < CARPET_SHARE * x.count * y.count:
            return None
        taken = np.zeros((x.count, y.count), bool)
        taken[i - i.min(), j - j.min()] = True
        # Lines that cross also stand on a lattice, with nearly all their stations in a few rows and columns.
        in_full_lines = taken[taken.mean(axis=1) > 0.5].sum() + taken[:, taken.mean(axis=0) > 0.5].sum()
        are_lines = taken.mean() < 0.4 and in_full_lines > 0.8 * taken.sum()
        return None if are_lines or has_lines_apart(taken) or is_periodic(taken) else Carpet(direction, x, y)

    @cached_property
    def parallel(self) -> Parallel | None:
        if self.carpet:
            return None
        if not self.sailing:
            direction = common_direction(self._points)
            return Parallel.of(self._points, direction).trued() if direction else None
        turned = self._points / self.sailing
        direction = common_direction(stretched := turned.real + 1j * ACROSS_SAIL_LINES * turned.imag)
        if not direction:
            return None
        # Sheared and not turned, so that the stretch can be taken out again.
        heading = direction.real + 1j * direction.imag / ACROSS_SAIL_LINES
        heading /= abs(heading)
        stretched = (turned / heading).real + 1j * ACROSS_SAIL_LINES * (turned / heading).imag
        lines = [line.real + 1j * line.imag / ACROSS_SAIL_LINES for line in Parallel.of(stretched, 1).lines]
        return Parallel(self.sailing * heading, lines)

    @cached_property
    def links(self) -> Links | None:
        """The links between neighbours on a line, or None for a carpet and for scattered stations."""
        if self.carpet:
            return None
        return self.parallel.links if self.parallel else winding_links(self._points)

    @cached_property
    def step(self) -> float:
        """The planned distance between stations along their lines, or 0 where they follow none."""
        return self.links.step if self.links else 0.0

    @property
    def has_lines_side_by_side(self) -> bool:
        return self.parallel is not None and len(self.parallel.lines) > 1

    def gaps(self) -> np.ndarray:
        """Return the stations that the crew missed: empty nodes inside a carpet, and empty pegs along each line."""
        if self.carpet:
            return self._empty_nodes(self.carpet, 1) + self._origin
        if not self.links or not (step := self.step):
            return np.zeros(0, complex)
        counts = np.floor(self.links.lengths / step + 0.35).astype(int)
        pegs = _cut(self.links, np.where(counts <= LONGEST_GAP, counts, 1))
        return pegs[nearest(self._points, pegs)[0] > 0.4 * step] + self._origin

    def infill(self, parts: int) -> np.ndarray | None:
        """Return the new stations that give `parts` lines where there was one, or on a lone line as many stations.

        Its gaps are among them. None where the stations keep to no pattern.
        """
        if self.carpet:
            return self._empty_nodes(self.carpet, parts) + self._origin
        if not self.links or not (step := self.step):
            return None
        if self.parallel and self.has_lines_side_by_side:
            return np.concatenate([self.gaps(), _lines_between(self.parallel, step, parts) + self._origin])
        counts = np.floor(self.links.lengths / step + 0.35).astype(int)
        return _cut(self.links, np.where(counts <= LONGEST_GAP, counts * parts, 1)) + self._origin

    def describe(self) -> str:
        if self.carpet:
            return f"in a carpet of {self.carpet.x.spacing:.4g} × {self.carpet.y.spacing:.4g} m"
        if not self.step:
            return f"scattered, about {self.spacing:.3g} m apart" if self.spacing else "at one point"
        count = len(self.parallel.lines) if self.parallel else 0
        lines = {0: "lines that cross or bend", 1: "one line"}.get(count, f"{count:,} lines")
        return f"along {lines}, every {self.step:.4g} m"

    def _empty_nodes(self, carpet: Carpet, parts: int) -> np.ndarray:
        nodes, taken = carpet.nodes(parts), carpet.snapped(self._points)
        fine = min(carpet.x.spacing, carpet.y.spacing) / parts
        # A shot that skidded over the edge does not widen the carpet.
        moved = np.abs(taken - self._points)
        sound = taken[moved <= max(0.3 * parts * fine, np.median(moved))]
        return nodes[(nearest(taken, nodes)[0] > fine / 2) & (beyond_outline(sound, nodes) < 0.75 * parts * fine)]


def _cut(links: Links, parts: np.ndarray) -> np.ndarray:
    """Return the points that cut each link into that many equal parts."""
    cuts = np.maximum(parts - 1, 0)
    link = np.repeat(np.arange(len(cuts)), cuts)
    ordinal = 1 + np.arange(len(link)) - np.repeat(np.cumsum(cuts) - cuts, cuts)
    return links.starts[link] + (links.ends - links.starts)[link] * ordinal / parts[link]


def _lines_between(parallel: Parallel, step: float, parts: int) -> np.ndarray:
    """Return the stations of straight infill lines, as long as both neighbours reach, in step with the first's pegs."""
    new = [np.zeros(0, complex)]
    for first, second in zip(parallel.lines, parallel.lines[1:], strict=False):
        phase = np.angle(np.exp(2j * np.pi * first.real / step).mean()) / (2 * np.pi)
        low, high = max(first[0].real, second[0].real), min(first[-1].real, second[-1].real)
        along = step * (phase + np.arange(np.ceil(low / step - phase - 0.3), np.floor(high / step - phase + 0.3) + 1))
        across = np.linspace(np.median(first.imag), np.median(second.imag), parts + 1)[1:-1]
        new.append(np.add.outer(1j * across, along).ravel())
    return np.concatenate(new) * parallel.direction
