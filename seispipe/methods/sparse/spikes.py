"""Find the spikes and noise bursts of one gather, knowing neither their number nor their size.

An event of the earth shows on the traces nearby, at about the same time. A sample far louder than anything there
is noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

COMPARED_TRACES = 8
# The third loudest neighbour is the reference, so two of them may be noisy too.
WITNESSES = 3
# Envelopes are kept for blocks of this many samples, and reach this many blocks either way, for dipping events.
BLOCK = 8
REACH = 2
# An outlier is this many times the neighbours' envelope, or LONE times that of its own trace, or SHARP times as rough.
OVER_ENVELOPE = 4.0
LONE = 3.5
SHARP = 12.0
# In a residual, it is this many times the neighbours' peaks.
OVER_PEAKS = 2.5
# A trace with more than this share of outliers has no sound part to tell apart.
RUINED = 0.3
PASSES = 6
# A trace counts as at the source once its witness is this many times as far from it.
CLOSEST = 6.0
_TRACES_AT_ONCE = 2048
_ALONG_TIME = np.array([[0, 0, 0], [1, 1, 1], [0, 0, 0]], bool)


@dataclass(frozen=True)
class Neighbourhood:
    """The nearest others of each trace, and how much louder than them it may be for being closer to the source."""

    near: np.ndarray
    allowance: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, distances: np.ndarray | None) -> "Neighbourhood":
        """Find the neighbours of over `WITNESSES` traces, at grid `places` (n, 2) and source `distances` (n,)."""
        near = KDTree(places).query(places, k=min(COMPARED_TRACES + 1, len(places)))[1][:, 1:]
        ratio = np.ones(len(places))
        if distances is not None:
            witness = np.sort(distances[near], axis=1)[:, WITNESSES - 1]
            np.divide(witness, np.maximum(distances, witness / CLOSEST), out=ratio, where=witness > 0)
        # On land, amplitude can fall as fast as the squared distance.
        return cls(near, np.maximum(ratio, 1).astype(np.float32)[:, None] ** 2)

    def witnessed(self, values: np.ndarray) -> np.ndarray:
        parts = np.array_split(self.near, 1 + len(self.near) // _TRACES_AT_ONCE)
        return np.concatenate([np.sort(values[part], axis=1)[:, -WITNESSES] for part in parts])

    def envelope(self, size: np.ndarray) -> np.ndarray:
        """Return how loud the neighbours get around the time of each sample."""
        return _per_sample(self.witnessed(_peaks(_blocks(size).max(axis=2))), size)

    def floor(self, size: np.ndarray) -> np.ndarray:
        """Return the neighbours' level over the whole trace: noise under it is not worth altering a trace for."""
        level = self.witnessed(_rms(size))
        return np.where(level > 0, level, np.inf)  # silent neighbours bear no witness


def in_records(traces: np.ndarray, around: Neighbourhood) -> np.ndarray:
    """Mark the outliers among the finite samples of `traces` (n, nt)."""
    found = np.zeros(traces.shape, bool)
    despiked = ndimage.median_filter(traces, (1, 5), mode="mirror")
    size = np.abs(traces)
    body = ndimage.median_filter(size, (1, 5), mode="mirror")
    # Sharp by right: the jump at the end of a mute, and the blow itself on the trace at the source.
    onset = np.roll(body, 2, axis=1) < 1e-3 * np.roll(body, -2, axis=1)
    blow = (around.allowance > 0.99 * CLOSEST**2) & ~_isolated_peaks(size, LONE)
    # What is found no longer hides its like on the neighbours, so a further pass finds more.
    for _ in range(PASSES):
        before = np.count_nonzero(found)
        sound = body * ~found
        floor = around.floor(sound)
        reference = np.maximum(around.envelope(sound), floor / 2)
        found |= _bursts(size, body, around.allowance * reference)
        own = np.maximum(ndimage.maximum_filter1d(sound, 2 * BLOCK + 1, axis=1), reference)
        others = around.envelope(size * ~found)
        sharp = blow | (onset & (size < OVER_PEAKS * others))
        found |= (size > np.maximum(LONE * own, 1.5 * others)) & ~sharp
        found |= _kinks(np.where(found, despiked, traces), around, np.maximum(floor, _rms(sound))) & ~sharp
        found[found.mean(axis=1) > RUINED] = True
        if np.count_nonzero(found) == before:
            break
    return found


def in_residual(residual: np.ndarray, signal: np.ndarray, around: Neighbourhood) -> np.ndarray:
    """Mark what a rough model of `signal` leaves on one trace and not on its neighbours."""
    size = np.abs(residual)
    unexplained = size > around.allowance * np.maximum(OVER_PEAKS * around.envelope(size), around.floor(signal))
    # A rough model also explains less at the gather's edge, but what it leaves there is a wavelet under the signal.
    return unexplained & (_isolated_peaks(size, 1.5) | (size > around.allowance * around.envelope(np.abs(signal))))


def _bursts(size: np.ndarray, body: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Mark loud samples, and where they last, the rest of the burst too: its zero crossings and its flanks."""
    limit = OVER_ENVELOPE * reference
    loud, lasting = size > limit, ndimage.minimum_filter1d(body, 3, axis=1) > limit
    if (rows := lasting.any(axis=1)).any():
        raised = ndimage.maximum_filter1d(body[rows] > 1.5 * reference[rows], 2 * BLOCK + 1, axis=1)
        loud[rows] |= ndimage.binary_propagation(lasting[rows], _ALONG_TIME, raised)
    return loud


def _kinks(traces: np.ndarray, around: Neighbourhood, floor: np.ndarray) -> np.ndarray:
    """Mark samples that miss the cubic through those beside them by far more than the trace and its neighbours do."""
    kink = np.abs(ndimage.correlate1d(traces, np.array([1, -4, 6, -4, 1]) / 6, axis=1, mode="mirror"))
    kink[:, :2] = kink[:, -2:] = 0
    # A spike kinks five samples, so the sixth largest of a block is free of it.
    own = _per_sample(_peaks(np.sort(_blocks(kink), axis=2)[..., -6]), kink)
    limit = np.maximum(np.maximum(SHARP * own, 1.5 * around.allowance * around.envelope(kink)), floor)
    return (kink > limit) & (kink == ndimage.maximum_filter1d(kink, 5, axis=1))


def _isolated_peaks(size: np.ndarray, times: float) -> np.ndarray:
    """Mark samples that are over `times` as large as the two on either side."""
    return size > times * ndimage.maximum_filter(size, footprint=[[1, 1, 0, 1, 1]])


def _rms(samples: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(samples, dtype=float).mean(axis=1, keepdims=True)).astype(np.float32)


def _blocks(samples: np.ndarray) -> np.ndarray:
    return np.pad(samples, [(0, 0), (0, -samples.shape[1] % BLOCK)]).reshape(len(samples), -1, BLOCK)


def _peaks(blocks: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter1d(blocks, 2 * REACH + 1, axis=1)


def _per_sample(blocks: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.repeat(blocks, BLOCK, axis=1)[:, : like.shape[1]]
