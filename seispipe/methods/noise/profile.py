"""How much of what a model misses in the records is noise. The rest is signal, and a denoiser must give it back.

Missed signal comes and goes with the model, in time and in frequency. Noise does not, and so outweighs the model
somewhere. Where it nowhere does, the records are clean. And where what is missed resembles the model, as beside a raw
record's source, the model has failed. Only the floor of noise that lasts through the record is taken out there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from seispipe.methods.windows import SHORTEST_HOP, Windows

# A record is cut into about so many windows, of at most so many samples. Powers are averaged over so many frequencies.
WINDOWS, LONGEST_WINDOW, AVERAGED = 12, 128, 5
# Each pair is where some evidence starts to count, and where it counts fully. The first is for noise: the share of what
# is missed that outweighs the model. The second is for a model that has failed: its correlation with what it misses.
OUTWEIGHING, RESEMBLING = (0.09, 0.16), (0.1, 0.16)
# That part must also have this share of the model's energy. No model is good enough to tell less from signal.
WORTH_REMOVING = (1.5e-3, 3e-3)
# The floor is read from this quantile of a trace's windows, and chance takes noise to this many times that in places.
QUIET_WINDOWS, BY_CHANCE = 0.25, 4.0
# This share of the traces may hold what a model cannot follow.
FEW_TRACES = 0.08
TRACES_AT_ONCE = 512


class Missed(NamedTuple):
    """The `spectra` of what a model misses, their `power`, the `model`'s, and their `shared` power.

    All are as (trace, window, frequency). `is_live` marks the windows that no mute or end of the record cuts into.
    """

    spectra: np.ndarray
    power: np.ndarray
    model: np.ndarray
    shared: np.ndarray
    is_live: np.ndarray

    @classmethod
    def of(cls, records: np.ndarray, models: np.ndarray, unit: float) -> "Missed":
        windows = _windows(records.shape[1])
        missed, modelled = (windows.spectra((each / unit).astype(np.float32)) for each in (records - models, models))
        products = np.abs(missed) ** 2, np.abs(modelled) ** 2, (missed * modelled.conj()).real
        power, model, shared = (ndimage.uniform_filter1d(each, AVERAGED, mode="mirror") for each in products)
        live = windows.spectra((records != 0).astype(np.float32))[..., 0].real / windows.taper.sum()
        return cls(missed, power.clip(0), model.clip(0), shared, live > 0.95)


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """The share of what is missed that is `noise`, in each window.

    Elsewhere the noise has at most the spectrum `floor`, in the square of `unit`.
    """

    noise: np.ndarray
    floor: np.ndarray
    unit: np.ndarray

    @classmethod
    def fit(cls, records: np.ndarray, models: np.ndarray, has_sources: bool = True) -> "NoiseProfile":
        """Find the noise in some records, given their models. Both are as (trace, time).

        A stack has no source to fail beside. Its filter turns weak events down, so what it misses resembles them.
        """
        unit = np.sqrt(np.median(np.square(records, dtype=float).mean(axis=1))) + 1e-37
        missed = Missed.of(records, models, unit)
        power, model, shared = (
            each.sum(axis=(0, 2), dtype=float) for each in (missed.power, missed.model, missed.shared)
        )
        trusted = 1 - has_sources * _evidence(shared / np.sqrt(power * model + 1e-60), RESEMBLING)
        # Each trace counts alike, so that a few loud ones cannot make clean records look noisy.
        weights = trusted * missed.is_live / ((missed.power + missed.model).sum(axis=2).sum(axis=1)[:, None] + 1e-30)
        outweighing = (missed.power * (missed.power > missed.model)).sum(axis=2)
        parts = outweighing, missed.power.sum(axis=2), missed.model.sum(axis=2)
        by_trace = np.array([np.sum(weights * part, axis=1, dtype=float) for part in parts])
        # What is missed in a few traces alone, as at the edge of a fault, is no noise.
        by_trace[:2] = np.minimum(by_trace[:2], np.quantile(by_trace[:2], 1 - FEW_TRACES, axis=1, keepdims=True))
        in_excess, in_missed, in_model = by_trace.sum(axis=1) + 1e-30
        is_noisy = _evidence(in_excess / in_missed, OUTWEIGHING) * _evidence(in_excess / in_model, WORTH_REMOVING)
        return cls(is_noisy * trusted, is_noisy * _floor(missed), unit)

    def signal(self, records: np.ndarray, models: np.ndarray) -> np.ndarray:
        """Return the records without their noise."""
        signal, windows = np.empty_like(records), _windows(records.shape[1])
        for rows in (slice(first, first + TRACES_AT_ONCE) for first in range(0, len(records), TRACES_AT_ONCE)):
            missed = Missed.of(records[rows], models[rows], float(self.unit))
            in_floor = np.minimum(BY_CHANCE * self.floor / (missed.power + 1e-30), 1)
            removed = missed.spectra * np.maximum(self.noise[:, None], in_floor).astype(np.float32)
            signal[rows] = records[rows] - windows.traces(removed) * self.unit
        return signal


def _floor(missed: Missed) -> np.ndarray:
    """Return the spectrum of the noise that lasts, as each trace's quieter windows show it."""
    if not (rows := missed.is_live.sum(axis=1) >= 3).any():
        return np.zeros(1)
    powers = np.where(missed.is_live[rows, :, None], missed.power[rows], np.inf)
    ranks = (QUIET_WINDOWS * (missed.is_live[rows].sum(axis=1) - 1)).astype(int)
    return np.median(np.take_along_axis(np.sort(powers, axis=1), ranks[:, None, None], 1)[:, 0], axis=0)


def _evidence(values: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    return np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)


def _windows(samples: int) -> Windows:
    return Windows(samples, int(np.clip(samples // WINDOWS, SHORTEST_HOP, LONGEST_WINDOW // 2)))
