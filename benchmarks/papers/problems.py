"""The papers' small experiments, drawn afresh. The tests use them too."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse


class SpikeTrain(NamedTuple):
    A: np.ndarray
    x: np.ndarray
    noise: np.ndarray

    @property
    def b(self) -> np.ndarray:
        return self.A @ self.x + self.noise

    def sigma(self, misfit: str) -> float:
        """The true misfit, and for `l0` the count of the outliers."""
        if misfit == "l0":
            return float(np.count_nonzero(np.abs(self.noise) > 0.5))
        return float(np.linalg.norm(self.noise, {"l1": 1, "l2": 2, "linf": np.inf}[misfit]))


def spike_train(seed: int, outliers: int = 12) -> SpikeTrain:
    """120 × 512 with orthonormal rows, 20 spikes of ±1, noise of 1e-3, and outliers of size 1 to 3."""
    rng = np.random.default_rng(seed)
    A = np.linalg.qr(rng.standard_normal((512, 120)))[0].T
    x = np.zeros(512)
    x[rng.choice(512, 20, replace=False)] = rng.choice([-1, 1], 20)
    noise = 1e-3 * rng.standard_normal(120)
    noise[rng.choice(120, outliers, replace=False)] += rng.choice([-1, 1], outliers) * rng.uniform(1, 3, outliers)
    return SpikeTrain(A, x, noise)


def linear_program(A: np.ndarray, b: np.ndarray, sigma: float, misfit: str = "l1") -> np.ndarray:
    """The `x` of least ℓ1 norm with an ℓ1 or ℓ∞ misfit of `sigma`, from the positive and negative parts of x and r."""
    rows, columns = A.shape
    is_x = np.repeat([1.0, 0.0], [2 * columns, 2 * rows])
    bounds = [(0, sigma if misfit == "linf" and not flag else None) for flag in is_x]
    budget = {"A_ub": [1 - is_x], "b_ub": [sigma]} if misfit == "l1" else {}
    parts = optimize.linprog(
        is_x, A_eq=np.hstack([A, -A, np.eye(rows), -np.eye(rows)]), b_eq=b, bounds=bounds, **budget
    )
    return parts.x[:columns] - parts.x[columns : 2 * columns]


def half_observed(seed: int, dtype: type = float) -> tuple[np.ndarray, sparse.coo_array]:
    """A 100 × 100 matrix of rank 10, and half of its entries."""
    rng = np.random.default_rng(seed)
    parts = rng.standard_normal((2, 2, 100, 10))
    left, right = parts[0] + 1j * parts[1] if dtype is complex else parts[0]
    whole = left @ right.conj().T
    cells = np.divmod(rng.choice(whole.size, whole.size // 2, replace=False), 100)
    return whole, sparse.coo_array((whole[cells], cells), whole.shape)


def one_of_each_pair(count: int, seed: int = 0) -> np.ndarray:
    """A mask that keeps one trace, at random, of each two."""
    kept = np.zeros(count, bool)
    kept[np.arange(0, count, 2) + np.random.default_rng(seed).integers(0, 2, count // 2)] = True
    return kept


def with_spikes(gather: np.ndarray, present: np.ndarray, seed: int = 0) -> tuple[np.ndarray, int]:
    """The gather with ±4 times its peak added to 1% of the samples of the traces `present`, and their count."""
    rng = np.random.default_rng(seed)
    hit = (rng.random(gather.shape) < 0.01) & present[..., None]
    spikes = 4 * np.abs(gather).max() * rng.choice([-1, 1], gather.shape)
    return (gather + hit * spikes).astype(gather.dtype), int(hit.sum())
