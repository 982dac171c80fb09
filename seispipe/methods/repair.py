"""From the slices' models back to traces: which recorded ones to repair, and how."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from seispipe.settings import Settings
from seispipe.solvers.lowrank.misfits import student_share
from seispipe.solvers.projections import project_at

if TYPE_CHECKING:
    from seispipe.methods.flattening.flattening import Flattening

# A trace rejected in this share of the slices is bad throughout, outside the band too.
BROADBAND = 0.25
# In fewer slices, only noise of this many times the energy of the trace's model is taken out, and only there.
NARROWBAND = 1.0
# Either way the rejected part must matter beside the trace, and a plain gain must not explain this much of it:
# a louder or quieter copy of the model is a strong shot or a well planted receiver, not noise.
HARMLESS = 0.02
BY_GAIN = 0.6


def repair_shot(
    traces: np.ndarray,
    present: np.ndarray,
    model: np.ndarray,
    rejected: np.ndarray,
    levels: np.ndarray,
    band: range,
    settings: Settings,
) -> tuple[np.ndarray, np.ndarray]:
    """A shot of the output, and which of its recorded traces were repaired.

    `traces` is (x, y, time), and `model` and `rejected` are (frequency, x, y).
    """
    length, inside = traces.shape[-1], slice(band.start, band.stop)
    model, rejected = np.moveaxis(model, 0, -1), np.moveaxis(rejected, 0, -1)

    def from_model(which: np.ndarray) -> np.ndarray:
        spectrum = np.zeros((np.count_nonzero(which), length // 2 + 1), np.complex64)
        spectrum[:, inside] = model[which]
        return fft.irfft(spectrum, length, overwrite_x=True)

    suspect = suspects(present, rejected, settings)
    spectrum = fft.rfft(traces[suspect])
    replaced, changed = np.zeros_like(present), np.zeros_like(present)
    replaced[suspect], changed[suspect], change = find_repairs(
        spectrum[:, inside], model[suspect], rejected[suspect], levels, settings
    )
    if settings.output == "model":
        return from_model(np.ones_like(present)).reshape(traces.shape), replaced | changed
    output = np.array(traces, np.float32)
    output[replaced | ~present] = from_model(replaced | ~present)
    spectrum[:, inside] += change
    output[changed] = fft.irfft(spectrum[changed[suspect]], length)
    return output, replaced | changed


def repair_rows(
    traces: np.ndarray,
    present: np.ndarray,
    model: np.ndarray,
    rejected: np.ndarray,
    levels: np.ndarray,
    distances: np.ndarray,
    flattening: "Flattening",
    settings: Settings,
) -> tuple[np.ndarray, np.ndarray]:
    """As `repair_shot`, for rows of a trace table. `model` and `rejected` are (trace, frequency), and flattened."""
    suspect = suspects(present, rejected, settings)
    spectra = flattening.spectra(traces[suspect], distances[suspect])
    replaced, changed = np.zeros_like(present), np.zeros_like(present)
    replaced[suspect], changed[suspect], change = find_repairs(
        spectra, model[suspect], rejected[suspect], levels, settings
    )
    if settings.output == "model":
        return flattening.traces(model, distances), replaced | changed
    output, made = traces.copy(), replaced | ~present
    output[made] = flattening.traces(model[made], distances[made])
    output[changed] += flattening.traces(change[changed[suspect]], distances[changed])
    return output, replaced | changed


def suspects(present: np.ndarray, rejected: np.ndarray, settings: Settings) -> np.ndarray:
    return present & rejected.any(axis=-1) if settings.misfit == "l0" else present


def find_repairs(
    recorded: np.ndarray, model: np.ndarray, rejected: np.ndarray, levels: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of spectra as (trace, frequency): which to replace, which to change, and what to add to those."""
    residual = model - recorded
    if settings.misfit == "l0":
        return *_repairs(recorded, model, rejected), residual * rejected
    change = np.stack([allowed_change(*pair, settings) for pair in zip(residual.T, levels, strict=True)], axis=-1)
    robust = settings.misfit in ("l1", "student")
    return np.zeros(len(model), bool), _energy(change) > (HARMLESS * _energy(model) if robust else 0), change


def _repairs(recorded: np.ndarray, model: np.ndarray, rejected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which traces to replace, and which to repair at their rejected frequencies alone.

    Over hundreds of slices nearly every trace is rejected in some, so that alone alters nothing.
    """
    residual = recorded - model
    noise, signal = _energy(residual * rejected), _energy(model)
    by_gain = np.vecdot(model.astype(complex), residual).real ** 2 / np.maximum(signal, 1e-300)
    rescaled = (by_gain > BY_GAIN * _energy(residual)) & (
        np.vecdot(model.astype(complex), recorded).real > 0.1 * signal
    )
    bad, broadband = (noise > HARMLESS * signal) & ~rescaled, rejected.mean(axis=-1) >= BROADBAND
    return bad & broadband, bad & ~broadband & (noise > NARROWBAND * signal)


def allowed_change(residual: np.ndarray, level: float, settings: Settings) -> np.ndarray:
    """`W − b`, given the residual of one slice and the level of its last projection."""
    level = min(float(level), 1e38)
    if settings.misfit == "student":
        return student_share(residual, level)
    return project_at(residual, settings.misfit, level)


def _energy(spectra: np.ndarray) -> np.ndarray:
    return np.square(np.abs(spectra), dtype=float).sum(axis=-1)
