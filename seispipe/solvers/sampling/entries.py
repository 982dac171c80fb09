"""Sampling of scattered entries: a 2D line by midpoint and offset, or a matrix of ratings."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from seispipe.solvers.factors import Factors, Side
from seispipe.solvers.sampling.base import Gram, Operator, Sampling
from seispipe.solvers.sampling.blocks import SharedGram
from seispipe.solvers.team import ALONE

# From this fill on, GEMM over the whole matrix beats sparse products, and its memory still follows the entries.
DENSE_FILL = 0.08
# Up to this rank, a Gram matrix for each row and an exact solve cost less than conjugate gradients.
EXACT_RANK = 16
_ENTRIES_AT_ONCE = 1 << 18
_OUTER_AT_ONCE = 1 << 15


class EntrySampling(Sampling):
    """A sampling in which value `i` stands at `(rows[i], columns[i])`. Entries that are not `present` take no part in
    products or Gram matrices. Of those that share a cell, at least one does."""

    def __init__(
        self, shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, present: np.ndarray | None = None
    ) -> None:
        super().__init__(shape, len(rows), ALONE, {"left": [slice(0, shape[0])], "right": [slice(0, shape[1])]})
        self.rows, self.columns, self.present = rows, columns, present
        self._dense = self.size >= DENSE_FILL * shape[0] * shape[1]
        if self._dense:
            self._cells = rows.astype(np.intp) * shape[1] + columns
            self._used = slice(None) if present is None else np.flatnonzero(present)
        else:
            self._order = np.lexsort((columns, rows))
            self._indices = columns[self._order].astype(np.int32)
            self._starts = np.searchsorted(rows[self._order], np.arange(shape[0] + 1)).astype(np.int32)
        self._pattern = self._matrix(np.ones(self.size, np.float32))

    def sample(self, factors: Factors, out: np.ndarray | None = None) -> np.ndarray:
        if self._dense:
            return np.take(factors.left @ factors.right.conj().T, self._cells, out=out, mode="clip")
        out = np.empty(self.size, factors.left.dtype) if out is None else out
        step = max(1, _ENTRIES_AT_ONCE // factors.rank)
        for start in range(0, self.size, step):
            out[start : start + step] = self.sample_at(factors, slice(start, start + step))
        return out

    def sample_at(self, factors: Factors, index: np.ndarray | slice) -> np.ndarray:
        return np.vecdot(factors.right[self.columns[index]], factors.left[self.rows[index]])

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (self._matrix(values) if side == "left" else self._matrix(values.conj()).T) @ other

    def gram(self, side: Side, other: np.ndarray) -> Gram:
        pattern = self._pattern if side == "left" else self._pattern.T
        rank = other.shape[1]
        if self._dense and rank > EXACT_RANK:
            return MaskedGram(np.ascontiguousarray(pattern), other)
        # A few columns at a time, so that a large factor's rows do not each get an array of k² numbers.
        grams = np.empty((pattern.shape[0], rank, rank), other.dtype)
        step = max(1, _OUTER_AT_ONCE // other.size)
        for first in range(0, rank, step):
            outer = np.multiply(other[:, first : first + step, None].conj(), other[:, None], order="C")
            sums = pattern @ outer.reshape(len(other), -1).view(other.real.dtype)
            grams[:, first : first + step] = sums.view(other.dtype).reshape(len(grams), -1, rank)
        return SharedGram(grams)

    def _matrix(self, values: np.ndarray) -> np.ndarray | sparse.csr_array:
        if self.present is not None:
            values = values * self.present
        if not self._dense:
            return sparse.csr_array((values[self._order], self._indices, self._starts), shape=self.shape)
        matrix = np.zeros(self.shape, values.dtype)
        matrix.ravel()[self._cells[self._used]] = values[self._used]
        return matrix


@dataclass(frozen=True)
class MaskedGram(Gram):
    """Each row's own Gram matrix, applied through the pattern without being formed."""

    pattern: np.ndarray
    other: np.ndarray
    exact = False

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        model = rows @ self.other.conj().T
        model *= self.pattern
        return model @ self.other

    def diagonal(self) -> np.ndarray:
        return self.pattern @ np.abs(self.other) ** 2

    def inverse(self, shift: float) -> Operator:
        """Invert only each Gram matrix's diagonal, which is nearly all of it if the factors' columns are orthogonal."""
        scale = 1 / (self.diagonal() + shift)
        return lambda rows: rows * scale
