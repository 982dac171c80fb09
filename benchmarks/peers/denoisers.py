"""The usual denoisers of a cube of (shot, channel, time), each in patches that overlap by half."""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

Size = tuple[int, int, int]


def _in_patches(cubes: list[np.ndarray], size: Size, work: Callable[..., np.ndarray], tapers_space: bool) -> np.ndarray:
    """Apply `work` to each patch's spectra along time, as (frequency, shot, channel), and put them together."""
    size = tuple(map(min, size, cubes[0].shape))
    tapers = [np.sin(np.pi * (np.arange(count) + 0.5) / count).astype(np.float32) for count in size]
    whole = tapers[0][:, None, None] * tapers[1][:, None] * tapers[2]
    before, after = (whole, whole) if tapers_space else (tapers[2], whole**2 / tapers[2])
    # A tapered patch must reach past the edges. One that is not would take the step there for events.
    margins = [(count // 2,) * 2 if tapers_space or axis == 2 else (0, 0) for axis, count in enumerate(size)]
    padded = [np.pad(cube, margins) for cube in cubes]
    sums, weights = np.zeros_like(padded[0]), np.zeros_like(padded[0])
    starts = [
        np.linspace(0, length - count, -(-2 * (length - count) // count) + 1).astype(int)
        for length, count in zip(sums.shape, size, strict=True)
    ]
    for corner in product(*starts):
        box = tuple(slice(first, first + count) for first, count in zip(corner, size, strict=True))
        spectra = work(*(fft.rfft(each[box] * before).transpose(2, 0, 1) for each in padded))
        sums[box] += fft.irfft(spectra.transpose(1, 2, 0), size[2]) * after
        weights[box] += whole**2
    return (sums / weights)[tuple(slice(first, -first or None) for first, _ in margins)]


def fkk_wiener(cube: np.ndarray, size: Size, threshold: float) -> np.ndarray:
    """Threshold the patches' spectra, and let that result set a Wiener filter in patches of 16 × 16 × 32."""

    def noise_of(shape: Size) -> np.ndarray:
        medians = []

        def note(spectra: np.ndarray) -> np.ndarray:
            medians.append(np.median(np.abs(fft.fft2(spectra)) ** 2, axis=(1, 2)))
            return spectra

        _in_patches([cube], shape, note, True)
        # The patches at the edges are part empty, and the loudest hold signal at most wavenumbers.
        return np.quantile(medians, 0.6, axis=0)[:, None, None] / np.log(2)

    def thresholded(spectra: np.ndarray) -> np.ndarray:
        waves = fft.fft2(spectra)
        signal = np.maximum(np.abs(waves) ** 2 - threshold * noise, 0)
        return fft.ifft2(waves * signal / (signal + noise + 1e-30))

    def filtered(spectra: np.ndarray, pilot: np.ndarray) -> np.ndarray:
        signal = np.abs(fft.fft2(pilot)) ** 2
        return fft.ifft2(fft.fft2(spectra) * signal / (signal + noise + 1e-30))

    noise = noise_of(size)
    first = _in_patches([cube], size, thresholded, True)
    noise = noise_of((16, 16, 32))
    return _in_patches([cube, first], (16, 16, 32), filtered, True)


def fx_prediction(cube: np.ndarray, size: Size, reach: int, ridge: float) -> np.ndarray:
    """Predict each trace from those within `reach` of it on all sides, with a filter for each frequency."""

    def predicted(spectra: np.ndarray) -> np.ndarray:
        side, padded = 2 * reach + 1, np.pad(spectra, ((0, 0), (reach, reach), (reach, reach)))
        blocks = sliding_window_view(padded, (side, side), (1, 2)).reshape(*spectra.shape, side**2)
        others, inner = np.delete(blocks, side**2 // 2, axis=3), (slice(None), *[slice(reach, -reach)] * 2)
        rows = others[inner].reshape(len(spectra), -1, side**2 - 1)
        adjoint = rows.conj().transpose(0, 2, 1)
        square = adjoint @ rows
        square += (ridge * square[:, :1, :1].real + 1e-20) * np.eye(side**2 - 1, dtype=np.float32)
        taps = np.linalg.solve(square, adjoint @ spectra[inner].reshape(len(spectra), -1, 1))
        return (others @ taps[:, None])[..., 0]

    return _in_patches([cube], size, predicted, False)


def damped_rank_reduction(cube: np.ndarray, size: Size, rank: int, damping: float) -> np.ndarray:
    """Truncate each frequency's block Hankel matrix and damp its singular values, after Huang and others (2016)."""

    def reduced(spectra: np.ndarray) -> np.ndarray:
        block = spectra.shape[1] // 2, spectra.shape[2] // 2
        blocks = sliding_window_view(spectra, block, (1, 2))
        hankel = blocks.reshape(len(spectra), -1, block[0] * block[1])
        powers, vectors = np.linalg.eigh(hankel.conj().transpose(0, 2, 1) @ hankel)
        powers, kept = powers.clip(1e-30), vectors[..., -rank:]
        gains = 1 - (powers[:, -rank - 1, None] / powers[:, -rank:]) ** (damping / 2)
        low = (hankel @ (kept * gains[:, None]) @ kept.conj().transpose(0, 2, 1)).reshape(blocks.shape)
        sums, counts = np.zeros_like(spectra), np.zeros(spectra.shape[1:], np.float32)
        for shot, channel in np.ndindex(block):
            at = slice(shot, shot + blocks.shape[1]), slice(channel, channel + blocks.shape[2])
            sums[:, *at] += low[..., shot, channel]
            counts[at] += 1
        return sums / counts

    return _in_patches([cube], size, reduced, False)
