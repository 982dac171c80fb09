"""The interface between a slice's shots and the matrix that is completed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from seispipe.geometry.matricization import Matricization, shot_from_factors
from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.shots import LiveShots
from seispipe.solvers.factors import SIDES, Factors, Side
from seispipe.solvers.lowrank.penalty import Roughness
from seispipe.solvers.sampling.base import Observed, Sampling
from seispipe.solvers.sampling.interpolated.grid import InterpolatedGrid
from seispipe.solvers.svd import Product

Matrix = TypeVar("Matrix", bound=Matricization)


class SearchHints(NamedTuple):
    """How the search for settings begins on one kind of survey."""

    # The first rank, over the square root of the matrix's smaller side.
    rank_factor: int
    curvature: float
    # How many times less energy a fit is expected to miss than the baseline.
    advantage: int
    # Small surveys hold out several sets in turn, until this many shots are scored.
    scored_shots: int
    # The sweeps after which a fit from scratch can be judged.
    cold_sweeps: int


@dataclass(frozen=True, eq=False)
class Layout(ABC, Generic[Matrix]):
    """Live shots, laid out in a matrix. The rest of `slices` is the same for every kind of survey.

    Arrays of shots have the shape of `shots.values`, and `stations` are rows of (sx, sy).
    """

    matrix: Matrix
    shots: LiveShots

    can_split: ClassVar[bool]
    has_coupling: ClassVar[bool]
    has_gaussian_prior: ClassVar[bool]
    # The most columns that the corrections add to the factors.
    correction_columns: ClassVar[int]
    hints: ClassVar[SearchHints]

    # What a solve takes, before any shot is read.

    @staticmethod
    @abstractmethod
    def affordable_rank(smaller_side: int) -> int:
        """Return the highest rank that is worth its time."""

    @staticmethod
    @abstractmethod
    def held_bytes(shape: tuple[int, int], entries: int, members: int) -> int:
        """Return what one member holds besides the factors, for a matrix of this shape with so many live entries."""

    @staticmethod
    @abstractmethod
    def sweep_products(shape: tuple[int, int], entries: int) -> int:
        """Return the multiplications with the data in one sweep, for each column of the factors."""

    # The sampling operator.

    @property
    def geometry(self) -> Geometry:
        return self.shots.geometry

    @property
    def order(self) -> tuple[Side, Side]:
        """The order in which the factors are solved for."""
        return SIDES

    @cached
    def sampling(self) -> Sampling:
        return self._sampling()

    @cached
    def reciprocal_sampling(self) -> Sampling:
        """The sampling in which each entry also stands for the trace with source and receiver swapped."""
        return self._reciprocal_sampling()

    @abstractmethod
    def _sampling(self) -> Sampling: ...

    @abstractmethod
    def _reciprocal_sampling(self) -> Sampling: ...

    def observed(self, reciprocity: bool = False) -> Observed:
        shots = self.shots
        dead = None if shots.dead is None else shots.dead.ravel()
        return Observed(self.reciprocal_sampling if reciprocity else self.sampling, shots.values.ravel(), dead)

    def observed_for_sweeps(self, reciprocity: bool) -> Observed:
        """Return the records in whichever form makes Algorithm 4 settle soonest."""
        return self.observed(reciprocity)

    def subset(self, keep: np.ndarray) -> Self:
        return replace(self, shots=self.shots.subset(keep))

    # The priors, and the start.

    @abstractmethod
    def roughness(self, curvature: float) -> dict[Side, Roughness]:
        """Return the differences that smoothing penalises, for each factor that has any."""

    def interpolated(self, length: float, reciprocity: bool) -> InterpolatedGrid:
        """Return the sampling under a Gaussian prior of this length, where the layout has one."""
        raise NotImplementedError

    @property
    def has_sparse_receivers(self) -> bool:
        """Smoothing compares neighbouring sources at equal offset, which such receivers hardly offer."""
        return False

    @property
    def has_hole(self) -> bool:
        """Whether a patch of receivers inside the survey recorded nothing. No held-out shot can show such a gap."""
        return False

    @abstractmethod
    def gains(self, along_x: np.ndarray, along_y: np.ndarray) -> Factors:
        """Return a gain for each row and each column, from one for each x offset and each y offset."""

    @abstractmethod
    def gain_exponent(self, balancing: float) -> float:
        """Return the power of the amplitude along one axis that gives its gain."""

    @abstractmethod
    def stack_factors(self, stack: np.ndarray, rank: int) -> Factors:
        """Return factors of at most this rank for the survey in which every shot is the stack."""

    @abstractmethod
    def start(self, guess: Factors, residual: np.ndarray, rank: int) -> Factors:
        """Return the leading factors of the records, with the gaps filled from a `guess` that misses them by
        `residual`.
        """

    # Shots from the factors.

    @abstractmethod
    def model(self, factors: Factors, stations: np.ndarray) -> np.ndarray:
        """Return the shots that `L Rᴴ` gives at these stations."""

    def write_model(self, factors: Factors, out: np.ndarray) -> None:
        """Every shot's channels into `out`, which spans all sources and receivers."""
        for sx, sy in np.ndindex(*self.geometry.source_shape):
            out[self.geometry.window(sx, sy)] = shot_from_factors(self.matrix, *factors, sx, sy)

    def adjusted(
        self, predicted: np.ndarray, stations: np.ndarray, factors: Factors, choice: Choice, rejected: np.ndarray
    ) -> np.ndarray:
        """Return the shots `predicted` at `stations`, with any corrections that only this kind of survey has."""
        return predicted

    @abstractmethod
    def correction(self, factors: Factors, choice: Choice, w: np.ndarray, rejected: np.ndarray) -> Product:
        """Return products with the matrix of all that `choice` adds to the missing shots: its blend, and `adjusted`.

        `w` holds the records, with the model where they are dead or rejected.
        """
