"""What the samplings of factors in a `Basis` share: a start, and a preconditioner from the fold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.solvers.factors import SIDES, Factors, Side, opposite
from seispipe.solvers.sampling.base import Gram, Operator, Sampling
from seispipe.solvers.sampling.interpolated.basis import Basis
from seispipe.solvers.team import Team


class Interpolated(Sampling):
    """A sampling of factors whose rows are coefficients in `bases`. Each member solves for some offset nodes.

    `folds` are those of `Basis.fold`, over the whole team.
    """

    def __init__(self, bases: Mapping[Side, Basis], folds: Mapping[Side, np.ndarray], size: int, team: Team) -> None:
        nodes = {side: team.divide(np.ones(bases[side].nodes)) for side in SIDES}
        shares = {
            side: [slice(own.start * bases[side].waves, own.stop * bases[side].waves) for own in nodes[side]]
            for side in SIDES
        }
        super().__init__((bases["left"].size, bases["right"].size), size, team, shares)
        self.bases, self._folds = bases, folds
        self._modes = {side: _Modes.of(bases[side], folds[side][nodes[side][team.member]]) for side in SIDES}

    @property
    def fold_of_a_node(self) -> float:
        """The number of traces that bear on an offset node, on average over both factors."""
        return float(np.sqrt(np.prod([self._folds[side].sum() / self.bases[side].nodes for side in SIDES])))

    def _fold(self, side: Side, other: np.ndarray) -> "Fold":
        return Fold(self._modes[side], self._mean_gram(opposite(side), other))

    def random_start(self, rank: int, size: float) -> Factors:
        """Return smooth random factors whose model has an rms of about `size`."""
        random, scale = np.random.default_rng(0), np.float32(np.sqrt(size / 2) / rank**0.25)
        rows = (random.standard_normal((count, 2 * rank), np.float32) for count in self.shape)
        return Factors(*(scale * each.view(np.complex64) for each in rows))

    def _mean_gram(self, side: Side, rows: np.ndarray) -> np.ndarray:
        """Return the mean over the traces of `rowᴴ row`, for the interpolated rows of this factor."""
        basis, fold = self.bases[side], self._folds[side]
        # The table is far finer than the factor, so a few of its samples serve.
        every = slice(None, None, 4)
        shares = np.add.reduceat(fold, np.arange(basis.samples)[every], axis=1) / max(fold.sum(), 1e-30)
        by_node = np.ascontiguousarray(rows).view(np.float32).reshape(basis.nodes, basis.waves, -1)
        table = (basis.cosines[every] @ by_node) * np.sqrt(shares, dtype=np.float32)[..., None]
        table = table.reshape(-1, 2 * rows.shape[1]).view(np.complex64)
        return table.conj().T @ table


@dataclass(frozen=True)
class _Modes:
    """The sums of cosines that each offset node's traces see independently, and how strongly they see each."""

    vectors: np.ndarray
    strengths: np.ndarray

    @classmethod
    def of(cls, basis: Basis, fold: np.ndarray) -> "_Modes":
        strengths, vectors = np.linalg.eigh((basis.cosines.T * fold[:, None]) @ basis.cosines)
        return cls(vectors.astype(np.float32), np.maximum(strengths, 0).astype(np.float32))


class Fold(NamedTuple):
    """The weight of the data on one factor: by its `modes`, and by the `mean` Gram matrix of the other factor."""

    modes: _Modes
    mean: np.ndarray


@dataclass(frozen=True)
class FoldGram(Gram):
    """A Gram matrix whose inverse treats offset nodes as independent, and the other factor as alike at all traces."""

    fold: Fold
    exact = False

    def diagonal(self) -> np.ndarray:
        seen = np.einsum("nwm,nm->nw", self.fold.modes.vectors**2, self.fold.modes.strengths)
        return np.outer(seen, self.fold.mean.diagonal().real)

    def inverse(self, shift: float) -> Operator:
        powers, axes = np.linalg.eigh(self.fold.mean)
        vectors, strengths = self.fold.modes.vectors, self.fold.modes.strengths
        scale = np.repeat(1 / (strengths[..., None] * np.maximum(powers, 0) + np.float32(shift)), 2, axis=-1)

        def solve(rows: np.ndarray) -> np.ndarray:
            turned = (rows @ axes).view(np.float32).reshape(scale.shape)
            solved = vectors @ (vectors.swapaxes(1, 2) @ turned * scale)
            return solved.reshape(len(rows), scale.shape[-1]).view(np.complex64) @ axes.conj().T

        return solve
