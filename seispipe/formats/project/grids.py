"""A project's bin grid, from a table of some of its points or from the survey's own headers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.positions.columns import stated_unit
from seispipe.formats.project.headers import HeaderBins
from seispipe.formats.project.sheets import read_numbers, read_sheet
from seispipe.geometry.targets.bin_grid import BinGrid, BinNumbers

WANTED = "Give a table with the columns inline, crossline, x and y, and a row for three or more corners of the grid."
# A listed point may lie this share of a bin from the grid through all of them, whose axes may be so many degrees skew.
OFF_THE_GRID, MOST_SKEW = 0.05, 1.0
# This share of the traces must lie in the bins that their headers name, within this share of a bin from the centre.
IN_THEIR_BINS, HALF_A_BIN = 0.99, 0.6


class ProjectGrid(NamedTuple):
    """A `grid` on the map with increments of 1, and the `numbers` of the bins that it is known to have.

    Unless it `is_exact`, its centres are inferred from the midpoints.
    """

    grid: BinGrid
    numbers: BinNumbers
    is_exact: bool = True


def read_grid(path: str, survey_unit: float | None = None) -> ProjectGrid:
    """Read the grid, in the survey's map unit."""
    sheet = read_sheet(path, ("inline", "crossline", "x", "y"), (), WANTED)
    values, unit = read_numbers(sheet), stated_unit(sheet.title("x"))
    numbers = BinNumbers(values["inline"].astype(np.int64), values["crossline"].astype(np.int64))
    points = (values["x"] + 1j * values["y"]) * (unit / survey_unit if unit and survey_unit else 1)
    if np.abs(numbers).max() >= 2**31:
        raise InputError(f"{path}: a number is too large for a SEG-Y header. {WANTED}")
    if not (grid := BinGrid.through(numbers, points)):
        raise InputError(f"{path}: its points all lie along one line, which fixes no grid. {WANTED}")
    apart = np.abs(grid.at(numbers) - points)
    if apart.max() > OFF_THE_GRID * min(grid.size.real, grid.size.imag):
        raise InputError(
            f"{path}: no regular grid runs through its points. That of line {sheet.lines[apart.argmax()]} lies "
            f"{apart.max():.3g} off the best one. Check the numbers and the coordinates."
        )
    if grid.skew > MOST_SKEW:
        raise InputError(
            f"{path}: its inlines and crosslines are {grid.skew:.3g}° off a right angle. Check the numbers and the "
            "coordinates."
        )
    return ProjectGrid(grid, numbers)


def grid_of_headers(bins: HeaderBins) -> ProjectGrid | None:
    """Return the grid that the traces' numbers follow, or None if they follow none."""
    distinct = np.unique(bins.numbers.inlines + 1j * bins.numbers.crosslines, return_index=True)[1]
    grid = BinGrid.through(BinNumbers(*(each[distinct] for each in bins.numbers)), bins.centres[distinct])
    if grid and _holds(grid, bins):
        apart = np.abs(grid.at(bins.numbers) - bins.centres)
        if np.quantile(apart, IN_THEIR_BINS) <= bins.rounding + 1e-3 * abs(grid.size):
            return ProjectGrid(grid, bins.numbers)
    grid = BinGrid.through(bins.numbers, bins.midpoints)
    return ProjectGrid(grid, bins.numbers, is_exact=False) if grid and _holds(grid, bins) else None


def squared_up(grid: BinGrid, size: complex, numbers: BinNumbers) -> BinGrid:
    """Return an inferred grid with right angles and bins of just this size, in the same place at these numbers."""
    hand = 1j * np.sign((grid.inline_step / grid.crossline_step).imag)
    direction = grid.crossline_step / grid.size.real + grid.inline_step / grid.size.imag / hand
    direction /= abs(direction)
    square = replace(grid, inline_step=complex(size.imag * hand * direction), crossline_step=size.real * direction)
    return replace(square, origin=square.origin + complex(np.mean(grid.at(numbers) - square.at(numbers))))


def _holds(grid: BinGrid, bins: HeaderBins) -> bool:
    """Tell whether the midpoints lie in their bins. Numbers may count in steps."""
    numbered = grid.numbers(*grid.places(bins.midpoints))
    apart = [
        np.abs(each - own) / max(np.gcd.reduce(own - own[0]), 1)
        for each, own in zip(numbered, bins.numbers, strict=True)
    ]
    return grid.skew <= MOST_SKEW and bool(np.mean(np.maximum(*apart) <= HALF_A_BIN) >= IN_THEIR_BINS)
