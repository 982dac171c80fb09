"""What goes into the solve of one frequency slice, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.geometry.spreads import Geometry
from seispipe.methods.scores import Score
from seispipe.settings import Settings
from seispipe.solvers.factors import Factors
from seispipe.solvers.results import Step


@dataclass(frozen=True)
class Slice:
    """One frequency of a grid's `live` shots.

    `read(lines)` returns those with `sx` in `lines`, in the order of `np.argwhere(live)`, as complex64 of shape
    (shots, *geometry.shot_shape), with NaN for a dead trace.
    Each member of a team calls `read` once, for its own lines, and lets go of the array.
    """

    geometry: Geometry
    live: np.ndarray
    read: Callable[[range], np.ndarray]


@dataclass(frozen=True)
class Trial:
    """The fit without the held-out shots. `guesses` are its entries at the scored traces, of whose records the fit
    on all shots has `rejected` some."""

    score: Score
    factors: Factors
    guesses: np.ndarray
    rejected: np.ndarray


class Previous(NamedTuple):
    """What weighting takes from the slice one frequency lower. A trial uses the trial's factors, since the others
    have seen the held-out shots."""

    factors: Factors
    trial_factors: Factors | None


@dataclass(frozen=True)
class Solution:
    """A fitted slice.

    `rejected` marks the outliers among the entries that `Slice.read` gave this member, in the same shape.
    `level` is that of the misfit's last projection. `settings` are those that would repeat the fit, for the user.
    `trial` is None where there are too few live shots to hold any out.
    """

    factors: Factors
    rejected: np.ndarray
    level: float
    settings: Settings
    converged: bool
    history: tuple[Step, ...]
    trial: Trial | None = None

    def as_previous(self) -> Previous:
        return Previous(self.factors, self.trial.factors if self.trial else None)
