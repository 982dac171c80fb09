"""What goes into the solve of one frequency slice, and what comes out."""

import io
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from seispipe.geometry.spreads import Geometry
from seispipe.settings import Settings
from seispipe.solvers.results import Factors, Step


@dataclass(frozen=True)
class Slice:
    """`live[sx, sy]` marks the live shots. `read(lines)` returns those with `sx` in `lines`, in the order of
    `np.argwhere(live)`, as complex64 of shape (shots, *geometry.shot_shape), with NaN for a dead trace.

    Each member of a team calls `read` once, for its own lines, and lets go of the array.
    """

    geometry: Geometry
    live: np.ndarray
    read: Callable[[range], np.ndarray]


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
    """Finite whatever the energies: 0 for no signal, and no more than single precision can show."""
    return float(10 * np.log10(signal / max(error, 1e-14 * signal))) if signal > 0 else 0.0


@dataclass(frozen=True)
class Trial:
    """The fit without the held-out shots. `prediction` is its guess at `shot`, one of them."""

    score: Score
    factors: Factors
    shot: tuple[int, int]
    prediction: np.ndarray


@dataclass(frozen=True)
class Solution:
    """`rejected` has a row (sx, sy, channel x, channel y) for each entry left out of the fit. `level` is that of
    the misfit's last projection. `trial` is None where there are too few live shots to hold any out."""

    factors: Factors
    rejected: np.ndarray
    level: float
    settings: Settings
    trial: Trial | None
    converged: bool
    history: tuple[Step, ...]

    def to_bytes(self) -> bytes:
        facts = {
            "level": self.level,
            "settings": self.settings.model_dump(),
            "converged": self.converged,
            "history": [asdict(step) for step in self.history],
        }
        arrays = {"left": self.factors.left, "right": self.factors.right, "rejected": self.rejected}
        if trial := self.trial:
            facts |= {"score": asdict(trial.score), "shot": trial.shot}
            arrays |= {"trial_left": trial.factors.left, "trial_right": trial.factors.right}
            arrays |= {"prediction": trial.prediction}
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, facts=json.dumps(facts), **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Solution":
        arrays = np.load(io.BytesIO(content))
        facts = json.loads(str(arrays["facts"]))
        trial = None
        if "score" in facts:
            factors = Factors(arrays["trial_left"], arrays["trial_right"])
            trial = Trial(Score(**facts["score"]), factors, tuple(facts["shot"]), arrays["prediction"])
        return cls(
            Factors(arrays["left"], arrays["right"]),
            arrays["rejected"],
            facts["level"],
            Settings(**facts["settings"]),
            trial,
            facts["converged"],
            tuple(Step(**step) for step in facts["history"]),
        )
