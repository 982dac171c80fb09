"""A 2D line: rows are midpoints and columns are offsets, so a shot is a diagonal."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from seispipe.geometry.matricization import MidpointOffset
from seispipe.geometry.offsets import reciprocals
from seispipe.methods.slices.blend import baseline_part, blended
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.layouts.base import Layout, SearchHints
from seispipe.methods.slices.layouts.coupling import couple
from seispipe.methods.slices.layouts.priors import roughness_matrix
from seispipe.solvers.factors import Factors, Side
from seispipe.solvers.lowrank.penalty import Roughness
from seispipe.solvers.sampling.entries import EntrySampling
from seispipe.solvers.sampling.reciprocal import ReciprocalEntries
from seispipe.solvers.svd import Product, correct


class LineLayout(Layout[MidpointOffset]):
    # A line's slice is far too small to gain from a split.
    can_split = False
    has_coupling = True
    has_gaussian_prior = False
    correction_columns = 400
    # A line's shots are small, so more are scored, and its fit settles more slowly.
    hints = SearchHints(rank_factor=3, curvature=0.0, advantage=2, scored_shots=48, cold_sweeps=8)

    @staticmethod
    def affordable_rank(smaller_side: int) -> int:
        return smaller_side

    @staticmethod
    def held_bytes(shape: tuple[int, int], entries: int, members: int) -> int:
        """Return the entries with their indices, and four dense matrices of complex64."""
        return 100 * entries + 4 * 8 * shape[0] * shape[1]

    @staticmethod
    def sweep_products(shape: tuple[int, int], entries: int) -> int:
        return 19 * shape[0] * shape[1]

    def _sampling(self) -> EntrySampling:
        rows, columns = self._cells(self.shots.own_stations)
        present = None if self.shots.dead is None else ~self.shots.dead.ravel()
        return EntrySampling(self.matrix.shape, rows.ravel(), columns.ravel(), present)

    def _reciprocal_sampling(self) -> ReciprocalEntries:
        axis = self.matrix.axis
        image = reciprocals(axis).reshape(-1, axis.width)[self.shots.own_stations.sum(axis=1)].ravel()
        rows, columns = (np.where(image >= 0, cell.ravel()[image], -1) for cell in self.matrix.cells)
        return ReciprocalEntries(self._sampling(), (rows, columns))

    def roughness(self, curvature: float) -> dict[Side, Roughness]:
        normal = _along_midpoints(self.matrix.shape[0], curvature)
        return {"left": Roughness(normal, self.sampling.shares["left"], self.sampling.team, banded=True)}

    def gains(self, along_x: np.ndarray, along_y: np.ndarray) -> Factors:
        return Factors(np.ones((self.matrix.shape[0], 1), np.float32), np.outer(along_x, along_y).reshape(-1, 1))

    def gain_exponent(self, balancing: float) -> float:
        return balancing

    def stack_factors(self, stack: np.ndarray, rank: int) -> Factors:
        return Factors(np.ones((self.matrix.shape[0], 1), np.complex64), stack.reshape(-1, 1).conj())

    def start(self, guess: Factors, residual: np.ndarray, rank: int) -> Factors:
        """Start from the baseline in the missing shots, whose blank diagonals would pass for signal."""
        shots, missing = self.shots, self.shots.missing
        error = np.concatenate([residual, baseline_part(shots, residual, missing)[0].ravel()])
        product = self._product(np.concatenate([shots.own_stations, missing]), error)
        return correct(guess, product, rank, self.order, passes=2)

    def model(self, factors: Factors, stations: np.ndarray) -> np.ndarray:
        whole = factors.left @ factors.right.conj().T
        return whole[self._cells(stations)].reshape(len(stations), *self.shots.values.shape[1:])

    def adjusted(
        self, predicted: np.ndarray, stations: np.ndarray, factors: Factors, choice: Choice, rejected: np.ndarray
    ) -> np.ndarray:
        return couple(self, predicted, stations, factors, choice, rejected)

    def correction(self, factors: Factors, choice: Choice, w: np.ndarray, rejected: np.ndarray) -> Product:
        missing = self.shots.missing
        model = self.model(factors, missing)
        predicted = blended(model, *baseline_part(self.shots, w, missing), choice.blend)
        return self._product(missing, self.adjusted(predicted, missing, factors, choice, rejected) - model)

    def _cells(self, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the column of each channel of these shots. One of a station's two indices is always 0."""
        rows, columns = (cell[stations.sum(axis=1)] for cell in self.matrix.cells)
        return rows, columns

    def _product(self, stations: np.ndarray, values: np.ndarray) -> Product:
        """Return products with the matrix that holds these shots, and zero elsewhere."""
        matrix = np.zeros(self.matrix.shape, np.complex64)
        matrix[self._cells(stations)] = values.reshape(-1, self.matrix.axis.width)
        return lambda side, other: (matrix if side == "left" else matrix.conj().T) @ other


@lru_cache(maxsize=8)
def _along_midpoints(count: int, curvature: float) -> sparse.csr_array:
    return roughness_matrix(sparse.eye_array(count, k=1, format="csr"), curvature)
