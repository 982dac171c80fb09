"""The Wiener filter of one patch at a few adjacent frequencies, with its prior and its noise learnt from the records.

The prior is a spectrum over midpoint wavenumber times a covariance between the functions of offset. A sparse layout
aliases each offset, but all offsets share the spectrum, and together they sample midpoint well. Each round solves for
the waves by conjugate gradients, and then takes one of MacKay's steps towards the likeliest prior and noise.
"""

from functools import cache
from math import isqrt

import numpy as np

from seispipe.solvers.sampling.plane_waves import SLICES, PlaneWaves

# The steps of each round. The early ones need only show where the power lies.
STEPS = (2, 3, 3, 4, 4, 8)
# A fit starts with so many functions of offset. It takes all if they leave under this share of the energy.
FIRST_FUNCTIONS, LITTLE_MISSED, DECIDING_ROUND = 12, 0.12, 2
# The first prior gives the noise this share, and is this many waves wide: events are flat until shown
# otherwise. These shares of it stay in every later spectrum and covariance.
FIRST_NOISE, FIRST_WIDTH, SPECTRUM_FLOOR, COVARIANCE_FLOOR = 0.4, 2.1, 1e-3, 0.01
# What is learnt is blurred by so many bins, in wavenumber and in frequency.
WAVE_BLUR, FREQUENCY_BLUR = 0.55, 1.0
# The noise is at least this share of the energy, or the few steps would not converge.
NUGGET = 0.02
# The level of one trace, and that of one offset, lean on the usual one as if that had been seen so many times.
TRACE_PRIOR, OFFSET_PRIOR = 4, 2
# Neighbouring waves share their traces. So the preconditioner counts this part of the fold, which keeps the first
# steps near the prior, and a wave must stand out by this much more than if it were alone.
PRECONDITIONED_FOLD, SPARSITY = 0.2, 1.4
# Signal must give one wave so many times the power that noise does on average, in so many functions of offset.
BEYOND_CHANCE, SCREENED_FUNCTIONS = 4.0, 4


class PatchFit:
    """A fit of `records` as (trace, slice), which have a mean power of about 1.

    `functions` and their `powers`, and the weights of the `knots`, are those of `OffsetFunctions`.
    """

    def __init__(
        self, waves: PlaneWaves, records: np.ndarray, functions: np.ndarray, powers: np.ndarray, knots: np.ndarray
    ) -> None:
        self.waves, self.knots, self.powers, self.residual = waves, knots, powers, records.copy()
        self._all_functions, self.energies = functions, _power(records).mean(axis=0) + np.float32(1e-6)
        self.spectrum = self.energies[:, None] * _first_spectrum(waves.count)
        self.weights = self._weights(FIRST_NOISE * (_power(records) + 1e-3 * self.energies))
        self.covariance = np.zeros((SLICES, 0, 0), complex)
        self.coefficients = np.zeros((0, SLICES, waves.count**2), np.complex64)
        self._take_functions(min(FIRST_FUNCTIONS, len(powers)))

    def run(self) -> np.ndarray:
        """Return the coefficients of the waves, and leave what they miss as `residual`."""
        for number, steps in enumerate(STEPS[:-1]):
            self._learn(*self._solve(steps))
            if number == DECIDING_ROUND and _power(self.residual).mean() < LITTLE_MISSED * self.energies.mean():
                self._take_functions(len(self.powers))
        self._solve(STEPS[-1])
        return self.coefficients

    def coherent_share(self) -> float:
        """Return roughly how much of the energy lies in waves that noise cannot explain. It needs no fit."""
        weighted, functions = self.residual * self.weights, np.ascontiguousarray(self.functions[:, :SCREENED_FUNCTIONS])
        by_chance = functions.T**2 @ _power(weighted) + np.float32(1e-30)
        ratios = _power(self.waves.adjoint(weighted, functions)) / by_chance[..., None]
        excess = np.maximum(_blur(SLICES, FREQUENCY_BLUR) @ ratios.mean(axis=0) - BEYOND_CHANCE, 0).sum(axis=1)
        return float(self.energies @ np.minimum(excess / len(weighted), 1)) / SLICES

    def _take_functions(self, count: int) -> None:
        before, covariance = len(self.coefficients), np.tile(np.diag(self.powers[:count] + 0j), (SLICES, 1, 1))
        covariance[:, :before, :before] = self.covariance
        self.covariance, self.functions = covariance, np.ascontiguousarray(self._all_functions[:, :count])
        self.coefficients = np.pad(self.coefficients, ((0, count - before), (0, 0), (0, 0)))

    def _solve(self, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Improve the coefficients. Return the patterns of offset, their fold, and the waves' amplitudes in them.

        The patterns are those mixtures of the functions in which both the prior and the fold are diagonal.
        """
        folds = (self.functions.T * self.weights.T[:, None]) @ self.functions
        root = np.linalg.cholesky(self.covariance)
        fold, turns = np.linalg.eigh(_adjoint(root) @ folds @ root)
        patterns, fold = root @ turns, fold.T.clip(0).astype(np.float32)[..., None]
        amplitudes = _mixed(np.linalg.inv(patterns).astype(np.complex64), self.coefficients)

        # The unknowns are scaled by the preconditioner's root. Real factors are made complex once, not in each step.
        scales = np.sqrt(1 / (PRECONDITIONED_FOLD * fold + 1 / self.spectrum))
        damping = (scales**2 / self.spectrum).astype(np.complex64)
        scales, weights = scales.astype(np.complex64), self.weights.astype(np.complex64)
        to_functions = patterns.astype(np.complex64)
        to_patterns = _adjoint(to_functions)

        def pulled(weighted: np.ndarray) -> np.ndarray:
            return scales * _mixed(to_patterns, self.waves.adjoint(weighted, self.functions))

        unknowns = amplitudes / scales
        gradient = pulled(self.residual * weights) - damping * unknowns
        direction, size = gradient.copy(), _dot(gradient, gradient)
        for remaining in range(steps, 0, -1):
            made = self.waves.forward(_mixed(to_functions, scales * direction), self.functions)
            weighted, damped = made * weights, damping * direction
            step = size / (np.vecdot(made.T, weighted.T).real[:, None] + _dot(direction, damped) + 1e-30)
            unknowns += step * direction
            self.residual -= step.T * made
            if remaining > 1:
                gradient -= step * (pulled(weighted) + damped)
                size, last_size = _dot(gradient, gradient), size
                direction *= size / (last_size + 1e-30)
                direction += gradient
        amplitudes = scales * unknowns
        self.coefficients = _mixed(to_functions, amplitudes)
        return patterns, fold, amplitudes

    def _learn(self, patterns: np.ndarray, fold: np.ndarray, amplitudes: np.ndarray) -> None:
        """Update the prior and the noise.

        The likelihood is highest where the power that the records pull for is what the prior expects of them.
        """
        whitened = (amplitudes / np.sqrt(self.spectrum)).transpose(1, 0, 2)
        decided = SPARSITY * fold / (fold + SPARSITY / self.spectrum)
        by_wave = _blurred(_power(whitened).sum(axis=1)) / _blurred(decided.sum(axis=0))

        pulled = (whitened @ _adjoint(whitened)).astype(complex)
        powers, over_frequency = np.diagonal(pulled, 0, 1, 2).real + 1e-12, _blur(SLICES, FREQUENCY_BLUR)
        by_pattern = (over_frequency @ powers) / (over_frequency @ np.vecdot(decided, by_wave).T + 1e-12)
        scales = np.sqrt(by_pattern / powers)
        pulled = pulled * scales[:, None] * scales[..., None] + 1e-4 * by_pattern[:, None] * np.eye(len(fold))
        covariance = patterns @ pulled @ _adjoint(patterns)
        sizes = np.trace(covariance, 0, 1, 2).real
        self.covariance = np.tensordot(over_frequency, covariance / sizes[:, None, None], 1)
        self.covariance += COVARIANCE_FLOOR * np.diag(self.powers[: len(fold)])

        spectrum = self.spectrum * by_wave * sizes[:, None].astype(np.float32)
        first = _first_spectrum(self.waves.count)
        self.spectrum = spectrum + (SPECTRUM_FLOOR * spectrum.sum(axis=1, keepdims=True) + 1e-12) * first
        freedom = decided.sum(axis=(0, 2))
        left_to_noise = np.maximum(1 - freedom / len(self.residual), 0.3)
        self.weights = self._weights((_power(self.residual) + NUGGET * self.energies) / left_to_noise)

    def _weights(self, misses: np.ndarray) -> np.ndarray:
        """Return the noise's inverse variances: a level by offset and slice, as of ground roll, times a trace's."""
        usual = self.knots @ levels_at_knots(self.knots, misses)
        own = ((misses / usual).sum(axis=1, keepdims=True) + TRACE_PRIOR) / (SLICES + TRACE_PRIOR)
        return (1 / (usual * own)).astype(np.float32)


def levels_at_knots(knots: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Return the mean of `powers` around each knot of offset, as (knot, slice)."""
    return (knots.T @ powers + OFFSET_PRIOR * powers.mean(axis=0)) / (knots.sum(axis=0)[:, None] + OFFSET_PRIOR)


@cache
def _first_spectrum(waves: int) -> np.ndarray:
    cycles = np.fft.fftfreq(waves, 1 / waves)
    spectrum = (1 + (np.hypot(cycles[:, None], cycles).ravel() / FIRST_WIDTH) ** 2) ** -2
    return (spectrum / spectrum.sum()).astype(np.float32)


@cache
def _blur(bins: int, width: float, is_periodic: bool = False) -> np.ndarray:
    apart = np.abs(np.arange(bins)[:, None] - np.arange(bins))
    bell = np.exp(-0.5 * ((np.minimum(apart, bins - apart) if is_periodic else apart) / width) ** 2)
    # Its far tail would be subnormal in single precision, which makes a product many times slower.
    bell[bell < 1e-6] = 0
    return (bell / bell.sum(axis=1, keepdims=True)).astype(np.float32)


def _blurred(powers: np.ndarray) -> np.ndarray:
    """Blur powers that are as (slice, wave)."""
    waves = isqrt(powers.shape[1])
    over_waves = _blur(waves, WAVE_BLUR, is_periodic=True)
    powers = (_blur(SLICES, FREQUENCY_BLUR) @ powers).reshape(SLICES, waves, waves)
    return (over_waves @ powers @ over_waves).reshape(SLICES, -1) + np.float32(1e-12)


def _mixed(matrices: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Multiply each slice's coefficients by its own matrix, along the functions."""
    mixed = np.empty_like(coefficients)
    np.matmul(matrices, coefficients.transpose(1, 0, 2), out=mixed.transpose(1, 0, 2))
    return mixed


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().transpose(0, 2, 1)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the real inner products of two sets of coefficients, as (slice, 1)."""
    return np.vecdot(first.view(np.float32), second.view(np.float32)).sum(axis=0)[:, None]


def _power(values: np.ndarray) -> np.ndarray:
    return np.square(np.abs(values))
