"""What the trial of a trace table hides: some shots, and where the targets lie in a wide gap, a block as wide."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.geometry.offsets import ring_at
from seispipe.geometry.table.positions import Positions
from seispipe.methods.estimate.coverage import Coverage, Remoteness
from seispipe.methods.estimate.judging import choose_probes
from seispipe.methods.scattered.scatter import Scatter, Split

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
        return Coverage.of(np.unique(self.scatter.traces.sources), np.unique(self.scatter.traces.receivers))

    @cached_property
    def split(self) -> Split | None:
        """Not the shots that chose the settings."""
        if not (split := self.scatter.split(1)):
            return None
        coverage, traces, sources = self.coverage, self.scatter.traces, np.unique(self.targets.sources)
        reached = self._seen(split).sources.depths(np.unique(traces.sources[split.held])).max()
        deeper = sources[coverage.sources.depths(sources) > DEEPER * reached]
        shots, receivers = coverage.block(deeper, np.unique(self.targets.receivers))
        in_block = shots[self.scatter.shot] | np.isin(traces.receivers, coverage.receivers.points[receivers])
        if in_block[split.train].all():
            return split
        return Split(split.train[~in_block[split.train]], np.union1d(split.held, np.flatnonzero(in_block)))

    @cached_property
    def judged(self) -> np.ndarray:
        return choose_probes(ring_at(self.scatter.traces[self._held].distances / self.scatter.spacing), self.samples)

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
        coverage, seen = self.coverage, self.scatter.traces[split.train]
        unseen = ~np.isin(coverage.sources.points, seen.sources), ~np.isin(coverage.receivers.points, seen.receivers)
        return coverage.without(*unseen)
