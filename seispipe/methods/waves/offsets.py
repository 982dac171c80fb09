"""The smooth functions of offset and azimuth that multiply a patch's plane waves."""

import numpy as np
from scipy.spatial.distance import cdist

from seispipe.geometry.infer.shape import thinned

# What an NMO correction leaves grows faster than the offset. So records vary with this power of it, and out to the
# rms offset they do so over this many correlation lengths.
RADIAL_POWER, RADIAL_LENGTHS = 1.5, 4.0
# Dip and anisotropy make them vary with azimuth, by the square of the offset. This is the length, in rms offsets.
AZIMUTHAL_LENGTH = 1.3
LANDMARKS = 64
# Levels of signal and noise are linear in offset between so many knots.
LEVEL_KNOTS = 12


class OffsetFunctions:
    """The leading eigenfunctions of a Matérn prior over some `offsets`, which are x + iy in units of the rms offset.

    `powers` are their shares of the prior. If the records are `reciprocal`, opposite offsets are the same.
    """

    def __init__(self, offsets: np.ndarray, count: int, reciprocal: bool) -> None:
        self._reciprocal, self._farthest = reciprocal, float(np.abs(offsets).max()) or 1.0
        self._landmarks = self._places(offsets[thinned(np.argsort(np.abs(offsets), kind="stable"), LANDMARKS)])
        powers, vectors = (each[..., ::-1] for each in np.linalg.eigh(self._correlations(self._landmarks)))
        # Where few offsets differ, the rest would only magnify rounding errors.
        count = min(count, int(np.sum(powers > 1e-5 * powers[0])))
        self._mixing = vectors[:, :count] / powers[:count] * np.sqrt(len(powers))
        self.powers = powers[:count] / powers[:count].sum()

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """Return the functions as (trace, function). Each has a mean square of about 1."""
        return (self._correlations(self._places(offsets)) @ self._mixing).astype(np.float32)

    def knots_at(self, offsets: np.ndarray) -> np.ndarray:
        """Return the weights of linear interpolation between the knots of offset, as (trace, knot)."""
        places = np.minimum(np.abs(offsets) / self._farthest, 1) * (LEVEL_KNOTS - 1)
        return np.maximum(1 - np.abs(places[:, None] - np.arange(LEVEL_KNOTS)), 0).astype(np.float32)

    def _places(self, offsets: np.ndarray) -> np.ndarray:
        scaled = offsets / AZIMUTHAL_LENGTH
        around = [scaled**2] if self._reciprocal else [scaled**2, scaled]
        radial = RADIAL_LENGTHS * np.abs(offsets) ** RADIAL_POWER
        return np.column_stack([radial, *np.real(around), *np.imag(around)])

    def _correlations(self, places: np.ndarray) -> np.ndarray:
        apart = cdist(places, self._landmarks)
        return (1 + apart + apart**2 / 3) * np.exp(-apart)
