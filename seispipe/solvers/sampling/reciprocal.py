"""Samplings of a matrix with a symmetry, in which an entry also stands for its reciprocal, here called its image."""

from dataclasses import dataclass

import numpy as np

from seispipe.solvers.factors import SIDES, Factors, Side, opposite
from seispipe.solvers.sampling.base import Gram, Operator, Wrapped
from seispipe.solvers.sampling.blocks import Blocks, SharedGram
from seispipe.solvers.sampling.entries import EntrySampling


class ReciprocalEntries(Wrapped):
    """Entries that also count at their `images` (row and column, or -1), where nothing was observed there."""

    def __init__(self, plain: EntrySampling, images: tuple[np.ndarray, np.ndarray]) -> None:
        super().__init__(plain)
        width = plain.shape[1]
        own = np.arange(plain.size) if plain.present is None else np.flatnonzero(plain.present)
        swapped = own[images[0][own] >= 0]
        cells = np.concatenate([plain.rows[own] * width + plain.columns[own], (images[0] * width + images[1])[swapped]])
        cells, first = np.unique(cells, return_index=True)
        self.origins = np.concatenate([own, swapped])[first]
        self.both = EntrySampling(plain.shape, cells // width, cells % width)

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self.both.product(side, values[self.origins], other)

    def gram(self, side: Side, other: np.ndarray) -> Gram:
        return self.both.gram(side, other)


class ReciprocalBlocks(Wrapped):
    """Blocks whose entry `(i, j)` has its image at `(images["left"][i], images["right"][j])`, if neither is -1.

    The images of a block are scattered over the matrix, but form a block again in the factors' rows at the images.
    """

    def __init__(self, plain: Blocks, images: dict[Side, np.ndarray]) -> None:
        super().__init__(plain)
        self.blocks, self.whole_images = plain, images
        by_line = {side: images[side].reshape(count, -1) for side, count in zip(SIDES, plain.live.shape, strict=True)}
        within = {side: np.flatnonzero((by_line[side] >= 0).any(axis=0)) for side in SIDES}
        self.images = {side: by_line[side][:, within[side]] for side in SIDES}
        self.within = (within["right"][:, None] * plain.block_shape[0] + within["left"]).ravel()
        shape = len(within["left"]), len(within["right"])
        self.small = Blocks(plain.live, shape, plain.held, plain.lines["left"], plain.team)
        self.own_images = {side: self._own_images(side) for side in SIDES}

    def part(self, blocks: slice) -> "ReciprocalBlocks":
        return ReciprocalBlocks(self.blocks.part(blocks), self.whole_images)

    def product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self.team.sum_shares(self.own_product(side, values, other), self.shares[side])

    def own_product(self, side: Side, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        part = self.small.own_product(side, WithImages(values, self.within, self.blocks), self._swap_other(side, other))
        return self._add_images(side, self.blocks.own_product(side, values, other), part)

    def own_normal(self, side: Side, factors: Factors, mask: np.ndarray) -> np.ndarray:
        swapped = Factors(self._swap_other("right", factors.left), self._swap_other("left", factors.right))
        part = self.small.own_normal(side, swapped, WithImages(mask, self.within, self.blocks)[0 : self.small.size])
        return self._add_images(side, self.blocks.own_normal(side, factors, mask), part)

    def _add_images(self, side: Side, whole: np.ndarray, part: np.ndarray) -> np.ndarray:
        images = self.images[side].ravel()
        whole[images[images >= 0]] += part[images >= 0]
        return whole

    def gram(self, side: Side, other: np.ndarray) -> Gram:
        swapped = self.small.line_grams(side, self._swap_other(side, other), slice(None))
        return TwoGrams(self.blocks.gram(side, other), swapped, self.own_images[side])

    def _swap_other(self, side: Side, other: np.ndarray) -> np.ndarray:
        images = self.images[opposite(side)].ravel()
        swapped = other[images]
        swapped[images < 0] = 0
        return swapped

    def _own_images(self, side: Side) -> np.ndarray:
        """Return, for each line, the images among this member's rows, padded with -1."""
        share, images = self.share(side), self.images[side]
        own = np.where((images >= share.start) & (images < share.stop), images - share.start, -1)
        return -np.sort(-own, axis=1)[:, : (own >= 0).sum(axis=1).max()]


@dataclass(frozen=True)
class WithImages:
    """The values at `within` of each block, picked a few blocks at a time, so that no copy of them all is made."""

    values: np.ndarray
    within: np.ndarray
    blocks: Blocks

    def __getitem__(self, at: slice) -> np.ndarray:
        by_block = self.values.reshape(-1, self.blocks.block_shape[0] * self.blocks.block_shape[1])
        return np.take(by_block[at.start // len(self.within) : at.stop // len(self.within)], self.within, 1).ravel()


@dataclass(frozen=True)
class TwoGrams(Gram):
    plain: SharedGram
    swapped: np.ndarray
    images: np.ndarray
    exact = False

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        result = self.plain(rows)
        real = self.images >= 0
        result[self.images[real]] += (rows[self.images] @ self.swapped)[real]
        return result

    def diagonal(self) -> np.ndarray:
        return self.plain.diagonal()

    def inverse(self, shift: float) -> Operator:
        """Return a preconditioner that gives each row the images' mean Gram matrix, so a line keeps one inverse."""
        counts = (self.images >= 0).sum(axis=1).astype(self.swapped.real.dtype)
        mean = np.tensordot(counts / max(counts.sum(), 1), self.swapped, 1)
        return SharedGram(self.plain.matrices + mean / 2).inverse(shift)
