"""How hard Algorithm 4 works on a table's slices. Most of the error lies in a few, and the rest get a quick fit."""

import numpy as np

from seispipe.methods.neighbours.kriging import weighted
from seispipe.methods.recipe.steps import Recipe
from seispipe.methods.scores import power
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing
from seispipe.settings import Settings

# The slices that get a quick fit hold at most this share of the expected error. It is the lesser where more than a few
# traces are noisy, since a quick fit misses the weak bursts.
QUICK_SHARE, QUICK_SHARE_IN_NOISE, FEW_NOISY = 0.12, 0.02, 0.003
# Where another predictor leads, only the very worthiest slices get a full fit.
QUICK_SHARE_WHEN_LED = 0.9


def may_fit_quickly(settings: Settings) -> bool:
    """Tell whether the effort is free: not where the user has set it, or the factors alone make the result."""
    is_free = settings.rank == settings.length == settings.sweeps == settings.blend == "auto"
    return is_free and settings.misfit == "l0" and settings.sigma in ("auto", 0) and settings.output != "model"


def may_skip_fit(settings: Settings) -> bool:
    """Tell whether Algorithm 4 may be left out. Any setting of it that the user gives must have its effect."""
    tuned = (
        "sigma",
        "window",
        "damping",
        "smoothing",
        "curvature",
        "reciprocity",
        "balancing",
        "weighting",
        "coupling",
    )
    return may_fit_quickly(settings) and all(settings[key] == "auto" for key in tuned)


def full_fit_slices(sample: Sample, slicing: Slicing, recipe: Recipe) -> list[int] | None:
    """Return the slices that are worth a full fit, the worthiest first, or None for all of them.

    A slice's expected error is the energy that a rough kriging misses in held-out traces.
    """
    if sample.keeps_factors or not may_fit_quickly(sample.settings) or not len(sample.rough_kriging.held):
        return None
    (_, positions, traces), sound, known, held, *weights = sample.rough_kriging
    spectra, gains = slicing.spectra(traces, positions), slicing.gains(positions[held])[:, None]
    missed = weighted(spectra[known], *weights) - spectra[held]
    errors = np.minimum(power(spectra[held] * gains).sum(axis=0), power(missed * gains).sum(axis=0))
    share = QUICK_SHARE if sound.mean() > 1 - FEW_NOISY else QUICK_SHARE_IN_NOISE
    return worthiest(errors.reshape(slicing.axis.shape), QUICK_SHARE_WHEN_LED if recipe.leader else share) or None


def worthiest(errors: np.ndarray, spared: float) -> list[int]:
    """Return the slices that hold all but a `spared` share of `errors`, which are as (window, frequency).

    A window counts by its amplitude, so that a weak late one has its say.
    """
    weighed = (errors / np.sqrt(errors.sum(axis=1, keepdims=True) + 1e-300)).ravel()
    rising = np.argsort(weighed, kind="stable")
    return rising[np.cumsum(weighed[rising]) > spared * weighed.sum()][::-1].tolist()
