"""Choosing the flattening blind: the moveout and the gain under which neighbours best predict held-out traces."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import fft

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.kriging import Covariance, Kriging, weighted
from seispipe.methods.neighbours.scatter import PATCH, Scatter
from seispipe.methods.scattered.outliers import sound_traces
from seispipe.methods.transforms.band import choose_band, out_of_band_share
from seispipe.methods.transforms.flattening import Flattening
from seispipe.methods.transforms.moveout import Moveout, flattened, refined, restored
from seispipe.methods.walk import plus, times, walk
from seispipe.methods.windows import gate_energies
from seispipe.settings import Settings, parse_settings

NEIGHBOURS = 16
# A trace is judged in this many gates of time. Left out are those with less than this share of the loudest one's
# energy, and those with this many times the typical one's: a direct wave needs no help, and would set the velocity.
GATES, SILENCE, LOUDEST = 8, 1e-7, 10
# The weight of the whole error, against that of the typical gate.
WHOLE = 0.1
# The probes and their neighbours hold about this many samples.
SAMPLES, FEWEST_PROBES, MOST_PROBES = 2_000_000, 80, 500
# The first slownesses tried take the farthest offset this many record lengths late.
REACHES = np.geomspace(0.02, 4, 24)
# They are tried with these delays, in record lengths, since a wrong delay is made up for by a wrong velocity.
DELAYS = (0, 0.1)
# The gain in dB that a step must bring, and that moveout must bring in all.
WORTH, WORTH_MOVEOUT = 0.01, 0.2
# The gain's peak at zero offset is this many station spacings wide: the widest that fits nearly as well as any.
DEPTHS, NEARLY_AS_GOOD = (4, 2, 1, 0.5), 1.2


class Rival(NamedTuple):
    slowness: float
    gradient: float
    delay: float
    balancing: float


def choose_flattening(
    scatter: Scatter, read: Callable[[np.ndarray], np.ndarray], samples: int, dt: float, settings: Settings
) -> tuple[Flattening, float]:
    """`read` gives some rows' traces. Also returns the energy outside the band, as a share of that inside."""
    known, probes = sample_rows(scatter, samples)
    rows = np.union1d(np.union1d(known, probes), thinned(np.arange(len(scatter)), len(probes) or MOST_PROBES))
    traces, sample = read(rows), Scatter(scatter.traces[rows], scatter.spacing, scatter.is_narrow)
    asked = choose_band([traces], dt, settings)
    sound = sound_traces(sample, traces)
    plain = plain_flattening(asked, samples, dt, settings).model_copy(update=_levels(sample, traces))
    # A given budget is in the records' own unit, so a gain would change its meaning.
    balancing = 0.0 if settings.balancing == "auto" else settings.balancing
    is_free = settings.balancing == "auto" and (settings.sigma == "auto" or settings.misfit == "l0")
    best = Rival(0.0, 0.0, 0.0, balancing)
    known, probes = (np.flatnonzero(np.isin(rows, some) & sound) for some in (known, probes))
    if len(known) and len(probes):
        trial = Neighbourly(sample.traces[known], traces[known], sample.traces[probes], traces[probes], plain, scatter)
        best = trial.search(best, settings.moveout == "auto", is_free)
    flattening = plain.model_copy(update={"moveout": Moveout(*best[:3]), "balancing": best.balancing})
    outside = out_of_band_share([traces], asked)
    if not best.slowness:
        return flattening, outside
    # The stretch only lowers frequencies, so the band keeps its top.
    kept = sound | ~sound.any()
    flat = choose_band([flattening.flat(traces[kept], sample.traces.distances[kept])], dt, parse_settings({}))
    longer = flattening.length / samples
    low, high = int(longer * asked.start), min(ceil(longer * (asked.stop - 1)), flattening.length // 2)
    bins = min(low, max(flat.start, low // 3)), high + 1
    return flattening.model_copy(update={"bins": bins}), outside


def plain_flattening(band: range, samples: int, dt: float, settings: Settings) -> Flattening:
    """Just the FFT of the whole record, in `band`."""
    bins, is_limited = (band.start, band.stop), (settings.fmin, settings.fmax) != ("auto", "auto")
    return Flattening(samples=samples, dt=dt, bins=bins, passband=bins if is_limited else None)


def sample_rows(scatter: Scatter, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Some held-out traces, and before them their neighbours in the other shots."""
    patch, rows = scatter.patch(PATCH)
    if not (split := patch.split(0)):
        return rows[:0], rows[:0]
    probes = thinned(split.held, int(np.clip(SAMPLES // (NEIGHBOURS * samples), FEWEST_PROBES, MOST_PROBES)))
    predictor = Kriging(patch.traces[split.train], Covariance.guess(scatter.spacing), NEIGHBOURS)
    return rows[split.train[np.unique(predictor.neighbours(patch.traces[probes])[1])]], rows[probes]


def neighbour_weights(known: Positions, probes: Positions, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Those of a rough kriging that needs no tuning, as `Kriging.weights` gives them."""
    return Kriging(known, Covariance.guess(spacing)._replace(nugget=0.01), NEIGHBOURS).weights(probes)


def _levels(sample: Scatter, traces: np.ndarray) -> dict:
    """A smooth curve of the rms with offset. Any roughness in it would become roughness in the slices."""
    distances, rms = sample.traces.distances, np.sqrt(np.square(traces, dtype=float).mean(axis=1))
    typical = sample.typical(rms)
    if not (heard := typical > 0).any():
        return {}
    knots = np.linspace(0, 1, 200) ** 2 * (1.2 * distances.max() + sample.spacing)
    logs = np.log(np.clip(rms[heard], typical[heard] / 3, typical[heard] * 3))
    fits = [_level_curve(distances[heard], logs, sample.ring[heard], depth * sample.spacing, knots) for depth in DEPTHS]
    best = min(misfit for _, misfit in fits)
    levels = next(np.exp(curve) for curve, misfit in fits if misfit <= NEARLY_AS_GOOD * best)
    return {"distances": tuple(knots.tolist()), "levels": tuple(np.maximum(levels, 1e-3 * levels.max()).tolist())}


def _level_curve(
    distances: np.ndarray, logs: np.ndarray, ring: np.ndarray, depth: float, knots: np.ndarray
) -> tuple[np.ndarray, float]:
    """At the knots, and its misfit. Amplitude falls about as a power of the distance from a source at some depth."""
    at, wanted = np.log(np.hypot(distances, depth)), np.log(np.hypot(knots, depth))
    degree = min(3, len(np.unique(ring)) - 1, len(np.unique(at)) - 1)
    # Each ring counts alike, or the few near traces, which are the loudest, would count for nothing.
    weights = np.bincount(ring)[ring] ** -0.5
    curve = np.polynomial.Polynomial.fit(at, logs, degree, w=weights, domain=[at.min() - 1, at.max() + 1])
    return curve(wanted.clip(at.min(), at.max())), float(np.sum((weights * (curve(at) - logs)) ** 2))


@dataclass(frozen=True, eq=False)
class Neighbourly:
    """Predicts `probes` from `known` under any flattening. It scores in recorded time, so a stretch earns nothing."""

    known: Positions
    known_traces: np.ndarray
    probes: Positions
    probe_traces: np.ndarray
    plain: Flattening
    scatter: Scatter

    def search(self, start: Rival, with_moveout: bool, with_balancing: bool) -> Rival:
        gain = {"balancing": plus(0.5, 0, 1)} if with_balancing else {}
        unmoved = walk(start, gain, self.error, WORTH)
        duration, farthest = self.plain.samples * self.plain.dt, float(self.scatter.traces.distances.max())
        if not (with_moveout and farthest):
            return unmoved
        slownesses = [float(f"{reach * duration / farthest:.2g}") for reach in REACHES]
        starts = [
            min(
                (unmoved._replace(slowness=slowness, delay=delay * duration) for slowness in slownesses), key=self.error
            )
            for delay in DELAYS
        ]
        best = min(starts, key=self.error)
        for size in (2, 1):
            steps = {
                "delay": plus(size * duration / 50, -duration, duration),
                "gradient": plus(size * 0.15 / duration, 0, 4 / duration),
                "slowness": times(1 + 0.04 * size, slownesses[0], slownesses[-1]),
            }
            best = walk(best, steps | gain, self.error, WORTH, turns=4)
        return best if self.error(best) < self.error(unmoved) - WORTH_MOVEOUT else unmoved

    def error(self, rival: Rival) -> float:
        """In dB."""
        flattening, moveout = self.plain.model_copy(update={"balancing": rival.balancing}), Moveout(*rival[:3])
        (rows, weights), axis = self._weights, (self.plain.dt, self.plain.samples)
        flat = flattened(self._fine, self.known.distances, moveout, *axis)
        gains = flattening.gains(self.probes.distances)[:, None] / flattening.gains(self.known.distances)[rows]
        predicted = restored(fft.rfft(weighted(flat, rows, weights * gains)), self.probes.distances, moveout, *axis)
        missed, energy = (gate_energies(each, GATES) for each in (predicted - self.probe_traces, self.probe_traces))
        shares = np.clip(missed.sum(axis=1) / energy.sum(axis=1), 1e-4, 2)
        whole = np.average(shares, weights=self.plain.level(self.probes.distances) ** 2)
        heard = energy > SILENCE * energy.max(axis=1, keepdims=True)
        heard &= energy <= LOUDEST * np.nanmedian(np.where(heard, energy, np.nan), axis=1, keepdims=True)
        typical = np.log10(np.clip(missed[heard] / energy[heard], 1e-4, 2)).mean()
        return float(10 * (WHOLE * np.log10(whole) + (1 - WHOLE) * typical))

    @cached_property
    def _fine(self) -> np.ndarray:
        return refined(self.known_traces)

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        return neighbour_weights(self.known, self.probes, self.scatter.spacing)
