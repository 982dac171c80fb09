"""Overlapping tiles of midpoints, each with about as many live traces. They lie in strips along the survey's y."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# A tile takes in the traces this share of its width past each edge. It fades out over the inner half of that margin,
# since the outer half has records to one side only.
MARGIN = 0.1
# A survey's extent is that of all but this share of its midpoints at each end.
STRAYS = 0.01


class Footprint(NamedTuple):
    """The rows that a tile has a part in, which ascend, and how large a part."""

    rows: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Division:
    """One axis in parts. Each inner edge has a margin, and the outer parts have no end."""

    edges: np.ndarray
    margins: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, parts: int) -> "Division":
        """Fewer, where too many of the values are equal."""
        bounds = np.unique(np.quantile(values, np.linspace(0, 1, parts + 1), method="nearest"))
        widths = np.diff(bounds)
        return cls(bounds[1:-1], MARGIN * np.minimum(widths[:-1], widths[1:]))

    def holding(self, values: np.ndarray) -> list[np.ndarray]:
        lows, highs = np.r_[-np.inf, self.edges - self.margins], np.r_[self.edges + self.margins, np.inf]
        return [np.flatnonzero((values >= low) & (values <= high)) for low, high in zip(lows, highs, strict=True)]

    def weighing(self, values: np.ndarray) -> list[Footprint]:
        parts = []
        for part, rows in enumerate(self.holding(values)):
            weights = self._past(part - 1, values[rows]) * (1 - self._past(part, values[rows]))
            parts.append(Footprint(rows[weights > 0], weights[weights > 0]))
        return parts

    def _past(self, edge: int, values: np.ndarray) -> np.ndarray:
        """Rise smoothly from 0 to 1 across that edge."""
        if not 0 <= edge < len(self.edges):
            return np.full(len(values), float(edge < 0))
        return np.sin(np.pi / 2 * np.clip((values - self.edges[edge]) / self.margins[edge] + 0.5, 0, 1)) ** 2


@dataclass(frozen=True, eq=False)
class Tiling:
    """Overlapping tiles, for which `across` cuts x into strips, and each of `along` cuts its strip's y."""

    across: Division
    along: list[Division]

    @classmethod
    def of(cls, midpoints: np.ndarray, count: int) -> "Tiling":
        """About `count` tiles, as square as the survey allows."""
        width, height = extent(midpoints)
        strips = int(np.clip(round(np.sqrt(count * width / height)), 1, count)) if height else count
        across = Division.of(midpoints.real, strips)
        parts = max(1, round(count / (len(across.edges) + 1)))
        return cls(across, [Division.of(midpoints.imag[rows], parts) for rows in across.holding(midpoints.real)])

    def holding(self, midpoints: np.ndarray) -> list[np.ndarray]:
        """Return, for each tile, the rows inside it and its margins."""
        strips = zip(self.across.holding(midpoints.real), self.along, strict=True)
        return [strip[rows] for strip, cuts in strips for rows in cuts.holding(midpoints.imag[strip])]

    def weighing(self, midpoints: np.ndarray) -> list[Footprint]:
        """Return each tile's rows and their weights. A row's weights add up to 1."""
        return [
            Footprint(strip.rows[rows], (strip.weights[rows] * weights).astype(np.float32))
            for strip, cuts in zip(self.across.weighing(midpoints.real), self.along, strict=True)
            for rows, weights in cuts.weighing(midpoints.imag[strip.rows])
        ]


def extent(midpoints: np.ndarray) -> tuple[float, float]:
    """Along x and y."""
    width, height = (
        float(np.ptp(np.quantile(axis, [STRAYS, 1 - STRAYS]))) for axis in (midpoints.real, midpoints.imag)
    )
    return width, height
