"""One row of the scorecard: a survey, what is asked of it, and how the result is scored."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

import seispipe
from benchmarks.cases import DIMS
from benchmarks.common import snr

# A trace that comes back bit for bit counts as this many dB.
EXACT = 140.0


@dataclass(frozen=True)
class ScoredSurvey:
    """`pick` takes the result's samples to the traces that `truth` holds, as (trace, time).

    `weights` multiply both before they are scored, as a mute or a gain does.
    """

    survey: xr.Dataset
    truth: np.ndarray
    pick: Callable[[np.ndarray], np.ndarray]
    options: dict[str, Any] = field(default_factory=dict)
    weights: np.ndarray | float = 1.0

    def run(self, **options: Any) -> xr.Dataset:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return seispipe.reconstruct(self.survey, **self.options | options)

    def scores(self, **options: Any) -> dict[str, float]:
        return self.judge(self.run(**options)["amplitude"].values)

    def judge(self, samples: np.ndarray) -> dict[str, float]:
        """Return the SNR of all scored traces and of the median one, in dB."""
        made, truth = (self.weights * each for each in (self.pick(samples), self.truth))
        by_trace = [min(snr(*pair), EXACT) for pair in zip(truth, made, strict=True) if pair[0].any()]
        return {"total": snr(truth, made), "median": float(np.median(by_trace))}


def as_table(positions: np.ndarray, traces: np.ndarray, time: np.ndarray) -> xr.Dataset:
    coords = {name: ("trace", column) for name, column in zip(DIMS, positions.T, strict=True)}
    return xr.Dataset({"amplitude": (("trace", "time"), traces.astype(np.float32))}, coords | {"time": time})


def with_targets(survey: xr.Dataset, targets: np.ndarray, truth: np.ndarray) -> ScoredSurvey:
    return ScoredSurvey(survey, truth, lambda made: made, {"targets": targets})


def on_a_grid(
    records: np.ndarray, truth: np.ndarray, live: np.ndarray, coords: dict[str, np.ndarray], scored: np.ndarray
) -> ScoredSurvey:
    """`live` marks the shots of `records` that are given, and `scored` the shots or traces that are scored."""
    given = np.where(live.reshape(live.shape + (1,) * (truth.ndim - live.ndim)), records, 0).astype(np.float32)
    survey = xr.Dataset({"amplitude": (list(coords), given)}, coords)

    def pick(volume: np.ndarray) -> np.ndarray:
        return volume[scored].reshape(-1, volume.shape[-1])

    return ScoredSurvey(survey, pick(truth), pick)
