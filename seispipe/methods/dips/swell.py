"""Swell on a 2D line. It strikes a run of channels, which cannot predict each other, so the other shots must."""

import numpy as np
from scipy import ndimage

from seispipe.methods.dips.channels import RUN, ChannelRuns, groups_of_shots
from seispipe.methods.dips.lattice import Gathers
from seispipe.methods.scores import power

# Swell lasts, and an event passes. It is looked for in so many time windows.
WINDOWS_SEEN = 6
# A trace is compared with so many shots and offsets. Swell has so many times their median power in the typical window,
# and this many in every one. It also has this share of the energy that they have in all the windows.
COMPARED, TYPICALLY_LOUDER, NEVER_QUIETER, LEAST_SWELL = (9, 5), 6.0, 0.3, 0.05
# An entry gives way if it is missed by so many times what is usual there.
MISSED = 4


def find_swell(gathers: Gathers, low: np.ndarray) -> np.ndarray:
    """Mark the traces with swell. `low` has their entries at its frequencies, as (trace, window, slice)."""
    cells, powers = gathers.cells(), power(low).sum(axis=2)
    if len(cells) < 2 * RUN:
        return np.zeros(len(gathers), bool)
    nearest = ndimage.distance_transform_edt(cells < 0, return_distances=False, return_indices=True)
    around = ndimage.median_filter(powers[cells[tuple(nearest)]], (*COMPARED, 1), mode="mirror")
    usual = around[gathers.shot, gathers.column - gathers.first_column]
    ratios = powers / (usual + 1e-3 * usual.mean(axis=1, keepdims=True) + 1e-300)
    is_loud = np.exp(np.log(ratios + 1e-9).mean(axis=1)) > TYPICALLY_LOUDER
    # A strong shot is louder by one factor at all times. Swell has one level, and so stands out most where it is quiet.
    quiet, loud = (np.take_along_axis(ratios, pick(usual, axis=1)[:, None], 1)[:, 0] for pick in (np.argmin, np.argmax))
    lasts = (ratios.min(axis=1) > NEVER_QUIETER) & (quiet > 2 * loud)
    return is_loud & lasts & (np.median(powers, axis=1) > LEAST_SWELL * usual.mean(axis=1))


def across_shots(records: np.ndarray, recorded: np.ndarray, swell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the records with the swell's entries predicted, and which those are.

    The records are as (slice, shot, offset) and at most about 1 in size, and the masks as (shot, offset).
    """
    values, rejected = records.transpose(0, 2, 1).copy(), np.zeros(records.shape, bool).transpose(0, 2, 1)
    inside = ndimage.binary_closing(recorded.T, np.ones((1, 3), bool)) | recorded.T
    # A channel that has it in nearly every shot is left to its neighbours.
    swell = swell & ndimage.binary_opening(inside, np.ones((1, RUN), bool)).T
    swell &= ~ndimage.binary_opening(swell, np.ones((RUN, 1), bool))
    unknown, sound = inside & (swell | ~recorded).T, (recorded & ~swell).T
    for offsets in groups_of_shots(swell.T, values[:, 0].size):
        filled = values[:, offsets]
        # Few runs of shots are free of it, so the covariance is learnt again from those that were filled.
        for learnt in (sound, inside):
            runs = ChannelRuns(filled, inside[offsets], learnt[offsets])
            filled = runs.filled(filled, unknown[offsets])
        usual = ndimage.uniform_filter(runs.misses(filled) * sound[offsets], (1, *COMPARED[::-1]))
        rejected[:, offsets] = (np.abs(filled - values[:, offsets]) ** 2 > MISSED * usual) & swell.T[offsets]
        values[:, offsets] = np.where(rejected[:, offsets], filled, values[:, offsets])
    return np.ascontiguousarray(values.transpose(0, 2, 1)), rejected.transpose(0, 2, 1)
