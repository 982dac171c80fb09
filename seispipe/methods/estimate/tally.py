"""The expected SNR of each new trace, and the sums over them that make a run's estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from seispipe.methods.estimate.by_kind import Circumstances, ErrorModels
from seispipe.methods.estimate.judging import GATES
from seispipe.methods.windows import gate_energies

# Single precision shows no more than this many dB either way.
EXTREME = 140


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over the new traces that are kept.

    `energies` has rows for the signal, the error and the noise in that, by gate.
    `in_gaps` is the count, the signal and the error of those in a wide gap, and `deepest` the depth, x and y of one.
    The `ungraded` traces have no expected SNR, and are in none of these sums.
    """

    energies: np.ndarray = field(default_factory=lambda: np.zeros((3, 1)))
    in_gaps: np.ndarray = field(default_factory=lambda: np.zeros(3))
    deepest: np.ndarray = field(default_factory=lambda: np.zeros(3))
    left_out: np.ndarray = field(default_factory=lambda: np.zeros((), int))
    ungraded: np.ndarray = field(default_factory=lambda: np.zeros((), int))

    def __add__(self, other: "Tally") -> "Tally":
        deepest = max(self.deepest, other.deepest, key=tuple)
        counts = self.left_out + other.left_out, self.ungraded + other.ungraded
        return Tally(self.energies + other.energies, self.in_gaps + other.in_gaps, deepest, *counts)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Tally":
        return cls(*(arrays[each.name] for each in fields(cls)))


def grade(
    models: ErrorModels, new: Circumstances, traces: np.ndarray | None, min_snr: float | str, usual_depth: float = 0
) -> tuple[np.ndarray, np.ndarray, Tally]:
    """Return the new traces' expected SNR in dB, which of them are good enough to keep, and their tally.

    A trace that no held-out one resembles has NaN, and is never good enough for a `min_snr`. A trace is in no wide gap
    unless its stations lie deeper in one than the `usual_depth`, in metres.
    """
    guessed, remoteness = None if traces is None else gate_energies(traces, GATES), new.remoteness
    energies = models.expected(new, guessed)
    signal, error = energies[:2].sum(axis=2)
    ratios = np.clip(signal / np.maximum(error, 1e-300), 10 ** (-EXTREME / 10), 10 ** (EXTREME / 10))
    snr = np.round(10 * np.log10(ratios), 1).astype(np.float32)
    kept = np.ones(len(snr), bool) if isinstance(min_snr, str) else snr >= np.float32(min_snr)
    counted = kept & ~np.isnan(snr)
    # The receiver of a new offset may stand far from any other, and is in no gap for that.
    depth = remoteness.depth * (counted & (remoteness.depth > usual_depth) & ~new.novelty.has_new_offset)
    deep, farthest = depth > 0, depth.argmax()
    tally = Tally(
        energies=energies[:, counted].sum(axis=1),
        in_gaps=np.array([deep.sum(), signal[deep].sum(), error[deep].sum()]),
        deepest=np.array([depth[farthest], remoteness.place[farthest].real, remoteness.place[farthest].imag]),
        left_out=np.sum(~kept),
        ungraded=np.isnan(snr).sum(),
    )
    return snr, kept, tally
