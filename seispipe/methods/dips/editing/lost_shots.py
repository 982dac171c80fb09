"""A line's shots whose own channels cannot mend them, such as a misfire. They are predicted from the other shots."""

from collections.abc import Sequence

import numpy as np

from seispipe.geometry.spreads import Geometry
from seispipe.methods.dips.line import AlongDips

# A shot is lost in a window if its faults have more than this share of the energy there.
MOST_FAULTS = 0.1
# At most this share of the shots can be predicted from the rest.
MOST_LOST = 0.25
# A window is judged as if it had at least this share of the loudest one's energy.
FAINT = 1e-3
# A trace of a lost shot gives way if it differs from its prediction by this share of that one's energy.
UNLIKE = 0.3


def is_mended(faults: np.ndarray, energies: np.ndarray) -> bool:
    """Whether enough shots are left in every window. Both are those of `Mended`, as (window, shot)."""
    is_lost = faults > MOST_FAULTS * (energies + FAINT * energies.max(axis=0))
    return bool(is_lost.mean(axis=1).max() <= MOST_LOST)


class LostShots:
    """Those among the `live` shots in one window. `faults` and `energies` are as in `Mended`."""

    def __init__(self, geometry: Geometry, live: np.ndarray, faults: np.ndarray, energies: np.ndarray) -> None:
        worst = np.argsort(-faults, kind="stable")[: int(MOST_LOST * len(live))]
        self.is_lost = np.isin(np.arange(len(live)), worst) & (faults > MOST_FAULTS * energies)
        self._predictor = AlongDips(geometry, live[~self.is_lost], live[self.is_lost])

    def replace(self, values: np.ndarray, rejected: np.ndarray, bins: Sequence[int]) -> None:
        """In place, in those of `Mended`. A further call takes up where this one ended."""
        if not self.is_lost.any():
            return
        sound, lost = values[~self.is_lost], values[self.is_lost]
        guess = self._predictor.guess(sound, np.ones(sound.shape[:3], bool), bins).values
        missed, energy = (np.square(np.abs(each), dtype=float).sum(-1, keepdims=True) for each in (lost - guess, guess))
        values[self.is_lost] = np.where(missed > UNLIKE * energy, guess, lost)
        rejected[self.is_lost] |= missed > UNLIKE * energy
