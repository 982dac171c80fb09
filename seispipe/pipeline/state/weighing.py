"""What the trial came to, as the later tasks and the log read it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.log import SliceLog
from seispipe.methods.blends import Blends
from seispipe.methods.estimate.by_kind import ErrorModels
from seispipe.methods.kinds import Kind, Novelty
from seispipe.methods.noise.profile import NoiseProfile


class WeighedLogs(BaseModel):
    """The `slices` with the scores of the blend, and each predictor's share in it. They are the marker `weigh/0`."""

    slices: list[SliceLog] = []
    shares: dict[str, float] = {}
    ground_roll_below: float | None = None


@dataclass(frozen=True, eq=False)
class Weighing:
    """The `blends`, the level of each slice's misfit, and the new traces' `errors` if the trial could tell them.

    With `has_own_variance`, those go by the variances that the predictors give, and not by the distances alone.
    It `is_poor` if even the blend misses much of the held-out records.
    """

    blends: Blends
    levels: list[float]
    errors: ErrorModels | None = None
    has_own_variance: bool = False
    is_poor: bool = False

    def uncertainty(self, variances: np.ndarray, spread: np.ndarray, novelty: Novelty) -> np.ndarray:
        """Return what the predictors tell of each trace's error: their own variances, or else how far they disagree."""
        has_trial = np.isin(novelty.kinds, [kind for kind in self.blends.by_kind if kind != Kind.SHOT])
        return np.where(self.has_own_variance & ~has_trial, variances, spread)

    def write(self, folder: Location) -> None:
        facts = {"levels": self.levels, "own": self.has_own_variance, "poor": self.is_poor}
        write_arrays(folder / "weighing.npz", **facts, **self.blends.arrays())
        write_arrays(folder / "errors.npz", **self.errors.arrays() if self.errors else {})

    @classmethod
    def read(cls, folder: Location) -> Self:
        arrays, of_errors = read_arrays(folder / "weighing.npz"), read_arrays(folder / "errors.npz")
        errors = ErrorModels.from_arrays(of_errors) if of_errors else None
        return cls(
            Blends.from_arrays(arrays), arrays["levels"].tolist(), errors, bool(arrays["own"]), bool(arrays["poor"])
        )


@dataclass(frozen=True, eq=False)
class Assessment:
    """The records' noise, if held-out traces could tell it. `shares` are as `signal_shares` gives them."""

    profile: NoiseProfile | None = None
    shares: np.ndarray | None = None

    def write(self, file: Location) -> None:
        write_arrays(file, **{"shares": self.shares} | vars(self.profile) if self.profile else {})

    @classmethod
    def read(cls, file: Location) -> Self:
        arrays = dict(read_arrays(file))
        return cls(shares=arrays.pop("shares"), profile=NoiseProfile(**arrays)) if arrays else cls()
