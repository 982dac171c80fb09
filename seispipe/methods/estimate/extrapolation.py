"""The errors of offsets that no shot recorded, by how far they lie beyond the recorded ones.

The trial has moved the edge of the records back. A new trace is taken to be as good as the held-out ones that lie as
far beyond that edge. That holds while the records at both edges are alike, which their amplitudes tell.
"""

from dataclasses import dataclass

import numpy as np

from seispipe.geometry.offsets import RINGS
from seispipe.methods.estimate.local import LARGEST_FACTOR
from seispipe.methods.kinds import Kind
from seispipe.methods.neighbours.scatter import joined_rings

# Held-out traces are grouped in steps of this many station spacings, with at least so many in a group.
DEPTH_STEP, FEWEST_IN_A_GROUP = 0.75, 8
# Short of the held-out traces, the error falls as this power of the distance. Beyond them it is followed so many times
# as far, and half a spacing more.
POWER, FARTHEST = 1.5, 1.1
# Where the predictors disagree more than in the trial, the error is higher by this power of that.
SAY = 0.7
# The error varies along the spread in so many parts.
OFFSET_PARTS = 6
# Far offsets have this many times the trial's error, since the records there are fewer and weaker than those it hid.
FARTHER_OUT = 2.0
# Far offsets get no figure where the amplitude would change by more than this factor on the way to them.
MOST_CHANGE = 1.35
# Nor do those over this many times the farthest record's. The moveout was fitted to the offsets that the trial hid.
FARTHEST_OFFSET = 1.15
# Towards the source, the amplitude of ordinary reflections rises by no higher a power of the offset than this.
GENTLE_SLOPE = 0.1


@dataclass(frozen=True, eq=False)
class ExtrapolationErrors:
    """The `signal`, the `error` and the predictors' `disagreement`, over the guess's energy, at some `depths`.

    `error_gates` is how the error is spread over time, and `noise` the part of a trace's that is the records' own.
    Along the spread, the error departs from that by the logarithms `by_offset` at some `offsets`.
    The records end at the offset `edge`, where their amplitude changes as this power of the offset, the `slope`.
    """

    kind: np.ndarray
    spacing: np.ndarray
    depths: np.ndarray
    signal: np.ndarray
    error: np.ndarray
    disagreement: np.ndarray
    error_gates: np.ndarray
    noise: np.ndarray
    offsets: np.ndarray
    by_offset: np.ndarray
    edge: np.ndarray
    slope: np.ndarray

    @classmethod
    def fit(
        cls,
        kind: Kind,
        distances: np.ndarray,
        depths: np.ndarray,
        disagreement: np.ndarray,
        spacing: float,
        signal: np.ndarray,
        guessed: np.ndarray,
        error: np.ndarray,
        noise: np.ndarray,
    ) -> "ExtrapolationErrors":
        """Fit it to held-out traces at these offsets and `depths`, whose energies are as (trace, gate)."""
        steps = np.minimum(np.round(depths / (DEPTH_STEP * spacing)), RINGS - 1).astype(int)
        group = joined_rings(steps, FEWEST_IN_A_GROUP)[steps]
        totals = [each.sum(axis=1) + 1e-300 for each in (signal, guessed, error)]
        members = [group == each for each in range(group.max() + 1)]
        middles = np.array([np.median(depths[rows]) for rows in members])
        ratios = [
            np.array([np.median((total / totals[1])[rows]) for rows in members])
            for total in (*totals[::2], disagreement + 1e-300)
        ]
        parts = np.array_split(
            np.argsort(distances, kind="stable"), min(OFFSET_PARTS, len(distances) // FEWEST_IN_A_GROUP)
        )
        departures = np.log(totals[2] / totals[1] / ratios[1][group])
        offsets, by_offset = ([np.median(each[rows]) for rows in parts] for each in (distances, departures))
        edge = distances.min() if kind == Kind.NEAR else distances.max()
        slope = _amplitude_slope(distances, np.maximum(totals[0] - noise.sum(), 0.01 * totals[0]), edge, spacing)
        gates = error.sum(axis=0) / totals[2].sum()
        return cls(*map(np.asarray, (kind, spacing, middles, *ratios, gates, noise, offsets, by_offset, edge, slope)))

    def expected(
        self, distances: np.ndarray, depths: np.ndarray, disagreement: np.ndarray, guessed: np.ndarray
    ) -> np.ndarray:
        """Return the energies of the true traces, the errors and the noise, as (3, trace, gate), or NaN."""
        total, places = guessed.sum(axis=1) + 1e-300, np.log(self.depths)
        curves = self.signal, self.error, self.disagreement
        signal, error, usual = (total * np.exp(np.interp(np.log(depths), places, np.log(each))) for each in curves)
        noise, nearness = np.minimum(self.noise.sum(), error), (depths / depths.clip(*self.depths[[0, -1]])) ** POWER
        if self.kind == Kind.BETWEEN:
            harder = np.exp(np.interp(distances, self.offsets, self.by_offset))
        else:  # predictors may well agree on what is wrong, so their agreement earns nothing
            harder = (disagreement / (usual + 1e-300)).clip(1, LARGEST_FACTOR) ** SAY
            harder *= FARTHER_OUT if self.kind == Kind.FAR else 1
        error = noise + np.minimum((error - noise) * nearness * harder, np.maximum(error, signal))
        is_known = depths <= FARTHEST * self.depths[-1] + self.spacing / 2
        if self.kind == Kind.NEAR:
            error = np.maximum(error, signal * self._beside_the_source(distances))
        elif self.kind == Kind.FAR:
            is_known &= np.abs(self.slope * np.log(np.maximum(distances / self.edge, 1))) <= np.log(MOST_CHANGE)
            is_known &= distances <= FARTHEST_OFFSET * self.edge
        parts = signal[:, None] * guessed / total[:, None], error[:, None] * self.error_gates
        return np.where(is_known[:, None], [*parts, np.minimum(self.noise, parts[1])], np.nan)

    def _beside_the_source(self, distances: np.ndarray) -> np.ndarray:
        """Return the least share of error at these near offsets.

        An amplitude that still rises as one over the offset is that of a direct wave or a very shallow event. It bends
        over somewhere inside the nearest record, and no trial can show where.
        """
        way = np.log(np.maximum((self.edge + self.spacing) / (distances + self.spacing), 1))
        return np.clip(1.5 * (-self.slope - GENTLE_SLOPE), 0, 1) * way**2 / (1 + way**2)


def _amplitude_slope(distances: np.ndarray, energies: np.ndarray, edge: float, spacing: float) -> float:
    """Return the power of the offset by which the amplitude changes over the last few offsets before the `edge`."""
    rows = np.abs(distances - edge) <= max(2.5 * spacing, np.quantile(np.abs(distances - edge), 0.3))
    places = np.log(distances[rows] + 1e-3 * spacing)
    return float(np.polyfit(places, np.log(energies[rows]) / 2, 1)[0]) if np.ptp(distances[rows]) > spacing / 2 else 0.0
