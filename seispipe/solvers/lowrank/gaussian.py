"""Algorithm 4 on factors that are functions of position, whose plain norm is a Gaussian prior."""

import numpy as np

from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.bcd import STEADY, Pace, bcd
from seispipe.solvers.lowrank.misfits import Misfit
from seispipe.solvers.lowrank.penalty import Prior
from seispipe.solvers.results import LowRankResult
from seispipe.solvers.sampling.base import Observed
from seispipe.solvers.sampling.interpolated.base import Interpolated

# Continuation starts here. From a lighter damping, sparse stations are fitted by their aliases.
FIRST_DAMPING = 0.1
# The rms of the random start, beside that of the records.
START = 0.01
CG_STEPS = 3
# For a few sweeps whose solves stop short of their minima.
BRISK = Pace(relaxation=1.65, continuation=3.5)


def gaussian_bcd(
    observed: Observed,
    start: Factors | int,
    *,
    damping: float,
    rms: float,
    misfit: Misfit,
    sweeps: int,
    steps: int = CG_STEPS,
    pace: Pace = STEADY,
    out: np.ndarray | None = None,
) -> LowRankResult:
    """Run `bcd` from the factors `start`, or from random ones of that rank with continuation. `damping` is relative to
    the `rms` of the sound records and to their fold, so that it means the same in any survey."""
    sampling = observed.sampling
    assert isinstance(sampling, Interpolated)
    unit, first_damping = rms * sampling.fold_of_a_node, 0.0
    if isinstance(start, int):
        start, first_damping = sampling.random_start(start, START * rms), FIRST_DAMPING
    return bcd(
        observed,
        start,
        damping=damping * unit,
        first_damping=first_damping * unit,
        misfit=misfit,
        prior=Prior(steps=steps),
        sweeps=sweeps,
        tolerance=None,
        pace=pace,
        out=out,
    )
