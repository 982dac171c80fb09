"""The estimate for a single slice, which has no time axis: all its energy is in one gate."""

from collections.abc import Callable

import numpy as np

from seispipe.methods.estimate.errors import ErrorModel, Judged
from seispipe.methods.estimate.hidden import Hidden
from seispipe.methods.scores import Score
from seispipe.methods.slices.solution import Trial

Entries = Callable[[int, int], np.ndarray]
"""From sx and sy to that shot's channels."""


def slice_score(hidden: Hidden, trial: Trial, recorded: Entries, made: Entries) -> Score:
    """The energies that the new entries can expect, or with none to judge by, those of the trial.

    `recorded` gives a live shot, with NaN for a dead trace.
    """
    geometry, judged = hidden.geometry, hidden.judged
    shots, shot = np.unique(judged[:, :2], axis=0, return_inverse=True)
    records = np.stack([recorded(sx, sy) for sx, sy in shots.tolist()])[shot, judged[:, 2], judged[:, 3]]
    if not (sound := ~np.isnan(records) & ~trial.rejected[: len(judged)]).any():
        return trial.score
    records, guesses = records[sound], trial.guesses[: len(judged)][sound]
    signal, guessed, error = (_energies(each) for each in (records, guesses, guesses - records))
    rings, remoteness = hidden.rings(geometry.positions_of(judged[sound])), hidden.remoteness.of(sound)
    model, sums = ErrorModel.fit(Judged(rings, remoteness, signal, guessed, error, 0 * error), np.zeros(1)), np.zeros(2)
    for sx, sy in np.ndindex(*geometry.source_shape):
        new = geometry.wanted(sx, sy) & (np.isnan(recorded(sx, sy)) if hidden.live[sx, sy] else True)
        if new.any():
            positions = geometry.positions(np.array([[sx, sy]]))[new.ravel()]
            remoteness = hidden.coverage.remoteness(positions)
            sums += np.sum(
                model.expected(hidden.rings(positions), remoteness, _energies(made(sx, sy)[new]))[:2], (1, 2)
            )
    new_signal, new_error = sums.tolist()
    if not (new_signal and trial.score.signal):
        return trial.score
    return Score(new_signal, new_error, trial.score.baseline_error * new_signal / trial.score.signal)


def _energies(entries: np.ndarray) -> np.ndarray:
    return np.square(np.abs(entries), dtype=float)[:, None]
