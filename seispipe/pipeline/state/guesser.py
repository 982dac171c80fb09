"""A grid's local predictor as one task holds it, from one batch of slices to the next."""

from collections.abc import Sequence

import numpy as np

from seispipe.methods.local.choose import predictor_maker
from seispipe.methods.local.shots import ShotPredictor
from seispipe.pipeline.state.batches import DOUBT
from seispipe.pipeline.state.job import Job


class Guesser:
    """Takes a part's slices in batches. It predicts twice: the new shots, and the hidden ones from the others."""

    def __init__(self, job: Job) -> None:
        self.job, hidden, geometry = job, job.hidden, job.survey.geometry
        self.live, self.new, self.held = np.argwhere(job.live), np.argwhere(~job.live), np.argwhere(hidden.shots)
        self.is_seen = ~hidden.shots[job.live]
        self.predictors: tuple[ShotPredictor, ...] = ()
        self.doubt = np.zeros((len(self.new), *geometry.shot_shape), DOUBT)
        self.probe_doubt = np.zeros(len(hidden.probes), DOUBT)
        # The other probes are channels of live shots, which the factors alone fill.
        self.in_shots = hidden.shots[tuple(hidden.probes[:, :2].T)]
        self.probes = hidden.probes[self.in_shots]
        self.in_live, self.in_held = _places(self.probes, job.live), _places(self.probes, hidden.shots)
        self.gains = job.partition.flattening.gains(geometry.positions_of(self.probes).distances)
        self.probe_is_deep = hidden.deep_shots[tuple(self.probes[:, :2].T)]

    def guess(self, records: np.ndarray, present: np.ndarray, indices: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """At the probes and at the new shots. The predictor's doubts are added to those so far."""
        job, shots, partition = self.job, self.live[self.is_seen], self.job.partition
        seen = records[self.is_seen], present[self.is_seen] & ~job.hidden.channels(shots)
        if not self.predictors:
            make = predictor_maker(job.survey.geometry, shots, *seen, partition.settings, job.paths.kept_share)
            self.predictors = make(shots, self.held), make(self.live, self.new)
        bins = partition.places_in_fft(indices)
        trial, new = self.predictors[0].guess(*seen, bins), self.predictors[1].guess(records, present, bins)
        if trial.doubt is not None and new.doubt is not None:
            self.doubt += new.doubt
            self.probe_doubt[self.in_shots] += trial.doubt[self.in_held]
        return trial.values[self.in_held], new.values

    def nearness(self) -> np.ndarray:
        """For each probe, the doubt of a new shot of its kind over that of its own shot, up to 1."""
        new, shot = self.doubt.mean(axis=(1, 2)), self.in_held[0]
        own = (np.bincount(shot, self.probe_doubt[self.in_shots]) / np.maximum(np.bincount(shot), 1))[shot]
        is_deep = self.job.hidden.deep_shots[~self.job.live]
        usual = np.array([new[rows if rows.any() else ~rows].mean() for rows in (~is_deep, is_deep)])
        return np.divide(wanted := usual[self.probe_is_deep.astype(int)], own, np.ones(len(own)), where=own > wanted)


def _places(probes: np.ndarray, shots: np.ndarray) -> tuple[np.ndarray, ...]:
    """The index of these traces in an array of the shots that a mask marks."""
    order = np.cumsum(shots).reshape(shots.shape) - 1
    return order[probes[:, 0], probes[:, 1]], probes[:, 2], probes[:, 3]
