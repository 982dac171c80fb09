"""Corrections to a 2D line's missing shots that low rank by midpoint and offset cannot hold."""

import numpy as np

from seispipe.geometry.baseline import Baseline
from seispipe.geometry.matricization import MidpointOffset
from seispipe.geometry.offsets import reciprocals
from seispipe.geometry.spreads import Axis
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.layouts.base import Layout
from seispipe.solvers.factors import Factors


def couple(
    layout: Layout[MidpointOffset],
    predicted: np.ndarray,
    stations: np.ndarray,
    factors: Factors,
    choice: Choice,
    rejected: np.ndarray,
) -> np.ndarray:
    """Return the shots `predicted` at `stations`, with the receivers' own gains, moved to any reciprocal records."""
    shots, axis, sources = layout.shots, layout.matrix.axis, stations.sum(axis=1)
    # By source and channel, with a spare entry at the end for the traces that do not exist.
    records, model = np.zeros((2, axis.offsets.size + 1), np.complex64)
    sound = np.zeros(records.size, bool)
    at = (shots.own_stations.sum(axis=1)[:, None] * axis.width + np.arange(axis.width)).ravel()
    sound[at] = ~shots.with_dead(rejected).ravel()
    records[at] = shots.values.ravel() * sound[at]
    model[at] = layout.sampling.sample(factors) * sound[at]

    corrected, image = predicted.reshape(len(stations), axis.width), reciprocals(axis)
    swapped = image.reshape(-1, axis.width)[sources]
    trust = _agreement(records, model, sound, image) if choice.reciprocity else 0.0
    if choice.coupling:
        missing = shots.missing
        nearest = Baseline(shots.geometry, shots.stations, missing)
        neighbours = shots.stations.sum(axis=1)[nearest.neighbours]
        excess = np.zeros_like(records)
        by_source = excess[:-1].reshape(-1, axis.width)
        by_source[missing.sum(axis=1)] = (
            _receiver_gains(axis, missing.sum(axis=1), neighbours, nearest.weights, records, model) - 1
        )
        # As far as reciprocity holds, a source has the gain of the receiver on its station.
        corrected = corrected * (1 + choice.coupling * (by_source[sources] + trust * excess[swapped]))
    corrected = corrected + trust * sound[swapped] * (records[swapped] - corrected)
    return corrected.astype(np.complex64).reshape(predicted.shape)


def _receiver_gains(
    axis: Axis, sources: np.ndarray, neighbours: np.ndarray, weights: np.ndarray, records: np.ndarray, model: np.ndarray
) -> np.ndarray:
    """Return the complex gain that best takes the model to the records of each receiver, in the nearest live shots."""
    channel = np.arange(axis.width) + (axis.start[sources, None] - axis.start[neighbours])[:, :, None]
    at = np.where((channel >= 0) & (channel < axis.width), neighbours[:, :, None] * axis.width + channel, -1)
    weighted = np.sqrt(weights, dtype=np.float32)[:, :, None] * model[at].conj()
    miss = records[at] - model[at]
    # The misfit in the divisor keeps the gain near 1 where the model is too weak to measure it.
    power = (weighted * model[at]).real.sum(axis=1) + np.mean(np.abs(miss) ** 2, axis=1)
    return 1 + (weighted * miss).sum(axis=1) / np.maximum(power, 1e-30)


def _agreement(records: np.ndarray, model: np.ndarray, sound: np.ndarray, image: np.ndarray) -> float:
    """Return the share of the model's residual that the traces recorded both ways agree on."""
    (pairs,) = np.nonzero(sound[:-1] & sound[image] & (image != np.arange(len(image))))
    apart, missed = (np.linalg.norm(records[pairs] - other) ** 2 for other in (records[image[pairs]], model[pairs]))
    return float(max(1 - apart / (2 * missed), 0)) if missed else 0.0
