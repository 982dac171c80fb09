"""The usual Fourier peers for a 2D line, in overlapping windows of shots, channels and time.

A line is (shot, channel, time), and `live` marks its shots. Within a window the events are nearly straight, so a few
wavenumbers hold each frequency.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter, map_coordinates

# The shots of a window are padded to this many times their number, so events need not wrap around.
PADDING = 2


def windowed(method, line, live, size, *arguments):
    """Fills the line by `method(spectra, live, *arguments)`, in windows of `size` that overlap by half.

    `spectra` are (frequency, window, channel wavenumber, shot). Channels and time are tapered before and after.
    The shots are weighted only afterwards, since a taper would smear their wavenumbers.
    """
    shots, *others = size
    shots = min(shots, len(line))
    margins = [
        (side // 2, side // 2 + -count % (side // 2)) for side, count in zip(others, line.shape[1:], strict=True)
    ]
    padded = np.pad(line * live[:, None, None], [(0, 0), *margins])
    boxes = [
        (..., across, down) for across in _spans(padded.shape[1], size[1]) for down in _spans(padded.shape[2], size[2])
    ]
    taper, weight = np.outer(*map(_sine, others)), _sine(shots)[:, None, None] ** 2
    total, weights = np.zeros_like(padded), np.zeros((len(line), 1, 1), np.float32)
    for span in _spans(len(line), shots):
        if live[span].all() or not live[span].any():
            continue
        spectra = fft.rfft2([padded[span][box] * taper for box in boxes])
        filled = method(np.ascontiguousarray(spectra.transpose(3, 0, 2, 1)), live[span], *arguments)
        for box, window in zip(boxes, fft.irfft2(filled.transpose(1, 3, 2, 0), others), strict=True):
            total[span][box] += window * taper * weight
        weights[span] += weight
    inside = (..., *(slice(before, -after) for before, after in margins))
    return np.where(live[:, None, None], line, total[inside] / np.maximum(weights, 1e-12))


def mwni(spectra, live, band, rounds, damping, blur, memory):
    """Minimum weighted norm interpolation (Liu and Sacchi, 2004), up to `band` times the Nyquist frequency.

    The weights are the power by wavenumber, blurred over `blur` cells. Each frequency starts from the weights of those
    below it, stretched along the dips, which tells an event from its alias. `memory` is the share that they keep.
    """
    filled, length = np.zeros_like(spectra), PADDING * len(live)
    flat_events = np.exp(-((fft.fftfreq(length) / 0.05) ** 2)).astype(np.float32)
    known = np.broadcast_to(flat_events, (*spectra.shape[1:3], length))
    for index in range(round(band * len(spectra))):
        weights = prior = _stretched(known, index / (index - 1)) if index > 2 else known
        for _ in range(rounds):
            model = _least_weighted_norm(spectra[index], live, weights, damping)
            power = _scaled(gaussian_filter(np.abs(model) ** 2, (0, blur / PADDING, blur), mode="wrap"))
            weights = np.sqrt(power * prior)
        known = _scaled(memory * prior + (1 - memory) * power)
        filled[index] = fft.ifft(model)[..., : len(live)]
    return filled


def pocs(spectra, live, band, rounds, last, threshold, first=0.5):
    """Projection onto convex sets (Abma and Kabir, 2006), up to `band` times the Nyquist frequency.

    The threshold falls geometrically from `first` to `last` times the largest coefficient of the window. The start is
    the straight line between live shots, since from zeros a regular gap's aliases are as strong as the events.
    """
    count, fired = round(band * len(spectra)), np.flatnonzero(live)
    recorded = spectra[:count][..., fired]
    between = [
        np.interp(np.arange(PADDING * len(live)), fired, unit, period=PADDING * len(live))
        for unit in np.eye(len(fired))
    ]
    filled = recorded @ np.array(between, np.complex64)
    largest = np.abs(fft.fft(filled)).max(axis=(0, 2, 3), keepdims=True)
    for share in np.geomspace(first, last, rounds).tolist():
        model, level = fft.fft(filled, overwrite_x=True), share * largest + np.float32(1e-30)
        size = np.abs(model)
        model *= size > level if threshold == "hard" else 1 - level / np.maximum(size, level, out=size)
        filled = fft.ifft(model, overwrite_x=True)
        filled[..., fired] = recorded
    return np.concatenate([filled[..., : len(live)], np.zeros_like(spectra[count:])])


def _least_weighted_norm(data, live, weights, damping):
    """The wavenumbers that fit the live shots. Whole shots are missing, so each channel wavenumber has a small system
    of its own, and that is solved exactly."""
    fired, weights = np.flatnonzero(live), weights + np.float32(1e-6)
    covariance = fft.ifft(weights)
    covariance[..., 0] += damping * covariance[..., 0].mean(axis=1, keepdims=True)
    dual = np.zeros(weights.shape, np.complex64)
    dual[..., fired] = np.linalg.solve(covariance[..., fired[:, None] - fired], data[..., fired, None])[..., 0]
    return weights * fft.fft(dual)


def _stretched(power, ratio):
    """As it would be at `ratio` times the frequency."""
    wavenumbers = [fft.fftfreq(count, 1 / count) / ratio for count in power.shape[1:]]
    places = np.meshgrid(*wavenumbers, indexing="ij")
    return np.array([map_coordinates(window, places, order=1, mode="grid-wrap") for window in power])


def _scaled(power):
    return power / (power.max(axis=(1, 2), keepdims=True) + np.float32(1e-30))


def _sine(size):
    """Its squares sum to one where windows overlap by half."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)


def _spans(count, size):
    return [slice(first, first + size) for first in sorted({*range(0, count - size, size // 2), count - size})]
