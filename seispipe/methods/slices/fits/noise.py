"""`sigma: auto` for the misfits that need a budget: ψ of the noise that a first fit lays bare."""

import numpy as np

from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.problem import Problem
from seispipe.solvers.projections import measure
from seispipe.solvers.team import Team

SWEEPS = 5


def estimate_sigma(problem: Problem, choice: Choice, ball: str) -> float:
    """Return the outliers' summed size for `l1`, and the random noise's norm for `l2` or its RMS for `linf`."""
    shots = problem.shots
    outliers = problem.outliers() if ball == "l1" else None
    factors = problem.fit(choice, outliers, SWEEPS).factors
    residual = problem.layout.observed().residual(factors, problem.w)
    if outliers:
        return measure(residual[outliers.rejected], "l1", shots.team)
    energy, _, count = random_energy(residual.reshape(shots.values.shape), shots.team)
    return float(np.sqrt(energy if ball == "l2" else energy / max(count, 1)))


def random_energy(residual: np.ndarray, team: Team) -> tuple[float, float, float]:
    """Return the residual's energy that neighbouring channels do not share, its whole energy, and its live entries."""
    tally = np.zeros(4, complex)
    for shot in residual:
        tally += (
            np.vdot(shot, shot),
            np.vdot(shot[1:], shot[:-1]),
            np.vdot(shot[:, 1:], shot[:, :-1]),
            np.count_nonzero(shot),
        )
    total, along_y, along_x, count = np.abs(team.sum(tally))
    return float(total - max(along_x, along_y)), float(total), float(count)
