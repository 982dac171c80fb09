"""Trace editing on a 2D line without Algorithm 4: noisy traces are found and predicted from nearby channels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from seispipe.methods.dips.channels import RUN, ChannelRuns, groups_of_shots
from seispipe.methods.dips.lattice import Gathers, within_spreads
from seispipe.methods.dips.swell import across_shots
from seispipe.methods.dips.traces import DipPredictor
from seispipe.methods.scores import power

EDITING_ROUNDS = 5
# A trace is judged among so many shots and offsets.
AROUND = (3, 9)
# It is noisy if it is missed by so many times as much energy as those, and by this share of their own energy.
UNUSUAL, LEAST_MISSED_SHARE = 30, 1e-3
# An entry of such a trace is rejected if it is missed by so many times what is usual in its slice.
REJECTED = 4
# A shot is odd in a slice if it differs from both its neighbours by so many times what is usual among so many shots,
# and by this share of their energy.
ODD, ODD_AMONG, ODD_SHARE = 10, 9, 0.5
# A shot is bad in a window if its faults have more than this share of the energy there.
MOST_FAULTS = 0.1
# At most this share of the shots can be predicted from the rest.
MOST_BAD = 0.25
# A trace of a bad shot gives way if it differs from its prediction by this share of that one's energy.
UNLIKE = 0.3


class Edited(NamedTuple):
    """Edited `values` and the entries that were `rejected`, both as (trace, slice).

    `faults` is the energy of each shot's damage that its channels cannot undo, and `energies` that of nearby shots.
    """

    values: np.ndarray
    rejected: np.ndarray
    faults: np.ndarray
    energies: np.ndarray


def edit_traces(gathers: Gathers, records: np.ndarray, swell: np.ndarray | None = None) -> Edited:
    """Find the noisy traces among `records`, which are as (trace, slice), and predict their bad entries.

    `swell` marks the traces that are known to have it.
    """
    cells, recorded = (gathers.shot, gathers.column - gathers.first_column), gathers.cells(RUN) >= 0
    inside, by_offset = within_spreads(recorded), np.zeros((records.shape[1], *recorded.shape), np.complex64)
    # The unit keeps the squares within single precision.
    unit = float(np.abs(records).max()) or 1.0
    by_offset[:, *cells] = records.T / unit
    in_swell, suspect = np.zeros(by_offset.shape, bool), np.zeros_like(recorded)
    if swell is not None and swell.any():
        suspect = recorded & swell[gathers.cells(RUN)]
        by_offset, in_swell = across_shots(by_offset, recorded, suspect)
    values, rejected, unknown = _edited(by_offset, inside, inside & ~recorded, suspect & ~in_swell.any(axis=0))
    rejected |= in_swell
    faults, energies = _odd_shots(values, inside)
    # The middle of a whole run of unknown channels has no neighbour to go by.
    is_hole = ndimage.minimum_filter1d(unknown | ~inside, RUN, axis=1, mode="constant", cval=True) & unknown
    faults += (is_hole * _power(by_offset - values).sum(axis=0)).sum(axis=1) * RUN
    faults[(is_hole & ~recorded).any(axis=1)] = np.inf
    values, rejected = values[:, *cells].T * np.float32(unit), rejected[:, *cells].T
    return Edited(np.where(rejected, values, records), rejected, faults * unit**2, energies * unit**2)


def has_enough_sound_shots(faults: np.ndarray, energies: np.ndarray) -> bool:
    """Tell whether few enough shots are bad in every window. Both are those of `Edited`, as (window, shot)."""
    return bool((faults > MOST_FAULTS * energies).mean(axis=1).max() <= MOST_BAD)


class BadShots:
    """The shots of one window that their own channels cannot repair, such as a misfire. The others predict them."""

    def __init__(self, gathers: Gathers, faults: np.ndarray, energies: np.ndarray) -> None:
        worst = np.argsort(-faults, kind="stable")[: int(MOST_BAD * len(faults))]
        self.traces = (np.isin(np.arange(len(faults)), worst) & (faults > MOST_FAULTS * energies))[gathers.shot]
        self._predictor = DipPredictor(gathers.only(~self.traces), gathers.only(self.traces), is_clean=True)

    def replace(self, values: np.ndarray, rejected: np.ndarray, bins: Sequence[int]) -> None:
        """Replace their bad traces in the arrays of `Edited`. A further call takes up where this one ended."""
        if not self.traces.any():
            return
        bad, guess = values[self.traces], self._predictor.predict(values[~self.traces], bins)[0]
        missed, energy = (power(each).sum(axis=1, keepdims=True) for each in (bad - guess, guess))
        values[self.traces] = np.where(missed > UNLIKE * energy, guess, bad)
        rejected[self.traces] |= missed > UNLIKE * energy


def _edited(
    records: np.ndarray, inside: np.ndarray, dead: np.ndarray, noisy: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the values and the rejected entries as (slice, shot, offset), and the traces that are dead or noisy.

    Noise spoils the prediction of its neighbours too, so each round takes only the worst trace of each run.
    `noisy` marks the first suspects, and is written to.
    """
    usual = _usual(_power(records).sum(axis=0), inside & ~dead)
    values, misses, altered = records.copy(), np.zeros(records.shape, np.float32), inside
    for remaining in range(EDITING_ROUNDS, -1, -1):
        sound = inside & ~dead & ~noisy
        for shots in groups_of_shots(altered, records[:, 0].size):
            runs = ChannelRuns(records[:, shots], inside[shots], sound[shots])
            values[:, shots] = filled = runs.filled(records[:, shots], (dead | noisy)[shots])
            misses[:, shots] = runs.misses(filled) * sound[shots]
        missed, changes = misses.sum(axis=0), _power(records[:, noisy] - values[:, noisy])
        limit = np.maximum(UNUSUAL * _usual(missed, sound), LEAST_MISSED_SHARE * usual)
        accused = (missed > limit) & (missed == ndimage.maximum_filter1d(missed, RUN, axis=1))
        if not (remaining and accused.any()):
            break
        altered = accused
        altered[noisy] = changes.sum(axis=0) <= limit[noisy]  # these were only beside the noise
        noisy ^= altered
    rejected = np.zeros(records.shape, bool)
    if noisy.any():
        is_unusual = changes > REJECTED * ndimage.uniform_filter(misses, (1, *AROUND))[:, noisy]
        rejected[:, noisy] = is_unusual & (changes.sum(axis=0) > limit[noisy])
    return np.where(rejected | dead, values, records), rejected, dead | noisy


def _usual(energies: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the median around each trace. The nearest that `counts` stands in for one that does not."""
    if counts.any():
        energies = energies[tuple(ndimage.distance_transform_edt(~counts, return_distances=False, return_indices=True))]
    return ndimage.median_filter(energies, AROUND, mode="mirror")


def _odd_shots(values: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the energy by which each shot is unlike its neighbours, as a misfire is, and the usual energy there."""
    apart = (_power(np.diff(values, axis=1)) * (inside[1:] & inside[:-1])).sum(axis=2, dtype=float)
    apart = np.pad(apart, ((0, 0), (1, 1)), "edge")
    nearer = np.minimum(apart[:, 1:], apart[:, :-1])
    usual, energies = (
        ndimage.median_filter(each, (1, ODD_AMONG), mode="mirror")
        for each in (nearer, _power(values).sum(axis=2, dtype=float))
    )
    return (nearer * (nearer > np.maximum(ODD * usual, ODD_SHARE * energies))).sum(axis=0), energies.sum(axis=0)


def _power(values: np.ndarray) -> np.ndarray:
    """Return `power` in single precision, which is twice as quick. The values must be scaled to about 1."""
    return np.square(np.abs(values))
