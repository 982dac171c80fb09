"""A factor as a function of one midpoint and one offset coordinate.

Along offset it has a value at each of a few nodes. Along midpoint it is a sum of cosines, each scaled by a Matérn
spectrum, so that the plain norm of the coefficients is a Gaussian prior of smoothness. The coefficients are the rows
that Algorithm 4 solves for.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seispipe.solvers.compiling.lanes import WIDTH, aligned_empty
from seispipe.solvers.factors import Side

# The cosines end at this many radians in a correlation length, where the spectrum is 31 dB down.
HIGHEST_WAVENUMBER = 6.0
# They are tabulated this many times in the shortest wavelength, and interpolated linearly.
SAMPLES_A_WAVE = 7
# They reach this many correlation lengths past the midpoints, since they are all flat at their ends.
MARGIN = 1.5
# The offset nodes that a trace lies between. The kernels are unrolled for this number.
OFFSET_TAPS = 4
# The work for each wave grows with their number, so a long survey gets no more than these. Nor do its tables grow.
MOST_WAVES, MOST_NODES, MOST_CELLS = 200, 400, 40_000
# The power of the Matérn spectrum. A factor then has one derivative.
ORDER = 2
# What all midpoints have in common, such as a direct wave, is expected to be this much stronger again.
COMMON_POWER = 3.0


class Taps(NamedTuple):
    """The place of each trace in a table by offset node and midpoint sample.

    `cell` is the flat index of its first node and sample, `along` how far it is towards the next sample, and
    `weights` are those of its offset nodes. `is_mirrored` is 1 where the table holds the opposite offset.
    """

    cell: np.ndarray
    along: np.ndarray
    weights: np.ndarray
    is_mirrored: np.ndarray

    def part(self, index: np.ndarray | slice) -> "Taps":
        return Taps(*(each[index] for each in self))


Places = Mapping[Side, Taps]
"""Where each factor is interpolated."""


@dataclass(frozen=True)
class Basis:
    """A basis for midpoints from `first` to `last`, and offsets within ±`reach`. `length` is the prior's correlation
    length along midpoint, and `step` the distance between offset nodes. Stored factors depend on every field."""

    first: float
    last: float
    reach: float
    length: float
    step: float
    highest_wavenumber: float = HIGHEST_WAVENUMBER
    samples_a_wave: float = SAMPLES_A_WAVE

    @classmethod
    def spanning(cls, midpoints: np.ndarray, offsets: np.ndarray, length: float, step: float) -> "Basis":
        """Return a basis for these traces with this length and step, or the least above them that the limits allow."""
        first, last, reach = float(midpoints.min()), float(midpoints.max()), float(np.abs(offsets).max())
        basis = cls(first, last, reach, max(length, HIGHEST_WAVENUMBER * (last - first) / (np.pi * MOST_WAVES)), step)
        return replace(basis, step=max(step, 2 * reach / min(MOST_NODES, MOST_CELLS / basis.samples)))

    @property
    def nodes(self) -> int:
        """The number of offset nodes. It is odd, with the middle one at zero offset."""
        return 2 * (int(self.reach / self.step) + OFFSET_TAPS // 2) + 1

    @property
    def table_nodes(self) -> int:
        return self.nodes

    @property
    def samples(self) -> int:
        return int((self.last - self.first) / self._interval) + 2

    @property
    def waves(self) -> int:
        return int(self.highest_wavenumber * self._period / (np.pi * self.length)) + 1

    @property
    def size(self) -> int:
        """The number of the factor's rows."""
        return self.nodes * self.waves

    @property
    def _zero_node(self) -> int:
        return self.nodes // 2

    @property
    def _interval(self) -> float:
        return 2 * np.pi * self.length / (self.highest_wavenumber * self.samples_a_wave)

    @property
    def _period(self) -> float:
        return self.last - self.first + 2 * MARGIN * self.length

    @cached_property
    def cosines(self) -> np.ndarray:
        """The scaled cosines, as (sample, wave). The prior that they give has a variance of 1."""
        wavenumbers = np.pi * np.arange(self.waves) / self._period
        spectrum = (1 + (self.length * wavenumbers) ** 2) ** -ORDER
        spectrum[0] *= COMMON_POWER
        places = MARGIN * self.length + self._interval * np.arange(self.samples)
        return (np.cos(np.outer(places, wavenumbers)) * np.sqrt(2 * spectrum / spectrum.sum())).astype(np.float32)

    def taps(self, midpoints: np.ndarray, offsets: np.ndarray) -> Taps:
        """Return each trace's place in the table. A trace past the ends gets the value at the end."""
        sample, along = np.divmod((np.clip(midpoints, self.first, self.last) - self.first) / self._interval, 1)
        node, between = np.divmod(np.clip(offsets, -self.reach, self.reach) / self.step + self._zero_node, 1)
        first_node = node - (OFFSET_TAPS // 2 - 1)
        gaps = between[:, None] + (OFFSET_TAPS // 2 - 1) - np.arange(OFFSET_TAPS)
        cell = (first_node * self.samples + sample).astype(np.int32)
        weights = _cubic(np.abs(gaps)).astype(np.float32)
        return Taps(cell, along.astype(np.float32), weights, np.zeros(len(cell), np.uint8))

    def table(self, rows: np.ndarray) -> np.ndarray:
        """Tabulate the factor at each node and sample, with its rows in `split` form."""
        table, by_node = self._empty_table(rows.shape[1]), split(rows).reshape(self.nodes, self.waves, -1)
        np.matmul(self.cosines, by_node, out=table.reshape(self.nodes, self.samples, -1))
        return table

    def blank_table(self, rank: int) -> np.ndarray:
        table = self._empty_table(rank)
        table.fill(0)
        return table

    def _empty_table(self, rank: int) -> np.ndarray:
        return aligned_empty(self.table_nodes * self.samples, 2 * _padded(rank))

    def rows(self, table: np.ndarray, rank: int) -> np.ndarray:
        """Apply the adjoint of `table`."""
        return joined((self.cosines.T @ table.reshape(self.nodes, self.samples, -1)).reshape(self.size, -1), rank)

    def fold(self, taps: Taps, counts: np.ndarray | None = None) -> np.ndarray:
        """Return how many traces bear on each node and sample. `counts` are the traces that share each place."""
        fold = np.zeros(self.table_nodes * self.samples)
        for tap, weights in enumerate(taps.weights.T):
            weights = weights**2 if counts is None else counts * weights**2
            for sample, share in enumerate((1 - taps.along, taps.along)):
                fold += np.bincount(taps.cell + tap * self.samples + sample, weights * share, len(fold))
        return fold.reshape(self.table_nodes, self.samples)


def split(rows: np.ndarray) -> np.ndarray:
    """Return rows as the kernels take them: the real parts and then the imaginary parts, padded to whole lanes."""
    rank, padded = rows.shape[1], _padded(rows.shape[1])
    parts = np.zeros((len(rows), 2 * padded), np.float32)
    parts[:, :rank], parts[:, padded : padded + rank] = rows.real, rows.imag
    return parts


def joined(parts: np.ndarray, rank: int) -> np.ndarray:
    rows, padded = np.empty((len(parts), rank), np.complex64), _padded(rank)
    rows.real, rows.imag = parts[:, :rank], parts[:, padded : padded + rank]
    return rows


def _padded(rank: int) -> int:
    return -(-rank // WIDTH) * WIDTH


def _cubic(gap: np.ndarray) -> np.ndarray:
    """Evaluate Keys' interpolating kernel."""
    return np.where(gap < 1, (1.5 * gap - 2.5) * gap**2 + 1, ((2.5 - 0.5 * gap) * gap - 4) * gap + 2)
