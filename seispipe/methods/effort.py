"""How hard Algorithm 4 works on a table's slices. Most of the error lies in a few, and the rest get a light fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seispipe.methods.neighbours.kriging import weighted
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.scattered.outliers import sound_traces
from seispipe.methods.transforms.flattening import Flattening
from seispipe.methods.transforms.velocity import neighbour_weights, sample_rows
from seispipe.settings import Settings

# The slices that get a light fit hold at most this share of what is at stake. It is the lesser among noisy traces,
# where a light fit misses the weak bursts.
SPARED, SPARED_WITH_CARE = 0.12, 0.02
FEW_FAULTS = 0.003


class Effort(NamedTuple):
    """The trial starts `cold`, and the fit carries on from it `warm`, for so many sweeps of so many CG `steps`.

    With a `rank` of its own, the model is a coarse one in place of that which was tuned.
    """

    cold: int
    warm: int
    steps: int
    rank: int | None = None


THOROUGH = Effort(cold=7, warm=3, steps=3)
# Enough to find the outliers. The new traces of such a slice are mostly the local predictor's.
LIGHT = Effort(cold=2, warm=1, steps=1, rank=16)


def may_spare(settings: Settings) -> bool:
    """Not where the user has set the effort, or where the factors alone make the result."""
    is_free = settings.rank == settings.length == settings.sweeps == settings.blend == "auto"
    return is_free and settings.misfit == "l0" and settings.sigma in ("auto", 0) and settings.output == "repaired"


def may_skip_fit(settings: Settings) -> bool:
    """Any setting of the model that the user gives must have its effect."""
    priors = ("damping", "smoothing", "curvature", "reciprocity", "balancing", "weighting", "coupling")
    return may_spare(settings) and settings.sigma == "auto" and all(settings[key] == "auto" for key in priors)


def thorough_slices(
    scatter: Scatter, read: Callable[[np.ndarray], np.ndarray], flattening: Flattening
) -> list[int] | None:
    """Those worth a thorough fit, the worthiest first, or None if that cannot be told. `read` gives some rows' traces.

    What is at stake in a slice is the energy that kriging misses in held-out traces.
    """
    known, probes = sample_rows(scatter, flattening.samples)
    if not len(rows := np.union1d(known, probes)):
        return None
    traces, sample = read(rows), replace(scatter, traces=scatter.traces[rows])
    sound = sound_traces(sample, traces)
    known, probes = (np.isin(rows, some) & sound for some in (known, probes))
    if not (known.any() and probes.any()):
        return None
    spectra, distances = flattening.spectra(traces, sample.traces.distances), sample.traces.distances[probes]
    guesses = weighted(spectra[known], *neighbour_weights(sample.traces[known], sample.traces[probes], scatter.spacing))
    signal, missed = (
        np.square(np.abs(each) * flattening.gains(distances)[:, None], dtype=float).sum(axis=0)
        for each in (spectra[probes], guesses - spectra[probes])
    )
    spared = SPARED if sound.mean() > 1 - FEW_FAULTS else SPARED_WITH_CARE
    return worthiest(np.minimum(signal, missed).reshape(flattening.windows.count, -1), spared) or None


def worthiest(errors: np.ndarray, spared: float = SPARED) -> list[int]:
    """From energies as (window, frequency). A window counts by its amplitude, so that a weak late one has its say."""
    stakes = (errors / np.sqrt(errors.sum(axis=1, keepdims=True) + 1e-300)).ravel()
    rising = np.argsort(stakes, kind="stable")
    return rising[np.cumsum(stakes[rising]) > spared * stakes.sum()][::-1].tolist()
