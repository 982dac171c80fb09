"""The constant-offset baseline as a peer."""

import numpy as np

from seispipe.geometry.baseline import Baseline


def predict(baseline: Baseline, traces: np.ndarray, present: np.ndarray | None = None) -> np.ndarray:
    """Return the targets from `traces[shot, channel x, channel y, ...]`. An offset that no neighbour has stays 0."""
    total = np.zeros((len(baseline.targets), *traces.shape[1:]), traces.dtype)
    weights = np.zeros(total.shape[:3], np.float32)
    for target in range(len(baseline.targets)):
        for shot, weight, to, own in baseline.terms(target):
            share = np.float32(weight) * (np.ones((1, 1), bool) if present is None else present[shot][own])
            total[target][to] += (share.T * traces[shot][own].T).T
            weights[target][to] += share
    return (total.T / np.where(weights > 0, weights, 1).T).T
