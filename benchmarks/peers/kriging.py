"""Kriging of scattered traces after a constant-velocity moveout, with its settings searched against the truth.

It shares no code with seispipe's own local predictor.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.spatial import KDTree

from benchmarks.common import snr

NEIGHBOURS, FINER, PROBES = 64, 6, 400


class Kriging(NamedTuple):
    """Lengths in metres, the velocity in m/s, and `delay`, where the hyperbolas start, in seconds."""

    midpoint: float = 60.0
    offset: float = 120.0
    azimuth: float = 400.0
    nugget: float = 1e-3
    velocity: float = 1700.0
    delay: float = 0.1

    def predict(self, known: np.ndarray, traces: np.ndarray, targets: np.ndarray, time: np.ndarray) -> np.ndarray:
        """`known` and `targets` are rows of source x, y and receiver x, y."""
        places, wanted = self._places(known), self._places(targets)
        distances, rows = KDTree(places).query(wanted, min(NEIGHBOURS, len(known)))
        flat, used = np.zeros(traces.shape, np.float32), np.unique(rows)
        flat[used] = _sampled(traces[used], time, self._arrivals(known[used], time))
        made = np.empty((len(targets), len(time)))
        for at, (distance, near) in enumerate(zip(distances, rows, strict=True)):
            around = places[near] - wanted[at]
            squares = np.add.outer(distance**2, distance**2) - 2 * around @ around.T
            system = _matern(np.sqrt(squares.clip(0))) + self.nugget * np.eye(len(near))
            made[at] = np.linalg.solve(system, _matern(distance)) @ flat[near]
        back = [np.interp(time, each, time, left=-np.inf) for each in self._arrivals(targets, time)]
        return _sampled(made, time, np.array(back))

    def _places(self, traces: np.ndarray) -> np.ndarray:
        source, receiver = np.ascontiguousarray(traces).view(complex).T
        distance, middle = np.abs(receiver - source), (source + receiver) / 2 / self.midpoint
        around = distance * np.exp(2j * np.angle(receiver - source)) / 2 / self.azimuth
        return np.column_stack([middle.real, middle.imag, distance / self.offset, around.real, around.imag])

    def _arrivals(self, traces: np.ndarray, time: np.ndarray) -> np.ndarray:
        reach = np.linalg.norm(traces[:, 2:] - traces[:, :2], axis=1, keepdims=True) / self.velocity
        depth = np.maximum(time - self.delay, 0)
        return time - depth + np.hypot(depth, reach)


def searched(
    known: np.ndarray, traces: np.ndarray, targets: np.ndarray, truth: np.ndarray, time: np.ndarray
) -> Kriging:
    """Each setting in turn, in ever smaller steps, on a sample of the targets."""
    probes = np.random.default_rng(0).permutation(len(targets))[:PROBES]
    score = cache(lambda rival: snr(truth[probes], rival.predict(known, traces, targets[probes], time)))
    best = Kriging()
    for power in (1, 0.5):
        for key, factor in {
            "velocity": 1.15,
            "delay": 1.5,
            "nugget": 10,
            "midpoint": 1.7,
            "offset": 1.7,
            "azimuth": 1.7,
        }.items():
            for step in (factor**power, factor**-power):
                while score(rival := best._replace(**{key: getattr(best, key) * step})) > score(best) + 0.01:
                    best = rival
    return best


def _matern(distance: np.ndarray) -> np.ndarray:
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def _sampled(traces: np.ndarray, time: np.ndarray, at: np.ndarray) -> np.ndarray:
    padded = np.pad(traces, ((0, 0), (0, 16)))
    fine = signal.resample(padded, FINER * padded.shape[1], axis=1)
    axis = time[0] + (time[1] - time[0]) / FINER * np.arange(fine.shape[1])
    return np.array([np.interp(times, axis, trace, left=0, right=0) for times, trace in zip(at, fine, strict=True)])
