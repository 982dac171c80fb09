"""Whether the positions that a user asks for belong to the survey, and what may be wrong with them if not."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions, beyond_outline, nearest
from seispipe.geometry.units import FOOT

# A position is far outside beyond this share of the longest offset, or this many station spacings if that is more.
FAR, FAR_SPACINGS = 0.25, 5
# It gets a warning from this many spacings outside, and so does an offset this many times the longest recorded.
OUTSIDE_SPACINGS, LONG_OFFSET, FAR_OFFSET = 2, 1.1, 2.0
SLIPS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "they are in feet": lambda points: points * FOOT,
    "they are in metres, where the survey is in feet": lambda points: points / FOOT,
    "they are in kilometres": lambda points: points * 1000,
    "they are in decimetres": lambda points: points / 10,
    "they are in centimetres": lambda points: points / 100,
    "they are in millimetres": lambda points: points / 1000,
    "x and y are swapped": lambda points: 1j * points.conj(),
}


@dataclass(frozen=True, eq=False)
class Outline:
    """The outline of all the survey's stations. `unit` is the length in metres of the user's unit of position."""

    survey: Acquisition
    unit: float = 1.0

    @cached_property
    def _stations(self) -> np.ndarray:
        return np.concatenate([self.survey.sources, thinned(self.survey.stations, 100_000)])

    @cached_property
    def _longest(self) -> float:
        return float(self.survey.traces.distances.max())

    @property
    def _spacing(self) -> float:
        return max(self.survey.source_spacing, self.survey.receiver_spacing)

    def far(self, points: np.ndarray) -> np.ndarray:
        """Mark the points that lie far outside the survey, or in the empty middle of a bent one."""
        reach = max(FAR * self._longest, FAR_SPACINGS * self.survey.spacing, self._spacing)
        distance = nearest(self._stations, points)[0]
        return (beyond_outline(self._stations, points) > reach) | (distance > max(reach, self._longest))

    def check_points(self, points: np.ndarray, name: str) -> list[str]:
        """Refuse positions that cannot be meant, and return warnings of others that lie outside the survey."""
        far, size = self.far(points), _size(points)
        is_a_speck = 0 < size < 0.2 * self.survey.spacing and not self.far(points * 1000).any()
        is_a_speck |= 0 < size < 0.01 * self.survey.spacing and len(np.unique(points)) > 2
        if far.any() or is_a_speck:
            raise InputError(f"{name}: {self._fault(points, far)} {self._cause(points)}")
        beyond = beyond_outline(self._stations, points)
        if not (outside := beyond > OUTSIDE_SPACINGS * self._spacing).any():
            return []
        return [
            f"{name}: {counted(int(outside.sum()), 'position')} outside the survey, by up to {beyond.max():.3g} m. "
            "Traces there are extrapolated, and may be far worse than the others."
        ]

    def check_traces(self, traces: Positions, name: str) -> list[str]:
        warnings = self.check_points(np.unique(np.concatenate([traces.sources, traces.receivers])), name)
        longest = float(traces.distances.max())
        text = f"{name}: the offsets reach {longest:,.0f} m, and the recorded ones only {self._longest:,.0f} m."
        if longest > FAR_OFFSET * self._longest + self._spacing:
            raise InputError(f"{text} Check that each row is source x, source y, receiver x, receiver y.")
        is_long = longest > LONG_OFFSET * self._longest + self._spacing
        return warnings + [f"{text} The longer ones are extrapolated."] * is_long

    def _fault(self, points: np.ndarray, far: np.ndarray) -> str:
        stations = self._stations / self.unit
        (west, east), (south, north) = ((each.min(), each.max()) for each in (stations.real, stations.imag))
        survey = f"The survey spans x {west:.8g} to {east:.8g}, y {south:.8g} to {north:.8g}."
        if not far.any():
            return f"all its positions lie within {_size(points):.2g} m of each other. {survey}"
        example = points[far.argmax()] / self.unit
        return (
            f"{far.sum():,} of {counted(len(points), 'position')} far outside the survey, such as "
            f"x {example.real:.10g}, y {example.imag:.10g}. {survey}"
        )

    def _cause(self, points: np.ndarray) -> str:
        given = points / self.unit
        if self.far(points).mean() < 0.1 and _size(points) > self.survey.spacing:
            return "Correct those, or leave them out."
        for slip, corrected in SLIPS.items():
            if not self.far(fixed := corrected(points)).any() and not 0 < _size(fixed) < self.survey.spacing:
                return f"They would fit if {slip}. Give them in the survey's own coordinates."
        if max(np.abs(given.real).max(), np.abs(given.imag).max()) <= 360 and _size(given) < 5:
            return "They look like degrees. Project them to the survey's map coordinates."
        return "Give them in the survey's own coordinates and unit."


def _size(points: np.ndarray) -> float:
    return float(np.hypot(np.ptp(points.real), np.ptp(points.imag)))
