"""Velocity analysis by semblance, on small midpoint gathers from all over the survey.

A stack sees through noise that hides the moveout from a few neighbouring traces.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import nearest, pairs
from seispipe.methods.transforms.moveout.field import Centres, VelocityField
from seispipe.methods.transforms.moveout.resampling import Moveout, flattened, refined
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing

# A gather has the nearest so many traces. All gathers hold about so many samples, times the root of the analyses.
FOLD, GATHERED_SAMPLES, FEWEST_GATHERS = 24, 1 << 20, 16
TRACES_AN_ANALYSIS, MOST_ANALYSES = 8000, 100
# The trend is sought on so many gathers, among these multiples of a rough slowness, and so many gradients, of which the
# steepest raises the velocity by so many times itself over the record.
TREND_GATHERS, MULTIPLES, GRADIENTS, STEEPEST_RISE = 64, np.geomspace(0.4, 1.6, 48), 41, 2.0
# The departures from it that are tried, as logarithms of the slowness.
DEPARTURES = np.linspace(-0.12, 0.12, 17)
# Semblance is summed over this share of the record, and the picks are smoothed over this one.
GATE, PICK_SMOOTHING, KNOTS = 1 / 32, 1 / 14, 48
# The trend counts as a pick of this share of the best one's weight.
TREND_WEIGHT = 0.02
# Beyond the trend, the velocity rises no faster than this power of time. Far offsets would fold over.
FASTEST_RISE = 0.15


class Panel(NamedTuple):
    """Energies as (gather, trial velocity, time): what the traces have in common, and what they would if all alike."""

    shared: np.ndarray
    whole: np.ndarray

    def semblance(self, weights: np.ndarray) -> np.ndarray:
        """Return the semblance of the gathers with these weights, as (trial velocity, time)."""
        shared, whole = (np.tensordot(weights, each, 1) for each in self)
        # Where next to nothing is recorded, a likeness means nothing.
        return shared / (whole + 0.05 * whole.mean() + 1e-30)


class VelocityAnalysis:
    """The gathers of a `sample`, as `slicing` corrects them."""

    def __init__(self, sample: Sample, slicing: Slicing) -> None:
        midpoints = sample.positions.midpoints
        analyses = int(np.clip(len(midpoints) // TRACES_AN_ANALYSIS, 1, MOST_ANALYSES))
        count = max(int(GATHERED_SAMPLES * np.sqrt(analyses)) // (FOLD * sample.samples), FEWEST_GATHERS)
        seeds = np.random.default_rng(0).permutation(len(midpoints))[: min(count, len(midpoints) // FOLD + 1)]
        self.places, ranks = midpoints[seeds], list(range(1, min(FOLD, len(midpoints)) + 1))
        members = KDTree(pairs(midpoints), balanced_tree=False).query(pairs(self.places), ranks)[1]
        rows, self.members = np.unique(members, return_inverse=True)
        traces = slicing.corrected(sample.read(rows), sample.positions[rows]).astype(float)
        # Each trace counts alike, however loud its noise or its offset.
        traces /= np.sqrt(np.mean(traces**2, axis=1, keepdims=True)) + 1e-300
        self.fine, self.distances = refined(traces.astype(np.float32)), sample.positions.distances[rows]
        self.dt, self.samples, self.centres = slicing.axis.dt, sample.samples, _spread(self.places, analyses)

    def best_trend(self, rough: Moveout) -> Moveout:
        """Return the velocity and its gradient that stack best, with the `rough` moveout's delay or with none."""
        duration, gathers = self.samples * self.dt, thinned(np.arange(len(self.places)), TREND_GATHERS)
        slownesses = MULTIPLES * rough.slowness / (1 + rough.gradient * duration / 2)
        fine_slownesses = np.geomspace(slownesses[0], (1 + STEEPEST_RISE / 2) * slownesses[-1], 8 * len(slownesses))
        found = []
        for delay in {0.0, rough.delay}:
            panel = self._panel([Moveout(each, 0, delay) for each in slownesses], gathers)
            semblance, times = panel.semblance(np.ones(len(gathers))), self._knot_times(delay)
            for gradient in np.linspace(0, STEEPEST_RISE / duration, GRADIENTS):
                paths = np.log(fine_slownesses[:, None] / (1 + gradient * (times - delay).clip(0)))
                at_times = zip(paths.T, semblance.T, strict=True)
                sums = sum(np.interp(path, np.log(slownesses), each, 0, 0) for path, each in at_times)
                found.append((np.max(sums), Moveout(float(fine_slownesses[np.argmax(sums)]), float(gradient), delay)))
        return max(found)[1]

    def field_around(self, trend: Moveout) -> VelocityField | None:
        """Pick the departures from a trend, or return None if those of half the gathers do nothing for the others."""
        gathers = np.arange(len(self.places))
        panel = self._panel([trend._replace(slowness=trend.slowness * np.exp(each)) for each in DEPARTURES], gathers)
        weights = Centres(self.centres).weights(self.places).toarray().T
        halves = gathers % 2 == 0, gathers % 2 == 1

        def picks(among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the departures of all these gathers, and each centre's from those."""
            overall = _picked(panel.semblance(among.astype(float)), 0)
            own = np.array([_picked(panel.semblance(each * among), overall) for each in weights])
            return overall, own - own.mean(axis=0)

        def stacked(logs: np.ndarray, among: np.ndarray) -> float:
            semblances = (panel.semblance(each * among).T for each in weights)
            at_knots = (zip(own, each, strict=True) for own, each in zip(logs, semblances, strict=True))
            return sum(float(np.interp(log, DEPARTURES, values)) for knots in at_knots for log, values in knots)

        (first, first_own), (second, second_own), (overall, own) = map(picks, (*halves, gathers >= 0))
        # The places differ only as far as the halves agree on it.
        agreement = np.clip(4 * np.sum(first_own * second_own) / (np.sum((first_own + second_own) ** 2) + 1e-30), 0, 1)
        crossed = stacked(first + agreement**2 * first_own, halves[1]) + stacked(
            second + agreement**2 * second_own, halves[0]
        )
        if crossed <= sum(stacked(0 * own, half) for half in halves):
            return None
        limit = FASTEST_RISE * np.log(np.arange(KNOTS) + 0.5)
        # The late picks stay, since the early times have few offsets to go by.
        logs = np.minimum.accumulate((overall + agreement**2 * own + limit)[:, ::-1], axis=1)[:, ::-1] - limit
        return VelocityField(self.centres, np.exp(logs), self.samples * self.dt)

    def semblance_of(self, trend: Moveout) -> float:
        return float(self._panel([trend], np.arange(len(self.places))).semblance(np.ones(len(self.places))).sum())

    def _knot_times(self, delay: float) -> np.ndarray:
        return delay + np.linspace(0, self.samples * self.dt, KNOTS)

    def _panel(self, moveouts: list[Moveout], gathers: np.ndarray) -> Panel:
        rows, members = np.unique(self.members[gathers], return_inverse=True)
        fine, panel = self.fine[rows], np.empty((2, len(gathers), len(moveouts), KNOTS), np.float32)
        apart = np.arange(self.samples)[:, None] - self._knot_times(moveouts[0].delay) / self.dt
        gates = np.exp(-0.5 * np.minimum((apart / (GATE * self.samples)) ** 2, 50)).astype(np.float32)
        for at, moveout in enumerate(moveouts):
            flat = flattened(fine, self.distances[rows], moveout, self.dt, self.samples)[members]
            own = np.einsum("gtn,gtn->gn", flat, flat)
            panel[:, :, at] = (flat.sum(axis=1) ** 2 - own) @ gates, (flat.shape[1] - 1) * own @ gates
        return Panel(*panel)


def _picked(semblance: np.ndarray, expected: np.ndarray | float) -> np.ndarray:
    """Return a smooth departure at each knot, which is the `expected` one where the semblance has no clear peak."""
    peak, knots = semblance[1:-1].argmax(axis=0) + 1, np.arange(KNOTS)
    before, at, after = (semblance[peak + side, knots] for side in (-1, 0, 1))
    sharpness = np.maximum(2 * at - before - after, 0) * (at >= np.maximum(before, after))
    picks = DEPARTURES[peak] + np.diff(DEPARTURES)[0] * (after - before) / (2 * sharpness + 1e-30) * (sharpness > 0)
    pulls, weights = ndimage.gaussian_filter1d([sharpness * (picks - expected), sharpness], PICK_SMOOTHING * KNOTS)
    return expected + pulls / (weights + TREND_WEIGHT * weights.max() + 1e-30)


def _spread(points: np.ndarray, count: int) -> np.ndarray:
    """Return up to so many centres that share the points out evenly, by a few rounds of k-means."""
    centres = np.unique(points[:count])
    for _ in range(10):
        owner = nearest(centres, points)[1]
        centres = np.array([points[owner == each].mean() for each in np.unique(owner)])
    return centres
