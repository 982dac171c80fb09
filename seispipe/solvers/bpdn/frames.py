"""Tight frames (`CᴴC = I`) of real arrays of any shape, as operators on flat vectors."""

import math
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import fft

from seispipe.solvers.bpdn.operators import Linear

SINGLE = np.dtype(np.float32)


@lru_cache(maxsize=4)
def curvelet_frame(shape: tuple[int, ...], scales: int | None = None) -> Linear:
    """Return the uniform discrete curvelet transform of a 2D or 3D array, zero-padded to a size that it takes."""
    from curvelets.numpy import UDCT

    if scales is None:
        scales = int(np.clip(math.log2(min(shape)) - 2, 3, 5 if len(shape) == 2 else 3))
    padded = tuple(-(-side // 2**scales) * 2**scales for side in shape)
    inside = tuple(slice(side) for side in shape)
    udct = UDCT(padded, num_scales=scales, wedges_per_direction=3)

    def forward(x: np.ndarray) -> np.ndarray:
        whole = np.zeros(padded, x.dtype)
        whole[inside] = x.reshape(shape)
        return udct.vect(udct.forward(whole))

    def adjoint(coefficients: np.ndarray) -> np.ndarray:
        return np.asarray(udct.backward(udct.struct(coefficients)))[inside].ravel()

    size = math.prod(shape)
    return Linear((forward(np.zeros(size, SINGLE)).size, size), SINGLE, forward, adjoint)


@lru_cache(maxsize=4)
def fourier_frame(shape: tuple[int, ...], window: int = 32) -> Linear:
    """Return the Fourier transform of half-overlapping windows, within which curved events are nearly straight.

    The windows are sine tapers, whose squares add up to one. They come in 2ⁿ families that each tile the array.
    """
    half, ndim = window // 2, len(shape)
    counts = [-(-(side + half) // window) for side in shape]
    tiled = [length for count in counts for length in (count, window)]
    padded = [count * window for count in counts]
    axes = tuple(range(1, 2 * ndim, 2))
    sine = np.sin(np.pi * (np.arange(window) + 0.5) / window).astype(SINGLE)
    taper = math.prod(sine.reshape([-1 if axis == at else 1 for at in range(2 * ndim)]) for axis in axes)
    # A real transform drops the negative frequencies, so the positive ones stand for both.
    doubled = np.sqrt(np.r_[1, np.full(half - 1, 2), 1]).astype(SINGLE)
    families = [
        tuple(slice(shift, shift + side) for shift, side in zip(shifts, shape, strict=True))
        for shifts in product((0, half), repeat=ndim)
    ]
    spectra = (len(families), *tiled[:-1], half + 1)

    def forward(x: np.ndarray) -> np.ndarray:
        coefficients = np.empty(spectra, np.result_type(x, np.complex64))
        for family, inside in zip(coefficients, families, strict=True):
            whole = np.zeros(padded, x.dtype)
            whole[inside] = x.reshape(shape)
            family[...] = fft.rfftn(whole.reshape(tiled) * taper, axes=axes, norm="ortho") * doubled
        return coefficients.ravel()

    def adjoint(coefficients: np.ndarray) -> np.ndarray:
        x = np.zeros(shape, coefficients.real.dtype)
        for family, inside in zip(coefficients.reshape(spectra), families, strict=True):
            x += (fft.irfftn(family / doubled, axes=axes, norm="ortho") * taper).reshape(padded)[inside]
        return x.ravel()

    return Linear((math.prod(spectra), math.prod(shape)), SINGLE, forward, adjoint)
