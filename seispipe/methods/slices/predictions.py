"""Shots predicted from a slice's factors, or from its live shots by the baseline."""

import numpy as np

from seispipe.geometry.baseline import Baseline
from seispipe.geometry.matricization import MidpointOffset
from seispipe.methods.slices.shots import Gathered
from seispipe.solvers.results import Factors
from seispipe.solvers.sampling.blocks import Blocks
from seispipe.solvers.svd import Product


def model_shots(gathered: Gathered, factors: Factors, shots: np.ndarray) -> np.ndarray:
    """The model at these shots, transposed as the records are."""
    layout, shape = gathered.layout, (len(shots), *gathered.values.shape[1:])
    if isinstance(layout, MidpointOffset):
        rows, columns = (cell[shots.sum(axis=1)] for cell in layout.cells)
        return (factors.left @ factors.right.conj().T)[rows, columns].reshape(shape)
    return Blocks(gathered.live, gathered.geometry.shot_shape, shots).sample(factors).reshape(shape)


def baseline_part(gathered: Gathered, repaired: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What this member's shots add to the baseline at `targets`, and which channels any shot covers."""
    shape = (len(targets), *gathered.values.shape[1:])
    repaired = repaired.reshape(gathered.values.shape)
    local = gathered.local.tolist()
    total, weights = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    baseline = Baseline(gathered.geometry, gathered.shots, targets)
    for target in range(len(targets)):
        for shot, weight, to, source in baseline.terms(target):
            weights[target][to[::-1]] += weight
            if local[shot] >= 0:
                total[target][to[::-1]] += weight * repaired[local[shot]][source[::-1]]
    covered = weights > 0
    total *= np.divide(1, weights, out=weights, where=covered)
    return total, covered


def blended(model: np.ndarray, baseline: np.ndarray, covered: np.ndarray, blend: float) -> np.ndarray:
    """The model, moved towards the baseline at the channels that it covers."""
    return model + blend * (baseline - model * covered)


def line_product(layout: MidpointOffset, shots: np.ndarray, values: np.ndarray) -> Product:
    """Products with the matrix that holds these shots of a line, and zero elsewhere."""
    matrix = np.zeros(layout.shape, np.complex64)
    matrix[tuple(cell[shots.sum(axis=1)] for cell in layout.cells)] = values.reshape(-1, layout.axis.width)
    return lambda side, other: (matrix if side == "left" else matrix.conj().T) @ other
