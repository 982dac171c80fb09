"""Between traces and slices: which frequencies to solve, and which traces to alter."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from seispipe.errors import InputError
from seispipe.settings import Settings
from seispipe.solvers.lowrank.misfits import student_share
from seispipe.solvers.projections import project_at

# The share of the energy that `auto` leaves outside the band, at each end.
LEFT_OUT = 2e-6
# A trace rejected in this share of the slices is bad throughout, outside the band too.
BROADBAND = 0.25
# In fewer slices, only noise of this many times the energy of the trace's model is taken out, and only there.
NARROWBAND = 1.0
# Either way the rejected part must matter beside the trace, and a plain gain must not explain this much of it:
# a louder or quieter copy of the model is a strong shot or a well planted receiver, not noise.
HARMLESS = 0.02
BY_GAIN = 0.6


def _spectrum_shares(shots: Iterable[np.ndarray]) -> np.ndarray:
    """The share of the energy at each frequency: as recorded, and with all traces made equally loud.

    Both are means over the traces that have no burst, which would spread its energy over every frequency.
    """
    totals = []
    for shot in shots:
        traces = np.asarray(shot, float).reshape(-1, shot.shape[-1])
        traces = traces[:: max(1, len(traces) // 2000)]
        power = np.abs(fft.rfft(traces[traces.any(axis=1)])) ** 2
        if len(power):
            shape = power / power.sum(axis=1, keepdims=True)
            typical = np.median(shape, axis=0)
            unlike = (shape / np.maximum(typical, 1e-12)).mean(axis=1)
            sound = unlike <= 10 * np.median(unlike)
            totals.append(np.stack([power[sound].sum(axis=0), shape[sound].sum(axis=0)]))
    if not totals:
        return np.zeros((2, 0))
    shares = np.median([total / total.sum(axis=1, keepdims=True) for total in totals], axis=0)
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)


def choose_band(shots: Iterable[np.ndarray], dt: float, settings: Settings) -> range:
    """The indices of the real FFT that are reconstructed, from a sample of the live shots."""
    sample = list(shots)
    frequencies = fft.rfftfreq(sample[0].shape[-1], dt)
    first, last = 0, len(frequencies) - 1
    shares = _spectrum_shares(sample) if "auto" in (settings.fmin, settings.fmax) else np.zeros(0)
    if shares.any():
        # Quiet far traces count too, but their noise floor is higher.
        share = np.maximum(shares[0], shares[1] / 50)
        first = int(np.searchsorted(np.cumsum(share), LEFT_OUT))
        last -= int(np.searchsorted(np.cumsum(share[::-1]), LEFT_OUT))
    if settings.fmin != "auto":
        first = int(np.searchsorted(frequencies, settings.fmin * (1 - 1e-9)))
        last = last if last >= first else len(frequencies) - 1
    if settings.fmax != "auto":
        last = int(np.searchsorted(frequencies, settings.fmax * (1 + 1e-9), side="right")) - 1
        first = 0 if first > last and settings.fmin == "auto" else first
    if first > last:
        raise InputError(
            f"No frequency of the data lies from fmin={settings.fmin} to fmax={settings.fmax}: its frequencies "
            f"run from 0 to {frequencies[-1]:g} Hz in {len(frequencies) - 1} steps. Widen the band, or leave it at "
            "auto. If those frequencies look wrong, check that the time axis is in seconds."
        )
    return range(first, last + 1)


def out_of_band_share(shots: Iterable[np.ndarray], band: range) -> float:
    """The energy outside the band, which new traces lack, as a share of that inside."""
    share = _spectrum_shares(shots)[0]
    inside = share[band.start : band.stop].sum()
    return float(max(share.sum() - inside, 0) / inside) if inside else 0.0


def mend_shot(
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
        replaced[suspect], changed[suspect] = _verdicts(spectrum[:, inside], model[suspect], rejected[suspect])
    else:
        change = np.stack([allowed_change(*pair, settings) for pair in zip(residual.T, levels, strict=True)], axis=-1)
        robust = settings.misfit in ("l1", "student")
        changed[suspect] = _energy(change) > (HARMLESS * _energy(model[suspect]) if robust else 0)

    if settings.output == "model":
        return from_model(np.ones_like(present)).reshape(traces.shape), replaced | changed
    mended = np.array(traces, np.float32)
    mended[replaced | ~present] = from_model(replaced | ~present)
    spectrum[:, inside] += change
    mended[changed] = fft.irfft(spectrum[changed[suspect]], length)
    return mended, replaced | changed


def _verdicts(recorded: np.ndarray, model: np.ndarray, rejected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which traces to replace, and which to mend at their rejected frequencies alone.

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
