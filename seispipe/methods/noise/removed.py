"""Sums over what a run did to the recorded traces: by time, by frequency and by station."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import reduce

import numpy as np
from scipy import fft

from seispipe.geometry.grid import Frame
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions, pairs
from seispipe.methods.estimate.judging import GATES
from seispipe.methods.faults.kinds import Fault, count_faults
from seispipe.methods.scores import power
from seispipe.methods.windows import gate_edges

# A place has columns for its x and y, its traces, those with a fault, and the energies that were kept and removed.
X, Y, TRACES, FAULTY, KEPT, REMOVED = range(6)
# Places are rounded to this share of the stations' spacing.
CELL = 0.25
SPECTRA_OF = 64


def _no_places() -> np.ndarray:
    return np.zeros((0, REMOVED + 1))


@dataclass(frozen=True, eq=False)
class Removed:
    """`faults` counts the traces of each `Fault`. `by_gate` has rows for the energy that was kept, for that which was
    removed, and for their product. `spectra` has rows for the power of the input, the output and their difference.

    The others have a row for each source, receiver and offset. The offsets are those of a line alone.
    """

    faults: np.ndarray = field(default_factory=lambda: np.zeros(len(Fault), int))
    by_gate: np.ndarray = field(default_factory=lambda: np.zeros((3, 1)))
    spectra: np.ndarray = field(default_factory=lambda: np.zeros((3, 1)))
    sources: np.ndarray = field(default_factory=_no_places)
    receivers: np.ndarray = field(default_factory=_no_places)
    offsets: np.ndarray = field(default_factory=_no_places)

    @classmethod
    def of(cls, positions: Positions, faults: np.ndarray, samples: tuple[np.ndarray, np.ndarray] | None) -> "Removed":
        """Sum over some recorded traces. Their `samples` before and after are given if they were denoised."""
        energies, sums = np.zeros((2, len(faults))), cls()
        if samples:
            (before, after), edges = samples, gate_edges(samples[0].shape[1], GATES)[:-1]
            removed, some = before - after, thinned(np.arange(len(before)), SPECTRA_OF)
            factors = (after, after), (removed, removed), (after, removed)
            gates = np.array([np.add.reduceat(np.multiply(*pair, dtype=float), edges, axis=1) for pair in factors])
            spectra = np.array([power(fft.rfft(each[some].astype(float))) for each in (before, after, removed)])
            energies = gates[:2].sum(axis=2)
            sums = cls(by_gate=gates.sum(axis=1), spectra=spectra.mean(axis=1) * len(before))
        places = positions.sources, positions.receivers, positions.offsets
        rows = (np.column_stack([each.real, each.imag, np.ones(len(each)), faults > 0, *energies]) for each in places)
        return cls(count_faults(faults), sums.by_gate, sums.spectra, *rows)

    @classmethod
    def joined(cls, parts: list["Removed"], spacing: float, is_line: bool) -> "Removed":
        parts = [cls(), *parts]
        sums = (reduce(np.add, [getattr(part, name) for part in parts]) for name in ("faults", "by_gate", "spectra"))
        names = ("sources", "receivers", "offsets")[: 2 + is_line]
        return cls(*sums, *(_by_cell(np.vstack([getattr(part, name) for part in parts]), spacing) for name in names))

    def on_map(self, frame: Frame) -> "Removed":
        """Return it with its stations in the coordinates of the input's headers, by which a crew knows them."""

        def moved(rows: np.ndarray) -> np.ndarray:
            return np.column_stack([pairs(frame.to_map(rows[:, X] + 1j * rows[:, Y])), rows[:, TRACES:]])

        return replace(self, sources=moved(self.sources), receivers=moved(self.receivers))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Removed":
        return cls(*(arrays[each.name] for each in fields(cls)))


def _by_cell(places: np.ndarray, spacing: float) -> np.ndarray:
    """Add up the rows that lie in one cell. It takes the place of the first."""
    cells = np.round(places[:, :TRACES] / (CELL * spacing)) @ [1, 1j]
    _, first, cell = np.unique(cells, return_index=True, return_inverse=True)
    return np.column_stack([places[first, :TRACES], *(np.bincount(cell, each) for each in places[:, TRACES:].T)])
