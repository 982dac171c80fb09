"""The baseline from a team's live shots, and its blend with the model."""

import numpy as np

from seispipe.geometry.baseline import Baseline
from seispipe.methods.slices.shots import LiveShots


def baseline_part(shots: LiveShots, values: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What this member's `values` add to the baseline at `targets`, and which channels any shot covers."""
    shape = (len(targets), *shots.values.shape[1:])
    values = values.reshape(shots.values.shape)
    local = shots.local.tolist()
    total, weights = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    baseline = Baseline(shots.geometry, shots.stations, targets)
    for target in range(len(targets)):
        for shot, weight, to, own in baseline.terms(target):
            weights[target][to[::-1]] += weight
            if local[shot] >= 0:
                total[target][to[::-1]] += weight * values[local[shot]][own[::-1]]
    covered = weights > 0
    total *= np.divide(1, weights, out=weights, where=covered)
    return total, covered


def blended(model: np.ndarray, baseline: np.ndarray, covered: np.ndarray, blend: float) -> np.ndarray:
    """The model, moved towards the baseline at the channels that it covers."""
    return model + blend * (baseline - model * covered)
