"""An area in overlapping patches of midpoints, each with a Wiener filter of its own."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions, pairs
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.scores import power
from seispipe.methods.waves.offsets import OffsetFunctions
from seispipe.methods.waves.wiener import PatchFit, levels_at_knots
from seispipe.solvers.sampling.plane_waves import SLICES, PlaneWaves

# A patch is this many station spacings wide, and its waves repeat after this many of its widths.
PATCH_SPACINGS, PERIOD = 11.0, 1.27
# The waves along each axis. With an even number the shortest would have no opposite, which shifts the edge of a fault.
# Bins are made for an image, whose sharp edges are worth the finer waves and their 30% more time.
WAVES, WAVES_FOR_BINS = 17, 21
# Where the fold is low, patches are widened until the typical one holds so many traces. One with very few is left out.
WANTED_TRACES, FEWEST_TRACES = 1500, 24
MOST_FUNCTIONS = 22
# Frequencies with less than this share of the coherent energy of the lower ones hold nothing that anybody would miss.
SILENT = 1e-3


class Members(NamedTuple):
    """The `rows` of the traces in a patch, their `places` in it from 0 to 1, and its `shares` in their values."""

    rows: np.ndarray
    places: np.ndarray
    shares: np.ndarray


class AreaFilter:
    """A predictor of `targets` from `known` traces, through one time window.

    If it `fits_all`, it also models the known traces that no target lies near.
    """

    def __init__(self, known: Scatter, targets: Positions, reciprocal: bool, fits_all: bool) -> None:
        self.known, self.targets, self.reciprocal, self.fits_all = known.traces, targets, reciprocal, fits_all
        self.width, self._loudest = patch_width(known), defaultdict[tuple[int, ...], float](float)
        self.waves = WAVES_FOR_BINS if known.shape.is_between_stations else WAVES
        self._rms_offset = float(np.sqrt(np.mean(self.known.distances**2))) or 1.0

    def predict(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the model at the targets and at the known traces. All are as (trace, slice), by rising frequency.

        A further call takes up where this one ended. It gives the same as one call if each has whole sets of `SLICES`.
        """
        made = [np.zeros((len(each), values.shape[1]), np.complex64) for each in (self.targets, self.known)]
        totals = [np.full((len(each), 1), 1e-30, np.float32) for each in made]
        for patch, *members in self._patches():
            for model, total, own, part in zip(
                made, totals, members, self._fit(patch, members[0], members[1], values), strict=True
            ):
                model[own.rows] += own.shares * part
                total[own.rows] += own.shares
        return made[0] / totals[0], made[1] / totals[1]

    def _patches(self) -> Iterator[tuple[tuple[int, ...], Members, Members]]:
        """Yield each patch, its targets and known traces. Patches overlap by half."""
        midpoints = pairs(self.known.midpoints)
        low, high = midpoints.min(axis=0), midpoints.max(axis=0)
        counts = np.ceil(2 * (high - low) / self.width - 0.8).clip(1)
        corner = (low + high) / 2 - (counts + 1) * self.width / 4
        new, known = ((pairs(each.midpoints) - corner) / self.width for each in (self.targets, self.known))
        for patch in product(*map(range, counts.astype(int))):
            members = [_members(each - np.array(patch) / 2, self.waves) for each in (new, known)]
            if len(members[1].rows) >= FEWEST_TRACES and (self.fits_all or len(members[0].rows)):
                yield patch, members[0], members[1]

    def _fit(self, patch: tuple[int, ...], new: Members, known: Members, values: np.ndarray) -> list[np.ndarray]:
        offsets = self.known.offsets[known.rows] / self._rms_offset
        new_offsets = self.targets.offsets[new.rows] / self._rms_offset
        basis, values = OffsetFunctions(offsets, MOST_FUNCTIONS, self.reciprocal), values[known.rows]
        waves, functions, knots = (
            PlaneWaves(known.places, self.waves, PERIOD),
            basis.at(offsets),
            basis.knots_at(offsets),
        )
        new_waves, new_functions = PlaneWaves(new.places, self.waves, PERIOD), basis.at(new_offsets)
        new_knots = basis.knots_at(new_offsets)
        made, fitted = np.zeros((len(new.rows), values.shape[1]), np.complex64), np.zeros_like(values)
        for columns in np.split(np.arange(values.shape[1]), range(SLICES, values.shape[1], SLICES)):
            if not (unit := np.sqrt(power(values[:, columns]).mean())):
                continue
            whole_set = np.pad(columns, (0, SLICES - len(columns)), "symmetric")
            records = np.ascontiguousarray(values[:, whole_set] / unit, np.complex64)
            # The functions fade where the records do, as into a mute, which they are too smooth to follow.
            envelope = np.sqrt(
                levels_at_knots(knots, np.square(np.abs(records)).mean(axis=1, keepdims=True)).clip(max=1)
            )
            fit = PatchFit(waves, records, functions * (knots @ envelope), basis.powers, knots)
            coherent = fit.coherent_share() * unit**2
            self._loudest[patch] = max(self._loudest[patch], coherent)
            if coherent <= SILENT * self._loudest[patch]:
                continue
            coefficients = fit.run()
            at_targets = new_waves.forward(coefficients, new_functions[:, : len(coefficients)] * (new_knots @ envelope))
            made[:, columns] = unit * at_targets[:, : len(columns)]
            fitted[:, columns] = unit * (records - fit.residual)[:, : len(columns)]
        return [made, fitted]


def patch_width(known: Scatter) -> float:
    width, midpoints = PATCH_SPACINGS * known.spacing, known.traces.midpoints
    cells = np.floor(midpoints.real / width) + 1j * np.floor(midpoints.imag / width)
    _, cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
    return width * float(np.clip(np.sqrt(WANTED_TRACES / np.median(counts[cell])), 1, 3))


def _members(places: np.ndarray, waves: int) -> Members:
    rows = np.flatnonzero((np.abs(places[:, 0] - 0.5) < 0.5) & (np.abs(places[:, 1] - 0.5) < 0.5))
    rows = rows[np.lexsort((places[rows, 1], np.floor(places[rows, 0] * waves)))]
    shares = np.sin(np.pi * places[rows]).prod(axis=1, keepdims=True) ** 2
    return Members(rows, places[rows], shares.astype(np.float32))
