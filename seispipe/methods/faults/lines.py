"""Lines in a trace's spectrum: a constant bias, and the hum of the mains."""

import numpy as np
from scipy import fft, ndimage

MAINS = (50.0, 60.0, 100.0, 120.0, 150.0, 180.0)
# A line is compared with the bins this far from it, on its louder side. The taper spreads it over the nearer ones.
BESIDE = np.arange(3, 9)
# It must have so many times their power, which noise reaches in under one trace of 10,000, and this share of the
# trace's energy. A bias has one side and no phase, so chance does more for it.
HUM_STANDS_OUT, LEAST_HUM, BIAS_STANDS_OUT, LEAST_BIAS = 40.0, 1e-3, 100.0, 0.05
# An event dies away. A line has at least this share of its amplitude in each third of the record.
STEADY = 0.7
# The hum's amplitude and phase may drift as a polynomial of this degree, since the mains do.
DRIFT = 2


def find_lines(traces: np.ndarray, dt: float) -> dict[float, np.ndarray]:
    """Return the rows that have a line, under its frequency in cycles a sample. The traces are at most 1 in size."""
    samples, found = traces.shape[1], {}
    taper = np.sin(np.pi * (np.arange(samples, dtype=np.float32) + 0.5) / samples) ** 2
    spectra, energies = fft.rfft(traces * taper), np.vecdot(traces, traces)
    for cycles in (0.0, *(hertz * dt for hertz in MAINS if hertz * dt < 0.5)):
        at = round(cycles * samples)
        sides = [side[(side >= 0) & (side < spectra.shape[1])] for side in (at - BESIDE, at + BESIDE)]
        # In a short record, hum cannot be told from a bias or from an event.
        if len(sides[0 if cycles else 1]) < len(BESIDE):
            continue
        line = np.square(np.abs(spectra[:, at]))
        usual = np.max([np.square(np.abs(spectra[:, side])).mean(axis=1) for side in sides if len(side)], axis=0)
        stands_out, least = (HUM_STANDS_OUT, LEAST_HUM / 2) if cycles else (BIAS_STANDS_OUT, LEAST_BIAS)
        rows = np.flatnonzero((line > stands_out * usual) & (4 * line / samples > least * energies))
        if len(rows) and len(rows := rows[_is_steady(traces[rows], cycles)]):
            found[cycles] = rows
    return found


def fitted_line(traces: np.ndarray, cycles: float) -> np.ndarray:
    """Return the line of this frequency in each trace. It is fitted where the trace is otherwise quiet."""
    samples = traces.shape[1]
    drifts = np.polynomial.legendre.legvander(np.linspace(-1, 1, samples), DRIFT)
    waves = drifts * np.exp(2j * np.pi * cycles * np.arange(samples))[:, None]
    basis, weights = np.hstack([waves.real, waves.imag]) if cycles else np.ones((samples, 1)), np.ones(traces.shape)
    for _ in range(3):
        weighted = basis.T * weights[:, None]
        line = (np.linalg.pinv(weighted @ basis) @ (weighted @ traces[..., None]))[..., 0] @ basis.T
        rest = ndimage.uniform_filter1d((traces - line) ** 2, max(samples // 12, 1)).clip(0)
        weights = 1 / (rest + 1e-3 * rest.mean(axis=1, keepdims=True) + 1e-30)
    return line


def _is_steady(traces: np.ndarray, cycles: float) -> np.ndarray:
    shifted = traces * np.exp(-2j * np.pi * cycles * np.arange(traces.shape[1]))
    tapered = [part @ np.hanning(part.shape[1] + 2)[1:-1] for part in np.array_split(shifted, 3, axis=1)]
    return np.abs(tapered).min(axis=0) > STEADY * np.abs(tapered).mean(axis=0)
