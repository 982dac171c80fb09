"""The estimate for a single slice, which has no time axis: all its energy is in one gate."""

from collections.abc import Callable

import numpy as np

from seispipe.geometry.offsets import ring_at
from seispipe.methods.estimate.errors import ErrorModel, Judged
from seispipe.methods.scores import Score, power
from seispipe.methods.slices.solution import Trial
from seispipe.methods.trial.on_grid import GridTrial

Entries = Callable[[int, int], np.ndarray]
"""A function that gives the channels of the shot at sx and sy."""


def slice_score(trial: GridTrial, outcome: Trial, recorded: Entries, made: Entries) -> Score:
    """Return the energies that the new entries can expect, or with none to judge by, those of the held-out shots.

    `recorded` gives a live shot, with NaN for a dead trace.
    """
    geometry, held_out, count = trial.geometry, trial.held_out, len(trial.scored.weights)
    channels = trial.scored_channels[:count]
    shots, shot = np.unique(channels[:, :2], axis=0, return_inverse=True)
    records = np.stack([recorded(sx, sy) for sx, sy in shots.tolist()])[shot, channels[:, 2], channels[:, 3]]
    if not (sound := ~np.isnan(records) & ~outcome.rejected[:count]).any():
        return outcome.score
    records, guesses, positions = records[sound], outcome.guesses[:count][sound], geometry.positions_of(channels[sound])
    signal, guessed, error = (power(each)[:, None] for each in (records, guesses, guesses - records))
    rings, remoteness = ring_at(positions.distances / geometry.spacing), held_out.seen.remoteness(positions)
    model, sums = ErrorModel.fit(Judged(rings, remoteness, signal, guessed, error, 0 * error), np.zeros(1)), np.zeros(2)
    for sx, sy in np.ndindex(*geometry.source_shape):
        new = geometry.wanted(sx, sy) & (np.isnan(recorded(sx, sy)) if trial.live[sx, sy] else True)
        if new.any():
            positions = geometry.positions(np.array([[sx, sy]]))[new.ravel()]
            rings, remoteness = ring_at(positions.distances / geometry.spacing), held_out.coverage.remoteness(positions)
            sums += np.sum(model.expected(rings, remoteness, power(made(sx, sy)[new, None]))[:2], (1, 2))
    new_signal, new_error = sums.tolist()
    if not (new_signal and outcome.score.signal):
        return outcome.score
    return Score(new_signal, new_error, outcome.score.baseline_error * new_signal / outcome.score.signal)
