"""What the trial of a trace table hides: some shots, and where the targets lie in a wide gap, a block as wide."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.offsets import RINGS, ring_at
from seispipe.geometry.table.positions import Positions
from seispipe.methods.estimate.judging import choose_probes
from seispipe.methods.neighbours.scatter import Scatter, Split
from seispipe.methods.trial.coverage import Coverage, Remoteness

# The held-out shots lie about as deep as the typical new one. A block is added for one this many times deeper.
DEEPER = 2.0


@dataclass(frozen=True, eq=False)
class HiddenRows:
    """`judged` and `probes` are places in the split's `held`."""

    scatter: Scatter
    targets: Positions
    samples: int

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage.of(distinct(self.scatter.traces.sources)[0], self._receivers[0])

    @cached_property
    def _receivers(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct ones, and each trace's."""
        stations = np.unique(self.scatter.traces.receivers)
        return stations, np.searchsorted(stations, self.scatter.traces.receivers).astype(np.int32)

    @cached_property
    def _ordinary(self) -> Split | None:
        """Not the shots that chose the settings."""
        return self.scatter.split(1)

    @cached_property
    def split(self) -> Split | None:
        if not (split := self._ordinary):
            return None
        coverage, sources = self.coverage, np.unique(self.targets.sources)
        shots, receivers = coverage.block(sources[self._lie_deeper(sources)], np.unique(self.targets.receivers))
        in_block = shots[self.scatter.shot] | receivers[self._receivers[1]]
        if in_block[split.train].all():
            return split
        return Split(split.train[~in_block[split.train]], np.union1d(split.held, np.flatnonzero(in_block)))

    @cached_property
    def in_block(self) -> np.ndarray:
        """Marks the live traces that are hidden only to make a wide gap."""
        in_block = np.zeros(len(self.scatter), bool)
        if self._ordinary:
            in_block[self._held], in_block[self._ordinary.held] = True, False
        return in_block

    @cached_property
    def is_deep(self) -> np.ndarray:
        """Marks the targets that the block stands for: those whose stations lie farther out than a held-out shot."""
        if not self._ordinary:
            return np.zeros(len(self.targets), bool)
        (sources, shot), (receivers, station) = distinct(self.targets.sources), distinct(self.targets.receivers)
        return self._lie_deeper(sources)[shot] | (self.coverage.receivers.depths(receivers) > 0)[station]

    def _lie_deeper(self, sources: np.ndarray) -> np.ndarray:
        assert self._ordinary
        held = np.unique(self.scatter.traces.sources[self._ordinary.held])
        return self.coverage.sources.depths(sources) > DEEPER * self._seen(self._ordinary).sources.depths(held).max()

    @cached_property
    def judged(self) -> np.ndarray:
        """A block lies in one place, whose geology may be unlike the rest. So it is judged only where it is deep, and
        in rings of its own, which leaves room for the shots from all over the survey."""
        if not self.split:
            return self._held
        traces, in_block = self.scatter.traces[self._held], self.in_block[self._held]
        rows = np.flatnonzero(~in_block | (self._seen(self.split).remoteness(traces).depth > 0))
        rings = ring_at(traces.distances / self.scatter.spacing) + RINGS * in_block.astype(int)
        return rows[choose_probes(rings[rows], self.samples)]

    @cached_property
    def probes(self) -> np.ndarray:
        """The judged traces, then those of the fullest hidden shot, which the report shows."""
        shots = self.scatter.shot[self._held]
        return np.concatenate([self.judged, np.flatnonzero(shots == np.bincount(shots, minlength=1).argmax())])

    @property
    def probe_rows(self) -> np.ndarray:
        """Among the live traces."""
        return self._held[self.probes]

    @property
    def remoteness(self) -> Remoteness:
        """Of the judged traces, from what the trial sees."""
        assert self.split
        return self._seen(self.split).remoteness(self.scatter.traces[self._held[self.judged]])

    @property
    def _held(self) -> np.ndarray:
        return self.split.held if self.split else np.zeros(0, int)

    def _seen(self, split: Split) -> Coverage:
        places = self.scatter.shot, self._receivers[1]
        return self.coverage.without(*(np.bincount(at[split.train], minlength=at.max() + 1) == 0 for at in places))
