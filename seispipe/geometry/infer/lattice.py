"""The evenly spaced positions that best explain scattered ones, along one axis."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from seispipe.geometry.grid import Lattice

# Scatter under this share of the stations' distance earns nothing, or one skidded station would refine the grid.
SCATTER_FLOOR = 0.04
PEAKS = 40
MOST_BINS = 1 << 20
MOST_VALUES = 4000
# An estimate within this many standard errors of a simple value is taken to be that value.
ERRORS = 3.5


@dataclass(frozen=True)
class Fit:
    """A lattice fitted to positions. `scatter` is their rms distance to it, and `sharpness` the spacing over that,
    floored. `evidence` is the log likelihood ratio of the lattice against positions at random."""

    lattice: Lattice
    scatter: float = 0.0
    sharpness: float = 0.0
    evidence: float = 0.0
    spacing_error: float = 0.0
    count: int = 1


def fit_lattice(values: np.ndarray, scale: float, largest: float, unit: float, base: float = 0.0) -> Fit:
    """Fit the coarsest spacing from `scale` / 4 to `largest` that the values keep to, however many nodes are empty.

    Simple multiples of `base`, the receivers' spacing, are tried as they are, and win where the values are few.
    """
    values = np.sort(values)[:: -(-len(values) // MOST_VALUES)]
    floor, smallest = SCATTER_FLOOR * scale, max(0.24 * scale, np.ptp(values) / (MOST_BINS / 4))
    largest = max(min(largest, 1.05 * np.ptp(values) + floor), smallest)
    # Rounded values keep to their step perfectly, and each period under two steps is an alias of a longer one.
    periods = _periods(values, min(max(smallest, 1.95 * _rounding(values, scale, unit)), largest), largest)
    fits = [_refine(values, spacing, floor, free=True) for spacing in (largest, *periods)]
    best = max(fits, key=lambda fit: fit.evidence)
    tidied = _refine(values, _round_spacing(best.lattice.spacing, best.spacing_error, unit), floor, free=False)
    best = replace(tidied, evidence=best.evidence)
    multiples = _multiples(base, smallest, largest, best.lattice.spacing)
    return max([*(_refine(values, step, floor, free=False) for step in multiples), best], key=lambda fit: fit.evidence)


def fit_phase(values: np.ndarray, spacing: float) -> Lattice:
    """Return the lattice of a given spacing that lies nearest to the values."""
    return _refine(values, spacing, spacing, free=False).lattice


def rounded(value: float, error: float, steps: np.ndarray) -> float:
    """Round an estimate to a multiple of the first of `steps` that its standard `error` allows, if any does."""
    for step in steps:
        # Any value lies near some multiple of a small step, so those must be nearer to count.
        reach = ERRORS * error if step > 20 * error else error
        if abs((multiple := step * round(value / step)) - value) <= reach + 1e-10 * step:
            return float(multiple)
    return float(value)


def _rounding(values: np.ndarray, scale: float, unit: float) -> float:
    """Return the step that the values were rounded to, or 0."""
    for step in unit * np.array([1, 0.1, 0.01]):
        steps = (values - values[0]) / step
        if scale >= 2 * step and np.abs(steps - np.rint(steps)).max() < 0.01:
            return float(step)
    return 0.0


def _round_spacing(spacing: float, error: float, unit: float) -> float:
    """Round a spacing, within its `error`, to a round number of `unit`, since crews peg out round numbers."""
    steps = 10.0 ** np.floor(np.log10(spacing / unit)) * unit * np.array([1, 0.5, 0.25, 0.1, 0.05, 0.025, 0.01, 0.001])
    return float(f"{rounded(spacing, min(error, 0.015 * spacing), steps):.12g}")


def _periods(values: np.ndarray, smallest: float, largest: float) -> np.ndarray:
    """Return the periods at which the spectrum of the positions peaks, strongest first."""
    width = smallest / 4
    counts = np.bincount(np.rint((values - values[0]) / width).astype(np.intp))
    length = min(1 << (8 * len(counts)).bit_length(), 4 * MOST_BINS)
    strength, frequency = np.abs(np.fft.rfft(counts, length)), np.fft.rfftfreq(length, width)
    peaks = 1 + np.flatnonzero((strength[1:-1] >= strength[:-2]) & (strength[1:-1] > strength[2:]))
    peaks = peaks[(frequency[peaks] * largest >= 0.98) & (frequency[peaks] * smallest <= 1)]
    # Exact positions peak as high at every harmonic, so the lower frequency gets a small lead.
    ranked = np.argsort(-strength[peaks] * frequency[peaks] ** -0.1)
    return 1 / frequency[peaks[ranked[:PEAKS]]]


def _multiples(base: float, smallest: float, largest: float, near: float) -> Iterator[float]:
    if base:
        factors = {1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 3 / 2, 5 / 2, *range(1, 17), round(near / base)}
        yield from (base * factor for factor in sorted(factors) if smallest <= base * factor <= largest)


def _refine(values: np.ndarray, spacing: float, floor: float, free: bool) -> Fit:
    """Fit a lattice by least squares, by turns with choosing each value's node. Unless `free`, the spacing stays."""
    centre = values.mean()
    values = values - centre
    first = spacing * np.angle(np.exp(2j * np.pi * values / spacing).sum()) / (2 * np.pi)
    for _ in range(3):
        index = np.rint((values - first) / spacing)
        leverage = float(np.sum((index - index.mean()) ** 2))
        if free and leverage:
            spacing = float(index @ values / leverage)
        first = -spacing * index.mean()
    freedom = len(values) - 1 - free
    scatter = float(np.sqrt(np.sum((values - first - spacing * index) ** 2) / max(freedom, 1)))
    sharpness = spacing / max(scatter, floor)
    # A free spacing is the best of many tried, which costs it some of its evidence.
    evidence = (freedom + 0.5) * np.log(sharpness / np.sqrt(2 * np.pi * np.e)) - 1.5 * free
    error = scatter / np.sqrt(leverage or 1)
    return Fit(Lattice(float(centre + first), float(spacing)), scatter, sharpness, evidence, error, len(values))
