"""What the trial came to, as the later tasks and the log read it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.log import SliceLog
from seispipe.methods.blend import Blend
from seispipe.methods.estimate.errors import ErrorModel
from seispipe.methods.noise.profile import NoiseProfile


class WeighedLogs(BaseModel):
    """The `slices` with the scores of the blend, and each predictor's share in it. They are the marker `weigh/0`."""

    slices: list[SliceLog] = []
    shares: dict[str, float] = {}
    ground_roll_below: float | None = None


@dataclass(frozen=True, eq=False)
class Weighing:
    """The `blend`, the level of each slice's misfit, and the new traces' `errors` if the trial could tell them.

    With `has_own_variance`, those go by the variances that the predictors give, and not by the distances alone.
    It `is_poor` if even the blend misses much of the held-out records.
    """

    blend: Blend
    levels: list[float]
    errors: ErrorModel | None = None
    has_own_variance: bool = False
    is_poor: bool = False

    def write(self, folder: Location) -> None:
        arrays = vars(self.blend) | (vars(self.errors) if self.errors else {})
        write_arrays(
            folder / "weighing.npz", levels=self.levels, own=self.has_own_variance, poor=self.is_poor, **arrays
        )

    @classmethod
    def read(cls, folder: Location) -> Self:
        arrays = dict(read_arrays(folder / "weighing.npz"))
        knots, shares, levels, own, poor = map(arrays.pop, ("knots", "shares", "levels", "own", "poor"))
        errors = ErrorModel(**arrays) if arrays else None
        return cls(Blend(knots, shares), levels.tolist(), errors, bool(own), bool(poor))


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
