"""Whether a grid has a local predictor, and which."""

from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np

from seispipe.geometry.spreads import Geometry
from seispipe.methods.dips.line import AlongDips
from seispipe.methods.local.area import OverArea, covariance_for
from seispipe.methods.local.shots import ShotPredictor
from seispipe.methods.slices.tuning.guess import needs_tuning
from seispipe.settings import Settings

# Kriging lists every trace of an areal grid in one worker, so it is for grids of at most this many.
MOST_KRIGED = 1 << 20

PredictorMaker = Callable[[np.ndarray, np.ndarray], ShotPredictor]
"""From the known shots and the targets."""


def is_within_reach(geometry: Geometry) -> bool:
    return geometry.is_line or prod(geometry.source_shape) * prod(geometry.shot_shape) <= MOST_KRIGED


def has_local_predictor(geometry: Geometry, settings: Settings) -> bool:
    """A given rank or blend asks for the factors' own shots."""
    return needs_tuning(settings) and settings.rank == settings.blend == "auto" and is_within_reach(geometry)


def follows_dips(geometry: Geometry) -> bool:
    """If so, the predictor needs a window's frequencies in order. If not, it needs a moveout correction."""
    return geometry.is_line


def predictor_maker(
    geometry: Geometry,
    known: np.ndarray,
    values: np.ndarray,
    present: np.ndarray,
    settings: Settings,
    kept_share: float,
) -> PredictorMaker:
    """Anything that it must choose, it chooses on these shots, which are as `ShotPredictor.guess` takes them.

    `kept_share` is as in `OverArea`.
    """
    if follows_dips(geometry):
        return partial(AlongDips, geometry)
    covariance = covariance_for(geometry, known, values, present, settings)
    return partial(OverArea, geometry, covariance=covariance, kept_share=kept_share)
