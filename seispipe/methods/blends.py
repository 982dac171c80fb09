"""A blend for each kind of new trace, and how far its predictors disagree on a trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.methods.blend import Blend, HeldOutGuesses
from seispipe.methods.kinds import UNRECORDED_OFFSETS, Kind, Novelty
from seispipe.methods.scores import power


class Blended(NamedTuple):
    """Traces as (trace, slice). Their `spread` is the energy by which the predictors disagree on each."""

    values: np.ndarray
    spread: np.ndarray


@dataclass(frozen=True, eq=False)
class Blends:
    """The blend of each kind that had a trial. All other kinds go by that of the shots.

    `spread_weights` scale each predictor's distance from a blend to the blend's own error, as (slice, predictor).
    """

    by_kind: dict[Kind, Blend]
    spread_weights: dict[Kind, np.ndarray]

    def needs(self, predictor: int, slices: Sequence[int] | np.ndarray) -> bool:
        is_weighed = any(weights[slices, predictor].any() for weights in self.spread_weights.values())
        return is_weighed or any(blend.needs(predictor, slices) for blend in self.by_kind.values())

    def __call__(
        self, guesses: Mapping[int, np.ndarray], distances: np.ndarray, novelty: Novelty, slices: Sequence[int]
    ) -> Blended:
        """Blend the predictors' guesses, which are as `Blend` takes them."""
        blended = Blended(np.zeros((len(distances), len(slices)), np.complex64), np.zeros(len(distances)))
        for wanted, rows in novelty.groups().items():
            kind, some = (
                wanted if wanted in self.by_kind else Kind.SHOT,
                rows if len(rows) < len(distances) else slice(None),
            )
            own = {predictor: guess[some] for predictor, guess in guesses.items()}
            places = along_knots(kind, distances[some], novelty.of(some))
            blended.values[some] = values = self.by_kind[kind](own, places, novelty.in_gap[some], slices)
            for predictor, guess in own.items() if kind in self.spread_weights else ():
                if (weights := self.spread_weights[kind][slices, predictor]).any():
                    blended.spread[some] += (power(guess - values) * (guess != 0)) @ weights
        return blended

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {
            f"{kind.name}.{name}": each for kind, blend in self.by_kind.items() for name, each in vars(blend).items()
        }
        return arrays | {f"{kind.name}.spread": weights for kind, weights in self.spread_weights.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Blends":
        kinds = [kind for kind in Kind if f"{kind.name}.knots" in arrays]
        blends = {kind: Blend(arrays[f"{kind.name}.knots"], arrays[f"{kind.name}.shares"]) for kind in kinds}
        return cls(blends, {kind: arrays[name] for kind in kinds if (name := f"{kind.name}.spread") in arrays})


def along_knots(kind: Kind, distances: np.ndarray, novelty: Novelty) -> np.ndarray:
    """Return what a kind's shares vary with: the offset, or how far that lies beyond the recorded ones."""
    return novelty.beyond if kind in UNRECORDED_OFFSETS else distances


def spread_weights(blend: Blend, held: HeldOutGuesses, always: int) -> np.ndarray:
    """Return the weights of a blend's spread. A predictor counts where it has a share, and one of them `always`."""
    blended = blend(dict(enumerate(held.guesses)), held.distances, held.in_gap, range(held.records.shape[1]))
    missed, *errors = (
        np.sum(power(each - held.records) * held.weights, axis=0, dtype=float) for each in (blended, *held.guesses)
    )
    counts = blend.shares.any(axis=(0, 1)) | (np.arange(len(errors)) == always)
    return counts * np.minimum(missed[:, None] / (np.transpose(errors) + 1e-300), 1)
