"""Mending a line's records without Algorithm 4: dead and noisy traces are predicted from the channels beside them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from seispipe.geometry.spreads import Geometry
from seispipe.methods.dips.editing.channels import RUN, ChannelRuns, groups_of_shots
from seispipe.methods.dips.line import OffsetLattice

ROUNDS = 5
# A trace with this many times the energy of those around it is suspect from the start.
LOUD = 4
# A trace is judged among so many shots and offsets.
AROUND = (3, 9)
# It is noisy if it is missed by so many times as much energy as those, and by this share of their own energy.
UNUSUAL, HARMLESS = 30, 1e-3
# An entry of such a trace is rejected if it is missed by so many times what is usual in its slice.
REJECTED = 4
# A shot is odd in a slice if it differs from both its neighbours by so many times what is usual among so many shots,
# and by this share of their energy.
ODD, ODD_AMONG, ODD_SHARE = 10, 9, 0.5


class Mended(NamedTuple):
    """`values` and `rejected` are laid out like the records.

    `faults` is the energy of each shot's damage that is past mending, and `energies` that of the shots around it.
    """

    values: np.ndarray
    rejected: np.ndarray
    faults: np.ndarray
    energies: np.ndarray


def mend(geometry: Geometry, live: np.ndarray, records: np.ndarray) -> Mended:
    """`records` are those of the `live` shots, as (shot, channel x, channel y, slice), with NaN for a dead trace."""
    lattice, sources = OffsetLattice.of(geometry), live.sum(axis=1)
    wanted, columns = lattice.wanted[sources], lattice.columns[sources]
    places = np.arange(len(live))[:, None], columns - columns.min()
    inside = np.zeros((len(live), max(int(np.ptp(columns)) + 1, RUN)), bool)
    inside[places] = wanted
    by_offset = np.zeros((records.shape[-1], *inside.shape), np.complex64)
    by_offset[:, *places] = np.moveaxis(records.reshape(*wanted.shape, -1), -1, 0)
    dead = np.isnan(by_offset[0]) & inside
    by_offset[:, dead | ~inside] = 0
    # The unit keeps the squares within single precision.
    unit = float(np.abs(by_offset).max()) or 1.0
    by_offset /= unit

    values, rejected, unknown = _mended(by_offset, inside, dead)
    faults, energies = _odd_shots(values, inside)
    # The middle of a whole run of unknown channels has no neighbour to go by.
    is_hole = ndimage.minimum_filter1d(unknown | ~inside, RUN, axis=1, mode="constant", cval=True) & unknown
    faults += (is_hole * _power(by_offset - values).sum(axis=0)).sum(axis=1) * RUN
    faults[(is_hole & dead).any(axis=1)] = np.inf
    values, rejected = (np.moveaxis(each[:, *places], 0, -1).reshape(records.shape) for each in (values, rejected))
    kept = ~(rejected | np.isnan(records))
    return Mended(np.where(kept, records, values * np.float32(unit)), rejected, faults * unit**2, energies * unit**2)


def _mended(records: np.ndarray, inside: np.ndarray, dead: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, the rejected entries, and the traces that are dead or noisy. Records are as (slice, shot, offset).

    Noise spoils the prediction of its neighbours too, so each round takes only the worst trace of each run.
    """
    energies = _power(records).sum(axis=0)
    usual = _usual(energies, inside & ~dead)
    noisy = energies > LOUD * np.maximum(usual, ndimage.median_filter(energies, (AROUND[1], 1), mode="mirror"))
    values, misses, altered = records.copy(), np.zeros(records.shape, np.float32), inside
    for remaining in range(ROUNDS, -1, -1):
        sound = inside & ~dead & ~noisy
        for shots in groups_of_shots(altered, records[:, 0].size):
            runs = ChannelRuns(records[:, shots], inside[shots], sound[shots])
            values[:, shots] = filled = runs.filled(records[:, shots], (dead | noisy)[shots])
            misses[:, shots] = runs.misses(filled) * sound[shots]
        missed, changes = misses.sum(axis=0), _power(records[:, noisy] - values[:, noisy])
        limit = np.maximum(UNUSUAL * _usual(missed, sound), HARMLESS * usual)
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
    """The median around each trace. The nearest that `counts` stands in for one that does not."""
    if counts.any():
        energies = energies[tuple(ndimage.distance_transform_edt(~counts, return_distances=False, return_indices=True))]
    return ndimage.median_filter(energies, AROUND, mode="mirror")


def _odd_shots(values: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energy by which each shot is unlike its neighbours, as a misfire is, and the usual energy of a shot there."""
    apart = (_power(np.diff(values, axis=1)) * (inside[1:] & inside[:-1])).sum(axis=2, dtype=float)
    apart = np.pad(apart, ((0, 0), (1, 1)), "edge")
    nearer = np.minimum(apart[:, 1:], apart[:, :-1])
    usual, energies = (
        ndimage.median_filter(each, (1, ODD_AMONG), mode="mirror")
        for each in (nearer, _power(values).sum(axis=2, dtype=float))
    )
    return (nearer * (nearer > np.maximum(ODD * usual, ODD_SHARE * energies))).sum(axis=0), energies.sum(axis=0)


def _power(values: np.ndarray) -> np.ndarray:
    return np.square(np.abs(values))
