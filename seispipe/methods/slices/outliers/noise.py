"""`sigma: auto` for the misfits that need a budget: ψ of the noise that a first fit lays bare."""

import numpy as np

from seispipe.methods.slices.outliers.detection import Outliers
from seispipe.methods.slices.problem import Choice, Problem
from seispipe.solvers.projections import measure

SWEEPS = 5


def estimate_sigma(problem: Problem, choice: Choice, ball: str) -> float:
    """For `l1`, the summed size of the outliers. For `l2` and `linf`, the norm and the RMS of the random noise."""
    gathered = problem.gathered
    outliers = Outliers(problem.rings, problem.amplitude) if ball == "l1" else None
    factors = problem.fit(choice, outliers, SWEEPS).factors
    residual = gathered.records().residual(factors, problem.repaired)
    if outliers:
        return measure(residual[outliers.rejected], "l1", gathered.team)
    energy, _, count = random_energy(problem, residual.reshape(gathered.values.shape))
    return float(np.sqrt(energy if ball == "l2" else energy / max(count, 1)))


def random_energy(problem: Problem, residual: np.ndarray) -> tuple[float, float, float]:
    """The residual's energy that neighbouring channels do not share, its whole energy, and its live entries."""
    tally = np.zeros(4, complex)
    for shot in residual:
        tally += (
            np.vdot(shot, shot),
            np.vdot(shot[1:], shot[:-1]),
            np.vdot(shot[:, 1:], shot[:, :-1]),
            np.count_nonzero(shot),
        )
    total, along_y, along_x, count = np.abs(problem.gathered.team.sum(tally))
    return float(total - max(along_x, along_y)), float(total), float(count)
