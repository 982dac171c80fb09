"""The outliers that show before any fit: what is loud for its offset, then what stands out from the stack."""

from typing import NamedTuple

import numpy as np

from seispipe.methods.slices.layouts.base import Layout
from seispipe.methods.slices.outliers.detection import LOUD, Outliers, exceeding
from seispipe.methods.slices.outliers.rings import Rings
from seispipe.methods.slices.stack import stack_by_offset, stack_residual


class Screening(NamedTuple):
    """The first outliers. The larger the share of the energy that is `unstacked`, the more may still hide."""

    rejected: np.ndarray
    unstacked: float


def screen(layout: Layout, rings: Rings, amplitude: np.ndarray, buffer: np.ndarray) -> Screening:
    """Find the first outliers, given each ring's median `amplitude` and a `buffer` for all the records."""
    shots = layout.shots
    loud = exceeding(shots.values, rings, np.where(amplitude > 0, LOUD * amplitude, np.inf))
    stack_residual(shots, stack_by_offset(shots, loud.reshape(shots.values.shape)), buffer)
    rejected = Outliers(rings, amplitude).find(layout.observed(), buffer)
    missed, whole = (float(np.linalg.norm(size[rings.table])) for size in (rings.medians(buffer), amplitude))
    return Screening(rejected.reshape(shots.values.shape), min(missed / max(whole, 1e-30), 1) ** 2)
