"""Comparing the trial's traces with the records that it did not see, in time, so that every loss is counted."""

from typing import NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.estimate.by_kind import Circumstances, ErrorModels
from seispipe.methods.repair import noisy_traces
from seispipe.methods.transforms.slicing import Slicing
from seispipe.methods.windows import gate_edges, gate_energies

GATES = 6
# Random noise is in every stretch of every trace, so it is no louder than the quietest of this share of them.
QUIETEST = 0.25
BATCH_SAMPLES = 1 << 16


class PredictedRecords(NamedTuple):
    """Held-out traces, shot by shot, with their `records` in time. `guesses` and `rejected` are as (trace, slice)."""

    positions: Positions
    circumstances: Circumstances
    records: np.ndarray
    guesses: np.ndarray
    rejected: np.ndarray


def fit_errors(held: PredictedRecords, slicing: Slicing, is_variance: bool = False) -> ErrorModels | None:
    """Model the errors, or return None if no held-out record is sound. `is_variance` is as in `ErrorModel.fit`."""
    samples = slicing.axis.samples
    step = max(BATCH_SAMPLES // samples, 16)
    parts = [_compare(held, slice(first, first + step), slicing) for first in range(0, len(held.records), step)]
    if not parts:
        return None
    sound, signal, guessed, error, lost, unshared = map(np.concatenate, zip(*parts, strict=True))
    if not sound.any():
        return None
    lengths = np.diff(gate_edges(samples, GATES))
    noise = np.quantile(np.minimum(error, unshared)[sound] / lengths, QUIETEST) * lengths
    # What lies outside the band holds its share of the noise, so the two overlap.
    energies = [each[sound] for each in (signal, guessed, error, np.maximum(lost, noise))]
    return ErrorModels.fit(held.circumstances.of(sound), energies, noise, is_variance)


def _compare(held: PredictedRecords, rows: slice, slicing: Slicing) -> tuple[np.ndarray, ...]:
    """Mark the sound traces, and return five energies of each by gate.

    They are those of the record, the guess, their difference, what no slice holds, and what the difference does not
    share with that of the next trace.
    """
    positions, records = held.positions[rows], held.records[rows]
    spectra, guesses = slicing.spectra(records, positions), slicing.traces(held.guesses[rows], positions)
    noisy = np.logical_or(*noisy_traces(spectra, held.guesses[rows], held.rejected[rows], slicing.axis))
    missed = guesses - records
    unshared = (missed - np.roll(missed, 1, axis=0)) / np.sqrt(2)
    parts = records, guesses, missed, slicing.traces(spectra, positions) - records, unshared
    return records.any(axis=1) & ~noisy, *(gate_energies(part, GATES) for part in parts)


def signal_shares(records: np.ndarray, denoised: np.ndarray, guesses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return, by gate, the shares of held-out records and of their guesses' errors that are not the records' noise.

    A record's own noise is all that its guess has not seen. So the part of the error that a denoiser passes, as
    `denoised − guesses`, is signal that the guess has missed. Unlike a subtraction of the noise, this stays accurate
    where that is many times louder than the error.
    """
    edges = gate_edges(records.shape[1], GATES)[:-1]

    def products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.add.reduceat(weights @ (first.astype(float) * second), edges) + 1e-300

    passed, missed = denoised - guesses, records - guesses
    # A guess that holds ground roll seems the better for it, but is at least as wrong as it is unlike the denoised.
    errors = np.maximum(products(passed, missed), products(passed, passed)) / products(missed, missed)
    return np.clip([products(denoised, records) / products(records, records), errors], 1e-4, 1)
