"""The statics and the mute in the headers of new traces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from seispipe.formats.project.headers import header_statics, time_units
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.extras import Extras, Originals
from seispipe.geometry.table.positions import Positions, pairs
from seispipe.methods.project.mute import muted_tops
from seispipe.methods.project.statics import SurveyedStatics

# A new trace's other times are the median of those of so many recorded traces.
NEIGHBOURS = 5


@dataclass(frozen=True, eq=False)
class TimeFields:
    """The writer of the times in new headers. `sample` has some recorded ones, and `time` the samples' in seconds."""

    extras: Extras | None
    sample: Originals | None
    time: np.ndarray

    def filled(self, headers: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Fill in the fields that are still zero, from the recorded headers and from the traces' own zeros."""
        stated = np.column_stack([field.read(headers) for field in h.COORDINATES])
        positions = Positions.of(h.scaled(stated, h.SCALAR.read(headers)[:, None]))
        units = time_units(headers, self._is_su)

        def write(field: h.Field, seconds: np.ndarray) -> None:
            is_empty = field.read(headers) == 0
            field.write(headers, (seconds / units)[is_empty], is_empty)

        if self._statics:
            for field, seconds in zip(h.STATICS[:2], self._statics.at(positions), strict=True):
                write(field, seconds)
        if self._has_total_of_both:
            write(h.STATICS[2], units * (h.STATICS[0].read(headers) + h.STATICS[1].read(headers)))
        if np.any(tops := muted_tops(traces)):
            write(h.MUTE_END, np.where(tops > 1, self.time[tops], 0))
        if self._recorded:
            near = self._tree.query(_places(positions), list(range(1, min(NEIGHBOURS, self._tree.n) + 1)))[1]
            for field, seconds in self._recorded.items():
                write(field, np.median(seconds[near], axis=1))
        return headers

    @property
    def _is_su(self) -> bool:
        return bool(self.extras and self.extras.is_su)

    @cached_property
    def _statics(self) -> SurveyedStatics | None:
        has_any = self._in_use.keys() & h.STATICS[:2]
        return header_statics(self.extras, self._is_su) if self.extras and has_any else None

    @cached_property
    def _in_use(self) -> dict[h.Field, np.ndarray]:
        """The sample's values in seconds, for each field that has any."""
        if not self.sample:
            return {}
        headers, fields = self.sample.headers, (*h.STATICS, h.MUTE_START, h.MUTE_END)
        units = time_units(headers, self._is_su)
        return {field: units * values for field in fields if (values := field.read(headers)).any()}

    @cached_property
    def _has_total_of_both(self) -> bool:
        source, receiver, total = (self._in_use.get(field, 0) for field in h.STATICS)
        return bool(np.any(total) and np.allclose(source + receiver, total, atol=1.1e-3))

    @cached_property
    def _recorded(self) -> dict[h.Field, np.ndarray]:
        """The fields that go by midpoint and offset, and not by station."""
        by_station = h.STATICS if self._has_total_of_both else h.STATICS[:2]
        return {field: seconds for field, seconds in self._in_use.items() if field not in by_station}

    @cached_property
    def _tree(self) -> KDTree:
        assert self.sample
        return KDTree(_places(Positions.of(self.sample.positions)))


def _places(traces: Positions) -> np.ndarray:
    """A mute changes with offset far faster than from place to place."""
    return np.column_stack([pairs(traces.midpoints), 10 * traces.distances])
