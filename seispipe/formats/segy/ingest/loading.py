"""The samples and headers of a few shots, from their files into their cells."""

from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.extras import Originals
from seispipe.formats.segy.headers import HEADER
from seispipe.formats.segy.ingest.timing import TimeAxis
from seispipe.formats.segy.read.reader import Reader, TraceBatch
from seispipe.formats.segy.read.table import HeaderTable


@dataclass
class Arrangement:
    """The places that the traces go to.

    `traces` numbers those that have a place, by cell; within a cell the live ones come first, in file order. `cells`
    has their places, and `live` says which of them hold a signal.
    """

    traces: np.ndarray
    cells: np.ndarray
    live: np.ndarray


@dataclass(frozen=True)
class Loaded:
    """What is left of some traces once their samples are written.

    `present` marks the slots that got one, and `damaged` numbers the traces that are not finite.
    """

    present: np.ndarray
    originals: Originals
    damaged: np.ndarray


@dataclass(frozen=True, eq=False)
class Loader:
    reader: Reader
    table: HeaderTable
    arrangement: Arrangement
    time: TimeAxis
    amendments: Amendments

    def load(self, span: slice, slots: np.ndarray, size: int) -> tuple[np.ndarray, Loaded]:
        """Load a span of whole cells of the arrangement, as `size` rows of samples. `slots` has each trace's row."""
        arrangement, options = self.arrangement, self.reader.options
        traces, cells, live = arrangement.traces[span], arrangement.cells[span], arrangement.live[span]
        first = np.diff(cells, prepend=-1) > 0
        # The trace whose header stands for each cell: its first, or its last live one.
        chosen = first
        if options.repeats == "last":
            chosen = np.where(live, np.append(first[1:] | ~live[1:], True), first)
        used = live if options.averages else live & chosen
        headers = np.empty((len(traces), HEADER), np.uint8)
        gather = np.zeros((size, self.time.samples), np.float32)
        counts, damaged = np.zeros(len(gather), np.int32), np.zeros(len(traces), bool)
        altered = np.zeros(len(gather), bool)
        for batch in self.reader.some(traces):
            headers[batch.rows] = self.reader.standard_headers(batch)
            at = np.asarray(batch.rows)[used[batch.rows]]
            samples = self._on_the_time_axis(batch, used[batch.rows], traces[at])
            damaged[at] = self._damaged(samples, traces[at])
            sound = ~damaged[at] if damaged[at].any() else slice(None)
            altered[_average_in(gather, counts, slots[at][sound], samples[sound], repeats=not first.all())] = True
        self.amendments.correct(headers, traces)
        points = np.column_stack([self.table.sources[traces[chosen]], self.table.receivers[traces[chosen]]])
        originals = Originals(cells[chosen], points.view(np.float64), headers[chosen], altered[slots[chosen]])
        return gather, Loaded(counts > 0, originals, traces[damaged])

    def samples(self, traces: np.ndarray) -> np.ndarray:
        """Return the samples of some live traces, as they would be stored without their repeats."""
        samples = np.empty((len(traces), self.time.samples), np.float32)
        for batch in self.reader.some(traces):
            samples[batch.rows] = self._on_the_time_axis(batch, np.ones(len(batch.raw), bool), traces[batch.rows])
        return samples

    def _on_the_time_axis(self, batch: TraceBatch, used: np.ndarray, traces: np.ndarray) -> np.ndarray:
        samples, time = batch.samples(slice(None) if used.all() else used), self.time
        if self.amendments.gains is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                samples = (samples * self.amendments.gains[traces, None]).astype(np.float32)
        if not self.reader.options.time_range:
            return samples if len(samples) else np.zeros((0, time.samples), np.float32)
        shifts = np.rint((self.table.delay[traces] - time.start) / time.interval).astype(np.int64)
        shifted = np.zeros((len(samples), time.samples), np.float32)
        for shift in np.unique(shifts).tolist():
            low, high = max(shift, 0), min(shift + samples.shape[1], time.samples)
            if low < high:
                shifted[shifts == shift, low:high] = samples[shifts == shift, low - shift : high - shift]
        return shifted

    def _damaged(self, samples: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Return which traces hold NaN or infinite samples. The latter are refused, unless the user drops them."""
        with np.errstate(all="ignore"):
            damaged = ~np.isfinite(np.vecdot(samples, samples))
        if not damaged.any():
            return damaged
        damaged[damaged] = ~np.isfinite(samples[damaged]).all(axis=1)
        if len(infinite := np.argwhere(np.isinf(samples))) and not self.reader.options.drop_wild:
            raise InputError(
                f"{self.reader.locate(traces[infinite[0, 0]])}: sample {infinite[0, 1] + 1:,} is infinite, or too "
                "large for a 4-byte float. Pass --drop-wild to treat such traces as dead."
            )
        return damaged


def _average_in(
    gather: np.ndarray, counts: np.ndarray, channels: np.ndarray, samples: np.ndarray, repeats: bool
) -> list[int]:
    """Keep each channel at the mean of its traces so far, and return those that this altered.

    A mean of equal traces is that trace, bit for bit.
    """
    if not repeats:
        gather[channels], counts[channels] = samples, 1
        return []
    pending, altered = np.arange(len(channels)), []
    while len(pending):
        at, once = np.unique(channels[pending], return_index=True)
        counts[at] += 1
        new, old = samples[pending[once]].astype(np.float64), gather[at]
        gather[at] = np.where(counts[at, None] == 1, new, old + (new - old) / counts[at, None])
        altered += at[(counts[at] > 1) & (new != old).any(axis=1)].tolist()
        pending = np.delete(pending, once)
    return altered
