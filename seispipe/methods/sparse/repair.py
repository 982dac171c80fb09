"""Repair the dead and noisy traces of one shot gather from that gather alone (`method: curvelet` or `fourier`)."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from seispipe.methods.sparse.fit import EXACT, SparseFit
from seispipe.methods.sparse.patches import patches
from seispipe.methods.sparse.spikes import WITNESSES, Neighbourhood, in_records, in_residual
from seispipe.settings import Settings
from seispipe.solvers.projections import Ball, measure

# The loosenesses of the rough models whose residuals show the outliers that hide under the signal.
SCREENS = (0.4, 0.15)
# The loosenesses tried against random noise, and the share of the traces that is held out to judge them.
TRIALS = (0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.04)
HELD_OUT = 0.12
# Times a typical sample. Anything louder is clipped for the fit, so that energies stay within single precision.
LOUDEST = 1e12


def repair_gather(
    traces: np.ndarray, present: np.ndarray, settings: Settings, distances: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gather with every trace filled in, and which of the `present` traces were found noisy and altered.

    `traces` is (wx, wy, nt). `present` and `distances`, from the source to each receiver, are (wx, wy). Without
    distances, a trace at the source that is several times louder than its neighbours is taken for noise.
    """
    traces = np.asarray(traces, np.float32)
    finite = np.isfinite(traces)
    known = present[..., None] & finite
    records = np.where(known, traces, 0)
    if not records.any():
        return records, present & ~finite.all(axis=2)
    unit = float(np.median(np.abs(records[records != 0]).astype(float)))
    unit = max(unit, float(np.percentile(np.abs(records[present]).max(axis=1), 10)) * 1e-3)
    fit = SparseFit(np.clip(records / np.float64(unit), -LOUDEST, LOUDEST).astype(np.float32), known, settings.method)

    model, noise = _separate(fit, settings, unit, distances)
    altered = ~known | (noise != 0)
    if settings.output == "repaired":
        # Under l0 an outlier's own value means nothing, and subtracting it from itself would lose the signal's digits.
        repairs = model if settings.misfit == "l0" else np.where(known, fit.samples - noise, model)
        output = np.where(altered, repairs * unit, traces)
    else:
        output = model * unit
    return output.astype(np.float32), present & altered.any(axis=2)


def gather_bytes(shape: tuple[int, int, int]) -> int:
    """Estimate the peak memory of `repair_gather`, in bytes."""
    known = np.broadcast_to(True, shape)
    sides = next(patches(known)).cut(known).shape
    return 70 * math.prod(shape) + 500 * math.prod(side + 16 for side in sides)


def _separate(
    fit: SparseFit, settings: Settings, unit: float, distances: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the model, and the noise to take out of the records."""
    misfit, sigma = cast(Ball, settings.misfit), settings.sigma
    if sigma != "auto" and misfit != "l0":
        return fit.within(misfit, sigma / unit)
    if misfit in ("l2", "linf"):
        # These spread their budget over every sample, so they reject no single trace.
        residual = (fit.samples - fit.model(_noise_share(fit), "l1")) * fit.known
        return fit.within(misfit, measure(residual, misfit))[0], np.zeros_like(residual)

    if sigma == "auto":
        outliers = _find_outliers(fit, distances)
    else:
        outliers = fit.within("l0", sigma)[1] != 0 if sigma else np.zeros_like(fit.known)
    sound = replace(fit, known=fit.known & ~outliers)
    model = sound.model(_noise_share(sound), "l1") if settings.output == "model" else sound.model(needed=~sound.known)
    noise = (fit.samples - model) * outliers
    if sigma == "auto":
        # A trace is acquitted if the model, which never saw its suspect samples, foretold them.
        noise[np.square(noise).sum(axis=2) < np.square(model * outliers).sum(axis=2) / 2] = 0
    if misfit == "l1" and noise.any():
        model, spread = fit.within("l1", measure(noise, "l1"))
        return model, spread * (noise != 0)
    return model, noise


def _find_outliers(fit: SparseFit, distances: np.ndarray | None) -> np.ndarray:
    """Mark outliers, first in the records and then in rough models' residuals: an ℓ0 projection of unknown count."""
    heard = (fit.samples != 0).any(axis=2)
    outliers = np.zeros_like(fit.known)
    if np.count_nonzero(heard) <= WITNESSES:
        return outliers
    around = Neighbourhood.of(np.argwhere(heard), None if distances is None else distances[heard])
    outliers[heard] = in_records(fit.samples[heard], around)
    for looseness in SCREENS:
        sound = fit.known & ~outliers
        model = replace(fit, known=sound).model(looseness, "l1")
        residual = (fit.samples - model) * sound
        outliers[heard] |= in_residual(residual[heard], (fit.samples * sound)[heard], around)
    return outliers & fit.known


def _noise_share(fit: SparseFit) -> float:
    """Estimate the records' share of random noise: fitting closer than that predicts held-out traces no better."""
    live = np.flatnonzero(fit.known.any(axis=2))
    held = np.zeros(fit.known.shape[:2], bool)
    held.flat[np.random.default_rng(0).choice(live, int(HELD_OUT * live.size), replace=False)] = True
    if not held.any():
        return EXACT
    trial = replace(fit, known=fit.known & ~held[..., None])
    best, least = EXACT, np.inf
    for looseness in TRIALS:
        error = measure(((fit.samples - trial.model(looseness, "l1")) * fit.known)[held], "l2")
        if error > 0.99 * least:
            return best
        best, least = looseness, error
    return EXACT
