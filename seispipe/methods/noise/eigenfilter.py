"""A 2D line's records without their random noise, one frequency at a time.

In a patch of shots and offsets, small blocks of adjacent traces have one covariance. Its few large eigenvalues are the
events, whatever their dips, and its many small ones tell the level of the noise. Where there is none, nothing changes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from seispipe.methods.dips.lattice import Gathers
from seispipe.methods.patches import sine_taper, spans
from seispipe.methods.scores import power

# A patch and a block have so many shots and offsets. Patches lie this many apart.
PATCH, BLOCK, PATCH_STEP = 24, 8, 16
# Noise alone spreads the eigenvalues out. Signal starts at this many times the top of that spread, as this quantile of
# them tells it.
MARGIN, NOISE_QUANTILE = 0.9, 0.3
# Above that, an eigenvector's gain nears 1 with this power of its eigenvalue.
SHARPNESS = 2
# A block with a trace that was not recorded has this weight, so that it counts only where no other does.
INCOMPLETE = 1e-3
SLICES_AT_ONCE = 32


def without_random_noise(gathers: Gathers, values: np.ndarray) -> np.ndarray:
    """Return the signal in `values`, which are as (trace, slice). Live shots are taken as if none lay between them."""
    cells = gathers.cells()
    is_recorded = cells >= 0
    # An empty cell borrows from the nearest shot at its offset, along which events change least.
    nearest = ndimage.distance_transform_edt(~is_recorded, (1, 3), return_distances=False, return_indices=True)
    filled, signal = cells[tuple(nearest)], np.zeros_like(values)
    totals = np.zeros(len(values), np.float32)
    for shots in spans(len(cells), PATCH, PATCH_STEP):
        for offsets in spans(cells.shape[1], PATCH, PATCH_STEP):
            if not (recorded := is_recorded[shots, offsets]).any():
                continue
            patch, traces = BlockFilter(recorded), filled[shots, offsets]
            totals[traces[recorded]] += patch.weights[recorded]
            for slices in (slice(at, at + SLICES_AT_ONCE) for at in range(0, values.shape[1], SLICES_AT_ONCE)):
                sums = patch.filtered(np.moveaxis(values[traces, slices], 2, 0))
                signal[traces[recorded], slices] += sums[:, recorded].T
    # Of two traces in one cell, only one was seen.
    return np.divide(signal, totals[:, None], values.copy(), where=totals[:, None] > 0)


class BlockFilter:
    """The filter of a patch whose `recorded` cells are as (shot, offset). `weights` is the sum of each cell's."""

    def __init__(self, recorded: np.ndarray) -> None:
        self.block = tuple(int(np.clip(size // 3, min(size, 2), BLOCK)) for size in recorded.shape)
        shares = sliding_window_view(recorded, self.block).mean(axis=(2, 3))
        self._block_weights = np.where(shares >= 0.9, 1, INCOMPLETE).astype(np.float32)
        self._learnt = np.flatnonzero(shares >= min(0.9, np.quantile(shares, 0.75)))
        # The spread is that of Marchenko and Pastur. Blocks overlap, so they count for about half their number.
        self._spread = np.sqrt(min(np.prod(self.block) / len(self._learnt), 0.5))
        self._threshold = MARGIN * (1 + self._spread) ** 2
        self._inner, self._outer = sine_taper(self.block), sine_taper(recorded.shape)
        self.weights = self._summed(np.ones((1, *shares.shape, *self.block), np.float32))[0]

    def filtered(self, values: np.ndarray) -> np.ndarray:
        """Return the signal of `values`, which are as (slice, shot, offset), times the `weights`."""
        units = (np.sqrt(power(values).mean(axis=(1, 2), keepdims=True)) + 1e-30).astype(np.float32)
        blocks = sliding_window_view(values / units, self.block, (1, 2))
        rows = blocks.reshape(len(values), -1, np.prod(self.block))
        # A block turned about has the same dips. That doubles the blocks, and in this basis their covariance is real.
        parts = np.stack([rows.real - rows.imag[..., ::-1], rows.imag + rows.real[..., ::-1]], axis=1)
        learnt = parts[:, :, self._learnt].reshape(len(values), -1, rows.shape[2])
        covariances, signal = learnt.transpose(0, 2, 1) @ learnt, np.zeros_like(values)
        if not (heard := _roughly_largest(covariances) > self._threshold).any():
            return signal
        parts, (powers, vectors) = parts[heard], np.linalg.eigh(covariances[heard])
        passed = vectors * self._gains(powers)[:, None] @ vectors.transpose(0, 2, 1)
        real, imag = np.moveaxis(parts @ passed[:, None] / 2, 1, 0)
        rows = (real + imag[..., ::-1]) + 1j * (imag - real[..., ::-1])
        signal[heard] = self._summed(rows.reshape(-1, *blocks.shape[1:])) * units[heard]
        return signal

    def _gains(self, powers: np.ndarray) -> np.ndarray:
        noise = np.quantile(powers, NOISE_QUANTILE, axis=1, keepdims=True).clip(0) / (1 - 0.7 * self._spread)
        threshold = (self._threshold * noise).astype(np.float32)
        return 1 - (threshold / np.maximum(powers, threshold + np.float32(1e-20))) ** SHARPNESS

    def _summed(self, blocks: np.ndarray) -> np.ndarray:
        """Add up the weighted blocks, which are as (slice, first shot, first offset, shot, offset)."""
        sums, (shots, offsets) = np.zeros((len(blocks), *self._outer.shape), blocks.dtype), blocks.shape[1:3]
        for shot, offset in np.ndindex(self.block):
            weights = self._inner[shot, offset] * self._block_weights
            sums[:, shot : shot + shots, offset : offset + offsets] += weights * blocks[..., shot, offset]
        return sums * self._outer


def _roughly_largest(covariances: np.ndarray) -> np.ndarray:
    """Return a close upper bound of each one's largest eigenvalue over their mean, which is far quicker to find."""
    sums = np.trace(covariances, 0, 1, 2)[:, None, None] + np.float32(1e-20)
    raised = covariances * (covariances.shape[1] / 4 / sums)
    for _ in range(3):
        raised = raised @ raised
    return 4 * power(raised).sum(axis=(1, 2)) ** (1 / 16)
