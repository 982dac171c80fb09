"""Comparing the trial's traces with the records that it did not see, in time, so that every loss is counted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions, ordinals
from seispipe.methods.estimate.errors import ErrorModel, Judged
from seispipe.methods.repair import noisy_traces
from seispipe.methods.transforms.slicing import Slicing
from seispipe.methods.trial.coverage import Remoteness
from seispipe.methods.windows import gate_edges, gate_energies

GATES = 6
# The trial's traces are judged on a sample of about this many samples.
SAMPLES, FEWEST_PROBES, MOST_PROBES = 4_000_000, 2000, 16_000
# Random noise is in every stretch of every trace, so it is no louder than the quietest of this share of them.
QUIETEST = 0.25
BATCH_SAMPLES = 1 << 16


class Probes(NamedTuple):
    """Held-out traces, shot by shot, whose records `read` gives. `guesses` and `rejected` are as (trace, slice)."""

    positions: Positions
    rings: np.ndarray
    remoteness: Remoteness
    read: Callable[[slice], np.ndarray]
    guesses: np.ndarray
    rejected: np.ndarray


def most_probes(samples: int) -> int:
    return int(np.clip(SAMPLES // samples, FEWEST_PROBES, MOST_PROBES))


def choose_probes(rings: np.ndarray, samples: int) -> np.ndarray:
    """The rows of the held-out traces that are judged. Thin rings are kept whole: the nearest are the loudest."""
    shuffled = np.random.default_rng(0).permutation(len(rings))
    return np.sort(shuffled[np.argsort(ordinals(rings[shuffled]), kind="stable")[: most_probes(samples)]])


def fit_errors(probes: Probes, slicing: Slicing, is_variance: bool = False) -> ErrorModel | None:
    """None where no held-out record is sound. `is_variance` is as in `ErrorModel.fit`."""
    samples = slicing.flattening.samples
    step = max(BATCH_SAMPLES // samples, 16)
    parts = [_compare(probes, slice(first, first + step), slicing) for first in range(0, len(probes.rings), step)]
    if not parts:
        return None
    sound, signal, guessed, error, lost, unshared = map(np.concatenate, zip(*parts, strict=True))
    if not sound.any():
        return None
    lengths = np.diff(gate_edges(samples, GATES))
    noise = np.quantile(np.minimum(error, unshared)[sound] / lengths, QUIETEST) * lengths
    # What lies outside the band holds its share of the noise, so the two overlap.
    energies = (each[sound] for each in (signal, guessed, error, np.maximum(lost, noise)))
    return ErrorModel.fit(Judged(probes.rings[sound], probes.remoteness.of(sound), *energies), noise, is_variance)


def _compare(probes: Probes, rows: slice, slicing: Slicing) -> tuple[np.ndarray, ...]:
    """Which are sound. Then the energies of the records, the guesses, their difference, what no slice holds, and what
    the difference does not share with that of the next trace."""
    positions, records = probes.positions[rows], probes.read(rows)
    spectra, guesses = slicing.spectra(records, positions), slicing.traces(probes.guesses[rows], positions)
    noisy = np.logical_or(*noisy_traces(spectra, probes.guesses[rows], probes.rejected[rows], slicing.flattening))
    missed = guesses - records
    unshared = (missed - np.roll(missed, 1, axis=0)) / np.sqrt(2)
    parts = records, guesses, missed, slicing.traces(spectra, positions) - records, unshared
    return records.any(axis=1) & ~noisy, *(gate_energies(part, GATES) for part in parts)
