"""The sparsity penalties φ and their proximal maps, by modulus and keeping phase."""

from typing import Literal

import numpy as np

from seispipe.solvers.projections import project_at

Sparsity = Literal["l1", "l0"]


def prox(z: np.ndarray, penalty: Sparsity, eta: float) -> np.ndarray:
    """Return `argmin φ(w) + ‖w − z‖² / 2η`: soft thresholding at η for `l1`, hard at √(2η) for `l0`."""
    return project_at(z, penalty, eta if penalty == "l1" else (2 * eta) ** 0.5)


def eta_at(threshold: float, penalty: Sparsity) -> float:
    """Return the η at which `prox` zeroes the entries under `threshold`."""
    return threshold if penalty == "l1" else threshold**2 / 2
