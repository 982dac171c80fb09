"""The factors of a result: for each frequency, one .npy file with the rows of L above those of R."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.store.labels import Shot
from seispipe.geometry.matricization import Areal, Matricization, matricize
from seispipe.geometry.spreads import Geometry
from seispipe.solvers.factors import Factors

ENTRY = np.dtype("<c8")


def _name(frequency_bin: int) -> str:
    return f"{frequency_bin:05}.npy"


def _header(rows: int, rank: int) -> bytes:
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": ENTRY.str, "fortran_order": False, "shape": (rows, rank)})
    return header.getvalue()


def write_factors(folder: Location, frequency_bin: int, factors: Factors) -> None:
    left, right = (np.ascontiguousarray(factor, ENTRY) for factor in factors)
    (folder / _name(frequency_bin)).write(_header(len(left) + len(right), factors.rank), left, right)


@dataclass(frozen=True, eq=False)
class FactorFiles:
    """The factor files in a `folder`. `ranks` has an entry for each frequency's bin in the real FFT."""

    folder: Location
    geometry: Geometry
    ranks: dict[int, int]

    @cached_property
    def matrix(self) -> Matricization:
        return matricize(self.geometry)

    def stored(self) -> list[int]:
        names = set(self.folder.names())
        return [frequency_bin for frequency_bin in self.ranks if _name(frequency_bin) in names]

    def keep_only(self, bins: Sequence[int]) -> None:
        for name in set(self.folder.names()) - set(map(_name, bins)):
            (self.folder / name).remove()

    def read(self, frequency_bin: int) -> Factors:
        both = np.load(io.BytesIO((self.folder / _name(frequency_bin)).read()))
        return Factors(both[: self.matrix.shape[0]], both[self.matrix.shape[0] :])

    def spectra(self, shots: Sequence[Shot]) -> "Spectra":
        """Read only the rows that these shots are made from."""
        rows, columns = spans(self.matrix, shots)
        left, right = self._rows(rows.start, len(rows)), self._rows(self.matrix.shape[0] + columns.start, len(columns))
        return Spectra(self.matrix, left, right, rows.start, columns.start)

    def bytes_for(self, shots: Sequence[Shot]) -> int:
        return sum(map(len, spans(self.matrix, shots))) * len(self.ranks) * max(self.ranks.values()) * ENTRY.itemsize

    @cached_property
    def _header_sizes(self) -> dict[int, int]:
        return {rank: len(_header(sum(self.matrix.shape), rank)) for rank in set(self.ranks.values())}

    def _rows(self, first: int, count: int) -> np.ndarray:
        """Read rows as (frequency, row, rank). Zeros pad the smaller ranks, so that a shot is one batched product."""
        stacked = np.zeros((len(self.ranks), count, max(self.ranks.values())), ENTRY)
        for target, rank, content in zip(stacked, self.ranks.values(), self._ranges(first, count), strict=True):
            target[:, :rank] = np.frombuffer(content, ENTRY).reshape(count, rank)
        return stacked

    def _ranges(self, first: int, count: int) -> Iterator[bytes]:
        return self.folder.read_many(
            [
                (_name(at), self._header_sizes[rank] + first * rank * ENTRY.itemsize, count * rank * ENTRY.itemsize)
                for at, rank in self.ranks.items()
            ]
        )


@dataclass(frozen=True)
class Spectra:
    """Some rows of every frequency's factors."""

    matrix: Matricization
    left: np.ndarray
    right: np.ndarray
    first_row: int
    first_column: int

    def of(self, shot: Shot, x: slice = slice(None), y: slice = slice(None)) -> np.ndarray:
        """Return a shot's channels, or a box of them, as (frequency, channel x, channel y)."""
        rows, columns = self.matrix.rows(*shot), self.matrix.columns(*shot)
        left = self.left[:, rows.start - self.first_row : rows.stop - self.first_row]
        right = self.right[:, columns.start - self.first_column : columns.stop - self.first_column]
        if isinstance(self.matrix, Areal):  # its rows are the channels, so the others need not be made
            return self.matrix.shot(left[:, x], right[:, y], *shot)
        return self.matrix.shot(left, right, *shot)[:, x, y]


def to_time(spectrum: np.ndarray, bins: Sequence[int], samples: int) -> np.ndarray:
    """Return traces (x, y, time) from their spectrum (frequency, x, y) at some bins of the real FFT."""
    from scipy import fft

    whole = np.zeros((*spectrum.shape[1:], samples // 2 + 1), np.complex64)
    whole[..., list(bins)] = np.moveaxis(spectrum, 0, -1)
    return fft.irfft(whole, samples, overwrite_x=True)


def spans(matrix: Matricization, shots: Sequence[Shot]) -> tuple[range, range]:
    """Return the rows of the left factor and of the right that hold all these shots."""
    return _span([matrix.rows(*shot) for shot in shots]), _span([matrix.columns(*shot) for shot in shots])


def _span(parts: Sequence[slice]) -> range:
    return range(min(part.start for part in parts), max(part.stop for part in parts))
