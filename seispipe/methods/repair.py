"""From the slices' models back to a shot: which recorded traces to repair, and how."""

import numpy as np
from scipy import fft

from seispipe.settings import Settings
from seispipe.solvers.lowrank.misfits import student_share
from seispipe.solvers.projections import project_at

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

    suspect = present & rejected.any(axis=-1) if settings.misfit == "l0" else present
    spectrum = fft.rfft(traces[suspect])
    residual = model[suspect] - spectrum[:, inside]
    replaced, changed = np.zeros_like(present), np.zeros_like(present)
    if settings.misfit == "l0":
        change = residual * rejected[suspect]
        replaced[suspect], changed[suspect] = _repairs(spectrum[:, inside], model[suspect], rejected[suspect])
    else:
        change = np.stack([allowed_change(*pair, settings) for pair in zip(residual.T, levels, strict=True)], axis=-1)
        robust = settings.misfit in ("l1", "student")
        changed[suspect] = _energy(change) > (HARMLESS * _energy(model[suspect]) if robust else 0)

    if settings.output == "model":
        return from_model(np.ones_like(present)).reshape(traces.shape), replaced | changed
    output = np.array(traces, np.float32)
    output[replaced | ~present] = from_model(replaced | ~present)
    spectrum[:, inside] += change
    output[changed] = fft.irfft(spectrum[changed[suspect]], length)
    return output, replaced | changed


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
