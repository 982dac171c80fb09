"""Algorithm 4's model of a slice: a sum of products of two functions, each of one midpoint and one offset."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.solvers.factors import SIDES, Factors, Side
from seispipe.solvers.sampling.interpolated.basis import Basis, Places
from seispipe.solvers.sampling.interpolated.mirrored import MirroredBasis
from seispipe.solvers.sampling.interpolated.traces import InterpolatedTraces, model_at


class Smoothness(NamedTuple):
    """The settings of one fit. `length` and `step` are as in `Basis`, and the rest are the settings of those names."""

    rank: int
    length: float
    step: float
    damping: float
    reciprocity: bool


@dataclass(frozen=True)
class Bases:
    """The functions that the factors are made of: one runs along x and the other along y.

    On a narrow survey little changes along y, so it is `crossed`: one follows the midpoints, the other the offsets.
    """

    of_side: Mapping[Side, Basis]
    crossed: bool

    @classmethod
    def spanning(cls, traces: Positions, smoothness: Smoothness, crossed: bool) -> "Bases":
        axes = _axes(traces, crossed)
        kind = MirroredBasis if smoothness.reciprocity else Basis
        return cls({side: kind.spanning(*axes[side], smoothness.length, smoothness.step) for side in SIDES}, crossed)

    def places(self, traces: Positions) -> Places:
        axes = _axes(traces, self.crossed)
        return {side: self.of_side[side].taps(*axes[side]) for side in SIDES}

    def sampling(self, traces: Positions) -> InterpolatedTraces:
        return InterpolatedTraces(self.of_side, self.places(traces))


@dataclass(frozen=True)
class SliceModel:
    bases: Bases
    factors: Factors

    def at(self, traces: Positions) -> np.ndarray:
        return model_at(self.bases.of_side, self.bases.places(traces), self.factors)

    def unfolded(self) -> "SliceModel":
        """Return the same model in plain bases, which is how it is stored."""
        bases, factors = dict(self.bases.of_side), self.factors._asdict()
        for side, basis in self.bases.of_side.items():
            if isinstance(basis, MirroredBasis):
                bases[side], factors[side] = basis.unfolded(factors[side])
        return SliceModel(Bases(bases, self.bases.crossed), Factors(**factors))


def _axes(traces: Positions, crossed: bool) -> dict[Side, tuple[np.ndarray, np.ndarray]]:
    midpoints, offsets = traces.midpoints, traces.offsets
    first, second = (offsets.imag, offsets.real) if crossed else (offsets.real, offsets.imag)
    return {"left": (midpoints.real, first), "right": (midpoints.imag, second)}
