"""A gain with offset, so that the loud near traces do not rule a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.transforms.moveout.search import Corrections, VelocitySearch
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing, Transform, why_plain

# The gain's peak at zero offset is this many station spacings wide: the widest that fits nearly as well as any.
DEPTHS, NEARLY_AS_GOOD = (4, 2, 1, 0.5), 1.2


@dataclass(frozen=True, eq=False)
class OffsetGain(Transform):
    """Divides traces by the typical rms `levels` at the offsets `distances`, to the power `balancing`."""

    distances: np.ndarray
    levels: np.ndarray
    balancing: float = 0.0

    name = "offset gain"

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        settings = sample.settings
        if settings.balancing != "auto":
            return "balancing is given"
        if sample.is_on_grid:
            return why_plain(sample) or why_factors_alone(sample)
        return None if settings.sigma == "auto" or settings.misfit == "l0" else "it would change the meaning of sigma"

    @classmethod
    def fit(cls, sample: Sample, slicing: Slicing) -> Slicing | None:
        gain, search = start_search(sample, slicing)
        if not search or not (balancing := search.best_gain(Corrections(), is_gain_free=True).balancing):
            return None
        return slicing.using(replace(gain, balancing=balancing))

    @classmethod
    def following(cls, scatter: Scatter, traces: np.ndarray) -> Self:
        """Fit a smooth curve to the traces' rms. Any roughness in it would become roughness in the slices."""
        distances, rms = scatter.traces.distances, np.sqrt(np.square(traces, dtype=float).mean(axis=1))
        typical = scatter.typical(rms)
        if not (heard := typical > 0).any():
            return cls(np.zeros(1), np.ones(1))
        knots = np.linspace(0, 1, 200) ** 2 * (1.2 * distances.max() + scatter.spacing)
        logs, rings = np.log(np.clip(rms[heard], typical[heard] / 3, typical[heard] * 3)), scatter.ring[heard]
        fits = [_level_curve(distances[heard], logs, rings, depth * scatter.spacing, knots) for depth in DEPTHS]
        best = min(misfit for _, misfit in fits)
        levels = next(np.exp(curve) for curve, misfit in fits if misfit <= NEARLY_AS_GOOD * best)
        return cls(knots, np.maximum(levels, 1e-3 * levels.max()))

    def relative_levels(self, positions: Positions) -> np.ndarray:
        return np.exp(np.interp(positions.distances, self.distances, np.log(self.levels))) / np.median(self.levels)

    def gains(self, positions: Positions) -> np.ndarray:
        return (self.relative_levels(positions) ** self.balancing).astype(np.float32)

    def forward(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        return traces / self.gains(positions)[:, None]

    def inverse(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        return traces * self.gains(positions)[:, None]

    @property
    def note(self) -> str:
        return f"The fit used a gain that takes out {self.balancing:.0%} of the decay with offset, in dB."

    def arrays(self) -> Mapping[str, np.ndarray]:
        return {"distances": self.distances, "levels": self.levels, "balancing": np.array(self.balancing)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(np.asarray(arrays["distances"]), np.asarray(arrays["levels"]), float(arrays["balancing"]))


def balancing_of(slicing: Slicing) -> float:
    return gain.balancing if (gain := slicing.find(OffsetGain)) else 0.0


def why_factors_alone(sample: Sample) -> str | None:
    """Return the reason why a grid's new shots must be those of the factors, as the user has asked."""
    given = [key for key in ("rank", "blend") if sample.settings[key] != "auto"]
    return f"a given {given[0]} asks for the factors' own shots" if given else None


def start_search(sample: Sample, slicing: Slicing) -> tuple[OffsetGain, VelocitySearch | None]:
    """Return the gain curve of the traces as `slicing` corrects them, and a search on them if any can be held out."""
    kriging = sample.rough_kriging
    scatter, positions, traces = kriging.excerpt
    traces = slicing.without(OffsetGain.name).corrected(traces, positions)
    gain = OffsetGain.following(scatter, traces)
    if not len(kriging.held):
        return gain, None
    return gain, VelocitySearch(kriging, traces, gain.relative_levels(positions), slicing.axis.dt)


def _level_curve(
    distances: np.ndarray, logs: np.ndarray, ring: np.ndarray, depth: float, knots: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the curve at the knots, and its misfit. Amplitude falls as a power of the way from a buried source."""
    at, wanted = np.log(np.hypot(distances, depth)), np.log(np.hypot(knots, depth))
    degree = min(3, len(np.unique(ring)) - 1, len(np.unique(at)) - 1)
    # Each ring counts alike, or the few near traces, which are the loudest, would count for nothing.
    weights = np.bincount(ring)[ring] ** -0.5
    curve = np.polynomial.Polynomial.fit(at, logs, degree, w=weights, domain=[at.min() - 1, at.max() + 1])
    return curve(wanted.clip(at.min(), at.max())), float(np.sum((weights * (curve(at) - logs)) ** 2))
