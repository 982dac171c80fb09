"""Kriging along a row of shots, under a prior that follows the dips from low frequencies to high.

The prior is a power spectrum over two wavenumbers: `k` along the channels, where the records are whole, and `κ` along
the shots at equal offset. Each `k` is then a small problem of its own. An event lies on a ray through the origin, so
the spectrum that one frequency has taught, stretched outwards, tells the next one which alias is the true one.
"""

from functools import lru_cache

import numpy as np

from seispipe.solvers.hermitian import solve_by_lag

# The spectrum has this many times more `κ` than the shots can tell apart.
PADDING = 1.5
# What the spectrum is blurred by, in bins: after it is learnt, along `κ` and `k`, and more when it is stretched.
BLUR, CHANNEL_BLUR, STRETCH_BLUR = 1.2, 0.55, 0.6
# Shares of the power: that of any dip however unlikely, and what keeps the systems from being singular.
FLOOR = NUGGET = 1e-4
# The width of the first frequency's prior, in cycles for each station. Events are flat until shown otherwise.
FIRST_WIDTH = 0.03
ROUNDS = 2
# Shots stand on a lattice this much finer than their stations, so that equal lags are seen to be equal.
FINER = 16


class DipFollower:
    """For shots at `known` and at `targets`, which ascend and are in station spacings.

    It is given one frequency after the other. Its values are as (shot, patch of channels, `k`).
    """

    def __init__(self, known: np.ndarray, targets: np.ndarray) -> None:
        places = np.round(FINER * np.concatenate([known, targets])).astype(int)
        lags, lag = np.unique(np.tril(places[:, None] - places[: len(known)]), return_inverse=True)
        self._lag = lag.reshape(len(places), len(known))
        self._wavenumbers = np.fft.fftfreq(8 * int(np.ceil(PADDING * (np.ptp(places) / FINER + 2) / 8)))
        waves = self._waves(lags)
        self._to_lags = np.stack([waves.real, waves.imag], axis=1).reshape(-1, len(self._wavenumbers))
        self._from_known, self._to_targets = (
            self._waves(places[: len(known)]).conj().T,
            self._waves(places[len(known) :]),
        )
        self._learnt: np.ndarray | None = None

    def predict(self, values: np.ndarray, frequency_bin: int) -> tuple[np.ndarray, np.ndarray]:
        """The targets' values, and the variance of their errors."""
        level = np.mean(np.square(np.abs(values)), axis=0) @ _blur(values.shape[2], CHANNEL_BLUR).T
        level += 1e-8 * level.mean() + 1e-30
        data = (values / np.sqrt(level)).reshape(len(values), -1)
        spectrum = self._prior(level.shape, frequency_bin)
        for remaining in range(ROUNDS - 1, -1, -1):
            prior = (spectrum / spectrum.sum(axis=0) + FLOOR / len(spectrum)).reshape(len(spectrum), -1)
            covariances = self._to_lags @ prior
            covariances[2 * self._lag[0, 0]] += NUGGET
            solved = solve_by_lag(covariances, self._lag[: len(values)] if remaining else self._lag, data)
            pull = self._from_known @ solved.weights
            # The likelihood is highest where the power that the data pulls for is what the prior expects of it.
            pulled = self._blurred(prior * np.square(np.abs(pull)), level.shape)
            expected = self._blurred(prior * np.maximum(self._to_lags.T @ solved.inverse_by_lag, 1e-6), level.shape)
            spectrum = (prior.reshape(pulled.shape) * pulled / expected + 1e-12) * level
        self._learnt = spectrum / level.max()
        scale = np.mean((data.conj() * solved.weights).real, axis=0)
        variance = np.maximum(1 + FLOOR - solved.explained, 0) * scale
        shape = -1, *level.shape
        return (self._to_targets @ (prior * pull)).reshape(shape) * np.sqrt(level), variance.reshape(shape) * level

    def _waves(self, places: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi / FINER * np.outer(places, self._wavenumbers)).astype(np.complex64)

    def _prior(self, shape: tuple[int, ...], frequency_bin: int) -> np.ndarray:
        """As (`κ`, patch of channels, `k`)."""
        if self._learnt is None:
            # A band that starts high has no low frequencies to go by.
            flat = (1 + (self._wavenumbers / (FIRST_WIDTH * max(frequency_bin, 1))) ** 2) ** -2
            return np.broadcast_to(flat.astype(np.float32)[:, None, None], (len(flat), *shape))
        # Below this bin, a window's leakage outweighs the events.
        stretch = frequency_bin / (frequency_bin - 1) if frequency_bin > 2 else 1.0
        return self._blurred(self._learnt, shape, STRETCH_BLUR, stretch) + 1e-20

    def _blurred(
        self, spectrum: np.ndarray, shape: tuple[int, ...], times: float = 1.0, stretch: float = 1.0
    ) -> np.ndarray:
        along_shots = _blur(len(spectrum), times * BLUR, stretch) @ spectrum.reshape(len(spectrum), -1)
        return (along_shots.reshape(-1, shape[1]) @ _blur(shape[1], times * CHANNEL_BLUR, stretch).T).reshape(
            -1, *shape
        )


@lru_cache(maxsize=1024)
def _blur(bins: int, width: float, stretch: float = 1.0) -> np.ndarray:
    """The matrix that stretches a periodic spectrum about its origin, and blurs it."""
    wavenumbers = np.fft.fftfreq(bins, 1 / bins)

    def apart(places: np.ndarray) -> np.ndarray:
        return (places[:, None] - wavenumbers + bins / 2) % bins - bins / 2

    bell = np.exp(-0.5 * (apart(wavenumbers) / width) ** 2)
    # Its far tail would be subnormal in single precision, which makes a product many times slower.
    bell[bell < 1e-7] = 0
    stretching = np.maximum(1 - np.abs(apart(wavenumbers / stretch)), 0)
    return (bell / bell.sum(axis=1, keepdims=True) @ stretching).astype(np.float32)
