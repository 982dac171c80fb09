"""A stack without its random noise, by the principal components of small blocks of traces and samples.

In a patch, the blocks' leading components are its events, whatever their dips and their spectra. Each is passed as far
as its power in the nearby blocks stands above the noise. The noise may have any spectrum, and is found in each patch.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage

from seispipe.methods.patches import patch_sides, sine_taper, spans


class BlockScale(NamedTuple):
    """The traces and the samples in a block, and in a patch."""

    block_traces: int
    block_samples: int
    patch_traces: int
    patch_samples: int


# Wide blocks suit weak events that run far, and long ones those that bend. Their mean beats each.
SCALES = BlockScale(90, 8, 1000, 100), BlockScale(36, 12, 1000, 60)
# Along one axis a block has at most so many traces, and a patch this many blocks.
LONGEST_BLOCK, BLOCKS_IN_A_PATCH = 24, 10
MOST_COMPONENTS = 128
# A component's power is averaged over this share of a block, and must be so many times that of the noise to pass.
AVERAGED, THRESHOLD = 0.35, 1.1
# Above this many cycles for each trace, most wavenumbers hold nothing but the noise.
HIGH_WAVENUMBER = 0.25
# Whitening raises no frequency by more than this over the one with the most noise.
WHITENING_RANGE = 100


def without_noise_in_blocks(cube: np.ndarray) -> np.ndarray:
    """Return the signal of a cube whose last axis is time."""
    return sum((_at_scale(cube, scale) for scale in SCALES), np.zeros_like(cube)) / len(SCALES)


def _at_scale(cube: np.ndarray, scale: BlockScale) -> np.ndarray:
    traces, samples = cube.shape[:-1], cube.shape[-1]
    patch = patch_sides(traces, scale.patch_traces, BLOCKS_IN_A_PATCH * LONGEST_BLOCK)
    # The covariance needs many blocks, which a patch has only if they can move along its longest side.
    block = patch_sides([min(side, max(patch) // 3) for side in patch], scale.block_traces, LONGEST_BLOCK)
    sums, weights = np.zeros_like(cube), np.zeros_like(cube)
    for box in product(*map(spans, cube.shape, (*patch, scale.patch_samples))):
        signal, weight = _filtered(cube[box], (*block, min(scale.block_samples, samples // 3 or 1)))
        taper = sine_taper(signal.shape)
        sums[box] += taper * signal
        weights[box] += taper * weight
    return sums / weights


def _filtered(patch: np.ndarray, block: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted sum of a patch's filtered blocks, and the sum of their weights."""
    unit = np.float32(np.abs(patch).max() or 1)
    blocks, taper = sliding_window_view(patch / unit, block), sine_taper(block)
    places = blocks.shape[: patch.ndim]
    whitening, colouring = _noise_roots(patch / unit, block[-1])
    rows = (blocks.reshape(-1, block[-1]) @ whitening).reshape(np.prod(places), -1)
    leading = max(rows.shape[1] - MOST_COMPONENTS, 0), rows.shape[1] - 1
    powers, components = linalg.eigh(rows.T @ rows / len(rows), subset_by_index=leading)
    components = components[:, powers > THRESHOLD].T
    amplitudes = (components @ rows.T).reshape(-1, *places)
    nearby = ndimage.gaussian_filter(amplitudes**2, (0, *(AVERAGED * np.array(block))), truncate=2.5)
    amplitudes *= 1 - THRESHOLD / np.maximum(nearby, THRESHOLD)
    shapes = (components.reshape(-1, block[-1]) @ colouring).reshape(-1, rows.shape[1]) * taper.ravel()
    signal = (shapes.T @ amplitudes.reshape(len(components), len(rows))).reshape(*block, *places)
    sums, weights = np.zeros_like(patch), np.zeros_like(patch)
    for at in np.ndindex(block):
        box = tuple(slice(first, first + count) for first, count in zip(at, places, strict=True))
        sums[box] += signal[at]
        weights[box] += taper[at]
    return unit * sums, weights


def _noise_roots(patch: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices that whiten so many adjacent samples of a patch's noise, and that colour them again."""
    taper = sine_taper(patch.shape)
    powers = np.square(np.abs(fft.rfftn(patch * taper))) / np.sum(taper**2)
    wavenumbers = np.max(np.meshgrid(*(np.abs(fft.fftfreq(side)) for side in patch.shape[:-1]), indexing="ij"), axis=0)
    spectrum = np.median(powers[wavenumbers >= min(HIGH_WAVENUMBER, wavenumbers.max())], axis=0) / np.log(2)
    levels, vectors = np.linalg.eigh(linalg.toeplitz(fft.irfft(spectrum, patch.shape[-1])[:samples]))
    roots = np.sqrt(np.maximum(levels, levels[-1] / WHITENING_RANGE) + 1e-12)
    return (vectors / roots @ vectors.T).astype(np.float32), (vectors * roots @ vectors.T).astype(np.float32)
