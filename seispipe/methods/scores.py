"""Measures of how well held-out traces were predicted."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Score:
    """Energies on the held-out shots, in the data's unit squared, so that slices add up to a volume's score."""

    signal: float
    error: float
    baseline_error: float

    def __add__(self, other: "Score") -> "Score":
        return Score(self.signal + other.signal, self.error + other.error, self.baseline_error + other.baseline_error)

    @property
    def snr(self) -> float:
        return decibels(self.signal, self.error)

    @property
    def baseline_snr(self) -> float:
        return decibels(self.signal, self.baseline_error)


def decibels(signal: float, error: float) -> float:
    """Return an SNR that is always finite: 0 for no signal, and no more than single precision can show."""
    return float(10 * np.log10(signal / max(error, 1e-14 * signal))) if signal > 0 else 0.0


class HeldOutError:
    """The error on the held-out shots in dB, up to a constant. Lower is better.

    It weighs the error as a whole, which the loud near offsets rule, with that of the typical trace, which is
    what a processor sees after gain.
    """

    TYPICAL_TRACE = 0.25

    def __init__(self, energies: np.ndarray) -> None:
        def mixed(total: np.ndarray, typical: np.ndarray) -> np.ndarray:
            return (1 - self.TYPICAL_TRACE) * 10 * np.log10(np.maximum(total, 1e-30)) + self.TYPICAL_TRACE * typical

        (total, typical), count = energies.sum(axis=0), len(energies)
        self.total = max(float(total), 1e-30)
        self.value = float(mixed(total, typical / count))
        self._without_each = mixed(total - energies[:, 0], (typical - energies[:, 1]) / max(count - 1, 1))

    def gain_over(self, other: "HeldOutError") -> float:
        return other.value - self.value

    def sure_gain_over(self, other: "HeldOutError") -> float:
        """Return the gain less half its standard error over the shots, so that a few shots' luck moves no setting."""
        gains = other._without_each - self._without_each
        return self.gain_over(other) - float(np.sqrt(len(gains) - 1) * gains.std()) / 2


def held_out_error(predicted: np.ndarray, recorded: np.ndarray) -> float:
    """Return the `HeldOutError` of a prediction in dB. Both are as (trace, slice), in the records' own loudness.

    A slice counts by its amplitude and not its energy, so that a weak late window has its say.
    """
    errors, signal = power(predicted - recorded), power(recorded)
    weights = 1 / np.sqrt(signal.sum(axis=0) + 1e-300)
    errors, signal = errors @ weights, signal @ weights
    typical = 10 * np.log10(errors + 1e-4 * signal + 1e-30).mean()
    return HeldOutError(np.array([[errors.sum(), typical]])).value


def power(values: np.ndarray) -> np.ndarray:
    """Return the squared moduli in double precision, where no finite sample overflows."""
    return np.square(np.abs(values), dtype=float)
