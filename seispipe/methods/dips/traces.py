"""Any traces of a 2D line from its dips: holes in a shot from nearby channels, and new shots from the others."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from seispipe.methods.dips.channels import RUN, ChannelRuns, groups_of_shots
from seispipe.methods.dips.lattice import Gathers, within_spreads
from seispipe.methods.dips.line import AcrossShots


class DipPredictor:
    """A predictor of `targets` from `known` traces. `in_shot` gives the known shot that a target lies in, or −1."""

    def __init__(
        self, known: Gathers, targets: Gathers, in_shot: np.ndarray | None = None, is_clean: bool = False
    ) -> None:
        in_shot = np.full(len(targets), -1) if in_shot is None else in_shot
        self.is_channel = in_shot >= 0
        wanted = known.with_cells(in_shot[self.is_channel], targets.column[self.is_channel])
        self.places = wanted.shot, wanted.column - wanted.first_column
        self.recorded = np.zeros(wanted.cells(RUN).shape, bool)
        self.recorded[tuple(each[: len(known)] for each in self.places)] = True
        holes = within_spreads(wanted.cells(RUN) >= 0) & ~self.recorded
        # The middle of a whole run of holes has no channel to go by, so the other shots fill it, if most are whole.
        wide = ndimage.binary_opening(holes, np.ones((1, RUN), bool))
        self.narrow, is_whole = holes & ~wide, ~wide.any(axis=1)
        self.wide = wide & (is_whole.mean() >= 0.5)
        self.known_cells = np.nonzero(self.recorded | self.narrow | self.wide)
        filled = Gathers(known.places, known.shifts, self.known_cells[0], self.known_cells[1] + wanted.first_column)
        self.in_whole_shot, self.in_wide_hole = is_whole[filled.shot], self.wide[self.known_cells]
        self.wide_holes = _across_shots(filled.only(self.in_whole_shot), filled.only(self.in_wide_hole), is_clean)
        self.new_shots = _across_shots(filled, targets.only(~self.is_channel), is_clean)

    def predict(self, values: np.ndarray, bins: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the targets and their variances, as `AcrossShots.predict` does. A hole that stays empty gives 0."""
        count, (shot, column) = len(values), self.places
        by_offset = np.zeros((len(bins), *self.recorded.shape), np.complex64)
        by_offset[:, shot[:count], column[:count]] = values.T
        self._fill_narrow_holes(by_offset)
        filled = by_offset[:, self.known_cells[0], self.known_cells[1]].T
        if self.wide_holes:
            filled[self.in_wide_hole] = self.wide_holes.predict(filled[self.in_whole_shot], bins)[0]
            by_offset[:, self.wide] = filled[self.in_wide_hole].T
        guesses, variances = np.zeros((len(self.is_channel), len(bins)), np.complex64), np.zeros(len(self.is_channel))
        guesses[self.is_channel] = by_offset[:, shot[count:], column[count:]].T
        if self.new_shots:
            guesses[~self.is_channel], variances[~self.is_channel] = self.new_shots.predict(filled, bins)
        return guesses, variances

    def _fill_narrow_holes(self, by_offset: np.ndarray) -> None:
        inside = self.recorded | self.narrow
        for shots in groups_of_shots(self.narrow, by_offset[:, 0].size):
            # A unit for each slice keeps the squares within single precision, whichever slices come together.
            units = np.abs(by_offset[:, shots]).max(axis=(1, 2), keepdims=True).clip(1e-30)
            values = by_offset[:, shots] / units
            filled = ChannelRuns(values, inside[shots], self.recorded[shots]).filled(values, self.narrow[shots])
            by_offset[:, shots] = np.where(self.narrow[shots], filled * units, by_offset[:, shots])


def _across_shots(known: Gathers, targets: Gathers, is_clean: bool) -> AcrossShots | None:
    return AcrossShots(known, targets, is_clean) if len(known) and len(targets) else None
