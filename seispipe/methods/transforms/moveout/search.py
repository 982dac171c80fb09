"""The search for the NMO correction and the offset gain under which neighbours best predict held-out traces."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from seispipe.methods.neighbours.kriging import weighted
from seispipe.methods.transforms.moveout.field import VelocityField
from seispipe.methods.transforms.moveout.resampling import Moveout, flattened, refined, restored
from seispipe.methods.transforms.sample import RoughKriging
from seispipe.methods.walk import Steps, plus, times, two_digits, walk
from seispipe.methods.windows import gate_energies

# A trace is judged in this many gates of time. Left out are those with less than this share of the loudest one's
# energy, and those with this many times the typical one's: a direct wave needs no help, and would set the velocity.
VELOCITY_GATES, SILENT_GATE, LOUDEST_GATE = 8, 1e-7, 10
# The weight of the whole error, against that of the typical gate.
WHOLE = 0.1
# The first slownesses tried take the farthest offset this many record lengths late.
REACHES = np.geomspace(0.02, 4, 24)
# They are tried with these delays, in record lengths, since a wrong delay is made up for by a wrong velocity.
DELAYS = (0, 0.1)
# The gain in dB that a step must bring.
WORTH_A_STEP = 0.01


class Corrections(NamedTuple):
    """A `Moveout`, and the power of the `levels` by which traces are divided."""

    slowness: float = 0.0
    gradient: float = 0.0
    delay: float = 0.0
    balancing: float = 0.0


class VelocitySearch:
    """Rough kriging under any corrections. It is scored in recorded time, so that a stretch earns nothing.

    `traces` are those of the kriging's excerpt, and `levels` their typical amplitudes, relative to the median.
    """

    def __init__(self, kriging: RoughKriging, traces: np.ndarray, levels: np.ndarray, dt: float) -> None:
        self.kriging, self.levels, self.dt = kriging, levels, dt
        self.distances, self.recorded = kriging.excerpt.positions.distances, traces[kriging.held]
        self.fine = refined(traces[kriging.known])
        self.energies = gate_energies(self.recorded, VELOCITY_GATES)
        heard = self.energies > SILENT_GATE * self.energies.max(axis=1, keepdims=True)
        usual = np.nanmedian(np.where(heard, self.energies, np.nan), axis=1, keepdims=True)
        self.judged = heard & (self.energies <= LOUDEST_GATE * usual)

    def best_gain(self, start: Corrections, is_gain_free: bool) -> Corrections:
        return walk(start, _gain_steps(is_gain_free), self.error, WORTH_A_STEP)

    def best_moveout(self, unmoved: Corrections, is_gain_free: bool) -> Corrections:
        """Return the best corrections that have any moveout, starting from the best gain without one."""
        duration, farthest = self.recorded.shape[1] * self.dt, float(self.distances.max())
        slownesses = [two_digits(reach * duration / farthest) for reach in REACHES]
        starts = [unmoved._replace(slowness=each, delay=delay * duration) for delay in DELAYS for each in slownesses]
        best = min(starts, key=self.error)
        for size in (2, 1):
            steps = {
                "delay": plus(size * duration / 50, -duration, duration),
                "gradient": plus(size * 0.15 / duration, 0, 4 / duration),
                "slowness": times(1 + 0.04 * size, slownesses[0], slownesses[-1]),
            }
            best = walk(best, {**steps, **_gain_steps(is_gain_free)}, self.error, WORTH_A_STEP, turns=4)
        return best

    def error(self, rival: Corrections, field: VelocityField | None = None) -> float:
        """Return the error on the held-out traces in dB, mostly that of their typical gate."""
        _, _, known, held, neighbours, weights = self.kriging
        axis, gains = (Moveout(*rival[:3]), self.dt, self.recorded.shape[1]), self.levels**rival.balancing
        midpoints = self.kriging.excerpt.positions.midpoints
        known_factors, held_factors = (field.at(midpoints[rows]) if field else None for rows in (known, held))
        flat = flattened(self.fine, self.distances[known], *axis, known_factors)
        kriged = weighted(flat, neighbours, weights * (gains[held, None] / gains[known][neighbours]).astype(np.float32))
        predicted = restored(fft.rfft(kriged), self.distances[held], *axis, held_factors)
        missed = gate_energies(predicted - self.recorded, VELOCITY_GATES)
        by_trace = np.clip(missed.sum(axis=1) / self.energies.sum(axis=1), 1e-4, 2)
        whole = np.average(by_trace, weights=self.levels[held] ** 2)
        typical = np.log10(np.clip(missed[self.judged] / self.energies[self.judged], 1e-4, 2)).mean()
        return float(10 * (WHOLE * np.log10(whole) + (1 - WHOLE) * typical))


def _gain_steps(is_gain_free: bool) -> Steps:
    return {"balancing": plus(0.5, 0, 1)} if is_gain_free else {}
