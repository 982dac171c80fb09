"""Projections onto the balls `ψ(z) ≤ σ` (Baraldi, Kumar and Aravkin, Table I), by modulus and keeping phase.

Each projection acts entry by entry once a single number, its level, is known. Only that number needs the
whole vector, so a vector that is spread over a team is projected without moving it.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from seispipe.solvers.team import ALONE, Team

Ball = Literal["l0", "l1", "l2", "linf"]

# Temporaries of this many entries stay in cache, and never add up to a copy of the data.
CHUNK = 1 << 16
_BINS = 1 << 16


def chunks(size: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, size, CHUNK))


def project(z: np.ndarray, ball: Ball, sigma: float) -> np.ndarray:
    """Return the point nearest `z` with `ψ ≤ sigma`. For `l0`, entries that tie for the last place are left out."""
    return project_at(z, ball, find_level(z.ravel(), ball, sigma))


def measure(z: np.ndarray, ball: Ball, team: Team = ALONE) -> float:
    """Return ψ(z), over the whole team."""
    z = z.ravel()
    if ball == "l2":
        return float(np.sqrt(team.sum(sum(float(np.vdot(z[at], z[at]).real) for at in chunks(z.size)))))
    if ball == "l0":
        return float(team.sum(np.count_nonzero(z)))
    moduli = (np.abs(z[at]) for at in chunks(z.size))
    if ball == "l1":
        return float(team.sum(sum(float(part.sum()) for part in moduli)))
    return max(team.collect(max((float(part.max()) for part in moduli), default=0.0)))


def student_misfit(z: np.ndarray, scale: float, team: Team) -> float:
    """Return `Σ log(1 + |z|² / scale²)` of the team's flat vector."""
    ratios = (np.abs(z[at]) / scale for at in chunks(z.size))
    return float(team.sum(sum(float(np.log1p(np.square(ratio, dtype=float)).sum()) for ratio in ratios)))


def project_at(z: np.ndarray, ball: Ball, level: float) -> np.ndarray:
    """Project `z` at a given level: a threshold for `l0` and `l1`, a scale for `l2`, a clip for `linf`."""
    if ball == "l2":
        return z * level
    modulus = np.abs(z)
    if ball == "l0":
        return z * (modulus > level)
    kept = np.maximum(modulus - level, 0) if ball == "l1" else np.minimum(modulus, level)
    return z * (kept / np.maximum(modulus, np.finfo(modulus.dtype).tiny))


def find_level(z: np.ndarray, ball: Ball, sigma: float, team: Team = ALONE) -> float:
    """Return the level at which `project_at` projects the team's flat vector `z` onto the ball of radius `sigma`."""
    if ball == "linf":
        return float(sigma)
    if ball == "l2":
        norm = measure(z, "l2", team)
        return float(sigma) / norm if norm > sigma else 1.0
    if sigma <= 0:
        return np.inf
    return _l0_level(z, int(sigma), team) if ball == "l0" else _l1_level(z, float(sigma), team)


def _l0_level(z: np.ndarray, count: int, team: Team) -> float:
    """Return the modulus that `count` entries exceed: a histogram finds its bin, and only that bin is sorted."""
    floor = _l0_lower_bound(z, count, team)
    above = np.concatenate([np.empty(0), *(m[m > floor] for m in (np.abs(z[at]) for at in chunks(z.size)))])
    from_top = np.cumsum(team.sum(np.bincount(_bin(above), minlength=_BINS))[::-1]) if team.size > 1 else None
    if from_top is not None and from_top[-1] > count:
        place = int(np.searchsorted(from_top, count, side="right"))
        count -= int(from_top[place - 1]) if place else 0
        above = above[_bin(above) == _BINS - 1 - place]
    above = team.join(above)
    return float(np.partition(above, -count - 1)[-count - 1]) if above.size > count else floor


def _l0_lower_bound(z: np.ndarray, count: int, team: Team) -> float:
    """Return a lower bound on the ℓ0 level, which spares sorting the rest: any subset's own level is one."""
    stride = int(np.sqrt(z.size / (count + 1)))
    own = float(np.partition(np.abs(z[::stride]), -count - 1)[-count - 1]) if stride >= 2 else 0.0
    return float(max(team.collect(own)))


def _bin(moduli: np.ndarray) -> np.ndarray:
    # Positive floats sort as their bits do.
    return moduli.astype(np.float32).view(np.int32) >> 15


def _l1_level(z: np.ndarray, sigma: float, team: Team) -> float:
    """Solve the piecewise linear `Σ max(|z| − level, 0) = sigma` by Newton's method (Michelot's iteration)."""
    level, active = 0.0, -1
    moduli = [np.abs(z[at]) for at in chunks(z.size)] if z.size <= 256 * CHUNK else None
    while True:
        tally = np.zeros(2)
        for part in moduli if moduli is not None else (np.abs(z[at]) for at in chunks(z.size)):
            over = np.maximum(part - level, 0)
            tally += np.count_nonzero(over), over.sum(dtype=np.float64)
        count, excess = team.sum(tally)
        if excess <= sigma or count == active:
            return level
        level, active = level + float((excess - sigma) / count), count


def typical_size(values: np.ndarray, team: Team) -> float:
    """Return the nonzero moduli's geometric mean: nearly as robust as the median, and a plain sum over a team."""
    tally = np.zeros(2)
    for at in chunks(values.size):
        modulus = np.abs(values[at])
        modulus = modulus[modulus > 0]
        tally += modulus.size, np.log(modulus).sum(dtype=float)
    count, total = team.sum(tally)
    return float(np.exp(total / count)) if count else 1.0
