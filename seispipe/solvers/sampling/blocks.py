"""Sampling in dense blocks: the live shots of an areal survey."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from seispipe.solvers.factors import Factors, Side, opposite
from seispipe.solvers.sampling.base import Gram, Operator, Sampling
from seispipe.solvers.team import ALONE, Team

# Under this share of a Gram matrix's diagonal, the damping leaves it too ill-conditioned for single precision.
SINGLE_PRECISION_SHIFT = 1e-3


class Values(Protocol):
    """A flat vector, or anything that gives whole blocks of one on demand."""

    def __getitem__(self, at: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class SharedGram(Gram):
    """One k × k matrix for each group of consecutive rows."""

    matrices: np.ndarray
    exact = True

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return rows.copy()
        return (rows.reshape(len(self.matrices), -1, rows.shape[1]) @ self.matrices).reshape(rows.shape)

    def diagonal(self) -> np.ndarray:
        return np.diagonal(self.matrices, axis1=1, axis2=2).real

    def inverse(self, shift: float) -> Operator:
        identity = np.eye(self.matrices.shape[1])
        if shift < SINGLE_PRECISION_SHIFT * self.diagonal().max(initial=0):
            return SharedGram(np.linalg.inv(self.matrices + shift * identity).astype(self.matrices.dtype))
        return SharedGram(_positive_inverse(self.matrices + (shift * identity).astype(self.matrices.dtype)))


def _positive_inverse(matrices: np.ndarray) -> np.ndarray:
    """Invert positive definite matrices by halves. That is mostly GEMM, and twice as quick as NumPy's inverse."""
    if matrices.shape[1] <= 12:
        return np.linalg.inv(matrices)
    head, tail = slice(matrices.shape[1] // 2), slice(matrices.shape[1] // 2, None)
    corner = _positive_inverse(matrices[:, head, head])
    solved = corner @ matrices[:, head, tail]
    inverse = np.empty_like(matrices)
    inverse[:, tail, tail] = _positive_inverse(matrices[:, tail, tail] - matrices[:, tail, head] @ solved)
    inverse[:, head, tail] = -solved @ inverse[:, tail, tail]
    inverse[:, tail, head] = inverse[:, head, tail].conj().swapaxes(1, 2)
    inverse[:, head, head] = corner - solved @ inverse[:, tail, head]
    return inverse


class Blocks(Sampling):
    """A sampling of a matrix that is a grid of equal blocks, of which `live` marks those that the team holds.

    This member holds `held`, pairs of block row and block column. Each block is stored transposed, so that a
    run of blocks in one block row is one tall matrix and its product one GEMM. A member holds whole block rows,
    `lines[member]`, and so solves their part of the left factor by itself.
    """

    def __init__(
        self,
        live: np.ndarray,
        block_shape: tuple[int, int],
        held: np.ndarray,
        lines: list[range] | None = None,
        team: Team = ALONE,
    ) -> None:
        self.live, self.block_shape, self.held, self.team = live, block_shape, held, team
        height, width = block_shape
        self.shape = live.shape[0] * height, live.shape[1] * width
        self.size = len(held) * height * width
        self.lines: dict[Side, list[range]] = {
            "left": lines or [range(live.shape[0])],
            "right": team.divide(np.ones(live.shape[1])),
        }
        self.shares = {
            "left": [slice(r.start * height, r.stop * height) for r in self.lines["left"]],
            "right": [slice(r.start * width, r.stop * width) for r in self.lines["right"]],
        }
        cuts = [*np.flatnonzero(np.diff(held[:, 0], prepend=-1)).tolist(), len(held)]
        self._runs = [
            (int(held[a, 0]), held[a:b, 1], slice(a * height * width, b * height * width)) for a, b in pairwise(cuts)
        ]

    def sample(self, factors: Factors, out: np.ndarray | None = None) -> np.ndarray:
        left, right = self._by_line("left", factors.left), self._by_line("right", factors.right.conj())
        out = np.empty(self.size, left.dtype) if out is None else out
        for row, columns, at in self._runs:
            np.matmul(right[columns].reshape(-1, factors.rank), left[row].T, out=self._panel(out, at))
        return out

    def sample_at(self, factors: Factors, index: np.ndarray) -> np.ndarray:
        height, width = self.block_shape
        block, column, row = np.unravel_index(index, (len(self.held), width, height))
        rows, columns = self.held[block, 0] * height + row, self.held[block, 1] * width + column
        return np.vecdot(factors.right[columns], factors.left[rows])

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        whole = self.own_product(side, values, other)
        return whole[self.share(side)] if side == "left" else self.team.sum_shares(whole, self.shares[side])

    def own_product(self, side: Side, values: Values, other: np.ndarray) -> np.ndarray:
        """Return all rows of the product, from this member's blocks alone."""
        rank = other.shape[1]
        total = np.zeros((self.shape[side == "right"], rank), other.dtype)
        by_line = self._by_line(side, total)
        if side == "left":
            right = self._by_line("right", other)
            for row, columns, at in self._runs:
                # Transposed, so that BLAS packs the data along their rows: a quarter quicker on large blocks.
                by_line[row] += (right[columns].reshape(-1, rank).T @ self._panel(values, at)).T
            return total
        # Conjugating the factors spares a conjugate copy of the data.
        left = self._by_line("left", other)
        for row, columns, at in self._runs:
            parts = (self._panel(values, at) @ left[row].conj()).reshape(len(columns), -1, rank)
            for column, part in zip(columns, parts, strict=True):
                by_line[column] += part
        return np.conjugate(total, out=total)

    def own_normal(self, side: Side, factors: Factors, mask: np.ndarray) -> np.ndarray:
        """Return `own_product` of the model at the entries that `mask` marks."""
        return self.own_product(side, self.sample(factors) * mask, factors.right if side == "left" else factors.left)

    def part(self, blocks: slice) -> "Blocks":
        """Return a sampling of some of this member's blocks, for work that it does by itself."""
        return Blocks(self.live, self.block_shape, self.held[blocks])

    def gram(self, side: Side, other: np.ndarray) -> SharedGram:
        own = self.lines[side][self.team.member]
        return SharedGram(self.line_grams(side, other, slice(own.start, own.stop)))

    def line_grams(self, side: Side, other: np.ndarray, lines: slice) -> np.ndarray:
        """Return, for each of `lines`, the sum of `FᴴF` over the other factor's lines that it has a block with."""
        own = self._by_line(opposite(side), other[self.share(opposite(side))])
        each = self.team.join(own.conj().swapaxes(1, 2) @ own)
        pattern = (self.live if side == "left" else self.live.T)[lines].astype(each.real.dtype)
        summed = pattern @ each.reshape(len(each), -1).view(pattern.dtype)
        return summed.view(each.dtype).reshape(len(pattern), *each.shape[1:])

    def _by_line(self, side: Side, factor: np.ndarray) -> np.ndarray:
        return factor.reshape(-1, self.block_shape[side == "right"], factor.shape[1])

    def _panel(self, values: Values, at: slice) -> np.ndarray:
        return values[at].reshape(-1, self.block_shape[0])
