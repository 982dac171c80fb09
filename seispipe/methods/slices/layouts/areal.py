"""An areal survey: rows are (source x, channel x) and columns (source y, channel y), so a shot is one block."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import ndimage, sparse

from seispipe.geometry.matricization import Areal, offset_bins
from seispipe.geometry.offsets import next_shot, reciprocals
from seispipe.geometry.spreads import Axis
from seispipe.methods.slices.blend import baseline_part
from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.layouts.base import Layout, SearchHints
from seispipe.methods.slices.layouts.priors import roughness_matrix
from seispipe.solvers.factors import SIDES, Factors, Side
from seispipe.solvers.lowrank.penalty import Roughness
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.sampling.blocks import Blocks
from seispipe.solvers.sampling.dead import WithoutDead
from seispipe.solvers.sampling.interpolated.basis import Basis, Places
from seispipe.solvers.sampling.interpolated.grid import InterpolatedGrid
from seispipe.solvers.sampling.reciprocal import ReciprocalBlocks
from seispipe.solvers.svd import Product, correct, random_basis, sampled_product, subspace_iteration

# From this share of dead traces on, the normal equations leave them out.
MANY_DEAD = 0.12
# Receivers are sparse from this many source spacings apart, and a hole is at least this many receivers wide.
SPARSE, HOLE = 1.9, 3
# Missing shots are predicted this many entries at a time, and kept between passes if they are no more in all.
ENTRIES_AT_ONCE = 1 << 22
# b and W in complex64, and a byte each for the rings, the dead traces, and the outliers of the screening and the fit.
BYTES_AN_ENTRY = 2 * 8 + 4


class ArealLayout(Layout[Areal]):
    can_split = True
    has_coupling = False
    has_gaussian_prior = True
    correction_columns = 160
    # An areal fit pools more shots than a line's, and beats the baseline by more.
    hints = SearchHints(rank_factor=2, curvature=0.6, advantage=6, scored_shots=15, cold_sweeps=4)

    @staticmethod
    def affordable_rank(smaller_side: int) -> int:
        """Return the rank above which the k × k work outweighs the products with the records."""
        return max(48, 2 * int(np.sqrt(smaller_side)))

    @staticmethod
    def held_bytes(shape: tuple[int, int], entries: int, members: int) -> int:
        return int(entries * BYTES_AN_ENTRY / members)

    @staticmethod
    def sweep_products(shape: tuple[int, int], entries: int) -> int:
        return 3 * entries

    @property
    def order(self) -> tuple[Side, Side]:
        return ("right", "left") if self.shots.y_leads else SIDES

    def _sampling(self) -> Blocks:
        shots = self.shots
        return Blocks(shots.live, self.geometry.shot_shape, shots.own_stations, shots.lines, shots.team)

    def _reciprocal_sampling(self) -> ReciprocalBlocks:
        images: dict[Side, np.ndarray] = {"left": reciprocals(self.geometry.x), "right": reciprocals(self.geometry.y)}
        return ReciprocalBlocks(self._sampling(), images)

    def observed_for_sweeps(self, reciprocity: bool) -> Observed:
        shots, observed = self.shots, self.observed(reciprocity)
        if shots.dead_share < MANY_DEAD and not self.has_hole:
            return observed
        assert isinstance(observed.sampling, Blocks | ReciprocalBlocks)
        dead = np.zeros(shots.values.shape, bool) if shots.dead is None else shots.dead
        return replace(observed, sampling=WithoutDead(observed.sampling, dead, shots.dead_share))

    def roughness(self, curvature: float) -> dict[Side, Roughness]:
        shares, team = self.sampling.shares, self.sampling.team
        axes = zip(SIDES, (self.geometry.x, self.geometry.y), strict=True)
        return {side: Roughness(_along_sources(axis, curvature), shares[side], team) for side, axis in axes}

    def interpolated(self, length: float, reciprocity: bool) -> InterpolatedGrid:
        axes = dict(zip(SIDES, (self.geometry.x, self.geometry.y), strict=True))
        midpoints = {side: (axis.sources[:, None] + axis.offsets / 2).ravel() for side, axis in axes.items()}
        bases = {
            side: Basis.spanning(midpoints[side], axis.offsets, length, min(axis.source_spacing, axis.receiver_spacing))
            for side, axis in axes.items()
        }
        images: list[Places] = [
            {side: bases[side].taps(midpoints[side], sign * axis.offsets.ravel()) for side, axis in axes.items()}
            for sign in ((1, -1) if reciprocity else (1,))
        ]
        live, (height, width) = self.shots.live, self.geometry.shot_shape
        counts = np.repeat(live.sum(axis=1), height) * width, np.repeat(live.sum(axis=0), width) * height
        plain = self.observed_for_sweeps(reciprocity=False).sampling
        return InterpolatedGrid(plain, bases, images, dict(zip(SIDES, counts, strict=True)))

    @property
    def has_sparse_receivers(self) -> bool:
        axes = self.geometry.x, self.geometry.y
        return any(axis.receiver_spacing > SPARSE * axis.source_spacing for axis in axes)

    @cached
    def has_hole(self) -> bool:  # type: ignore[override]
        shots, x, y = self.shots, self.geometry.x, self.geometry.y
        if not shots.dead_share:
            return False
        heard = np.zeros((len(x.receivers), len(y.receivers)), int)
        for index, (sx, sy) in enumerate(shots.own_stations.tolist()):
            heard[x.window(sx), y.window(sy)] += 1 if shots.dead is None else ~shots.dead[index].T
        is_heard = shots.team.sum(heard) > 0
        enclosed = ndimage.binary_fill_holes(is_heard) & ~is_heard
        return bool(ndimage.binary_erosion(enclosed, np.ones((HOLE, HOLE))).any())

    def gains(self, along_x: np.ndarray, along_y: np.ndarray) -> Factors:
        x, y = (offset_bins(axis)[0].reshape(-1, 1) for axis in (self.geometry.x, self.geometry.y))
        return Factors(along_x[x], along_y[y])

    def gain_exponent(self, balancing: float) -> float:
        return balancing / 2  # x and y each take half

    def stack_factors(self, stack: np.ndarray, rank: int) -> Factors:
        def product(side: Side, other: np.ndarray) -> np.ndarray:
            return (stack.T if side == "left" else stack.conj()) @ other

        basis = random_basis(stack.shape[self.order[1] == "left"], min(rank, *stack.shape), stack.dtype)
        left, right = subspace_iteration(product, basis, self.order, passes=1)
        return Factors(left[offset_bins(self.geometry.x)[0].ravel()], right[offset_bins(self.geometry.y)[0].ravel()])

    def start(self, guess: Factors, residual: np.ndarray, rank: int) -> Factors:
        return correct(guess, sampled_product(self.sampling, residual), rank, self.order, passes=1)

    def model(self, factors: Factors, stations: np.ndarray) -> np.ndarray:
        return self.blocks_at(stations).sample(factors).reshape(len(stations), *self.shots.values.shape[1:])

    def blocks_at(self, stations: np.ndarray) -> Blocks:
        return Blocks(self.shots.live, self.geometry.shot_shape, stations)

    def write_model(self, factors: Factors, out: np.ndarray) -> None:
        x, y = self.geometry.x, self.geometry.y
        if y.start.any():
            super().write_model(factors, out)
            return
        # With a spread that is fixed in y, a whole source line is one product.
        across = factors.right.conj().reshape(-1, y.width, factors.rank).swapaxes(1, 2)
        for sx, line in enumerate(out):
            np.matmul(factors.left[self.matrix.rows(sx, 0)], across, out=line[:, x.window(sx), y.window(0)])

    def correction(self, factors: Factors, choice: Choice, w: np.ndarray, rejected: np.ndarray) -> Product:
        return _Blend(self, factors, choice.blend, w)


@lru_cache(maxsize=8)
def _along_sources(axis: Axis, curvature: float) -> sparse.csr_array:
    return roughness_matrix(next_shot(axis), curvature)


class _Blend:
    """Each member adds what its own shots give to the baseline, so no record travels."""

    def __init__(self, layout: ArealLayout, factors: Factors, blend: float, w: np.ndarray) -> None:
        self.layout, self.factors, self.blend, self.w = layout, factors, blend, w
        missing = layout.shots.missing
        size = max(1, ENTRIES_AT_ONCE // int(np.prod(layout.geometry.shot_shape)))
        self.batches = [missing[start : start + size] for start in range(0, len(missing), size)]
        self.kept = list(self._differences()) if len(self.batches) == 1 else None

    def _differences(self) -> Iterator[tuple[Blocks, np.ndarray]]:
        shots = self.layout.shots
        lines = shots.lines[shots.team.member]
        for stations in self.batches:
            difference, covered = baseline_part(shots, self.w, stations)
            mine = (stations[:, 0] >= lines.start) & (stations[:, 0] < lines.stop)
            difference[mine] -= self.layout.model(self.factors, stations[mine]) * covered[mine]
            yield self.layout.blocks_at(stations), difference.ravel()

    def __call__(self, side: Side, other: np.ndarray) -> np.ndarray:
        parts = (blocks.own_product(side, values, other) for blocks, values in self.kept or self._differences())
        return self.blend * self.layout.shots.team.sum(sum(parts))
