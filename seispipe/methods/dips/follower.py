"""Kriging along a row of shots, under a prior that follows the dips from low frequencies to high.

The prior is a power spectrum over two wavenumbers: `k` along the channels, where the records are whole, and `κ` along
the shots at equal offset. Each `k` is then a small problem of its own. An event lies on a ray through the origin, so
the spectrum that one frequency has taught, stretched outwards, tells the next one which alias is the true one.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from seispipe.methods.dips.spectrum import ShotWaves, learn_and_krige
from seispipe.solvers.hermitian import padded, real_form

# The spectrum has this many times more `κ` than the shots can tell apart.
OVERSAMPLING = 1.5
# What the spectrum is blurred by, in bins: after it is learnt, along `κ` and `k`, and more when it is stretched.
BLUR, CHANNEL_BLUR, STRETCH_BLUR = 1.2, 0.55, 0.6
TAPS = np.exp(-0.5 * (np.arange(-5, 6, dtype=np.float32) / np.float32(BLUR)) ** 2)
BESIDE = float(np.exp(-0.5 / CHANNEL_BLUR**2))
# A `k` is not predicted if it holds less than this share of what the lower frequencies are expected to have missed,
# on average: in its own patch of channels, and by this weight in all.
SPARED, ELSEWHERE = 0.008, 0.1
# One that holds this many times as much is worth learning from twice.
LEARNT_TWICE = 3.0
# Noise has the same power at every `k`, so it has at most this quantile of their powers. It is taken for no more than
# so many times a `k`'s signal.
QUIET_WAVENUMBERS, MOST_NOISE = 0.25, 10
# What the shots have in common there is signal, such as the receivers' own gains. The likelihood finds the share that
# is noise, from frequency to frequency, starting from the first and never going under the second.
FIRST_NOISE_SHARE, LEAST_NOISE_SHARE = 0.3, 1e-3
# The width of the first frequency's prior, in cycles for each station. Events are flat until shown otherwise.
FIRST_WIDTH = 0.03
# Shots stand on a lattice this much finer than their stations, so that equal lags are seen to be equal.
FINER_LATTICE = 16


class DipFollower:
    """A predictor from shots at `known` to shots at `targets`, which ascend and are in station spacings.

    It is given the frequencies in ascending order. Its values are as (slice, shot, patch of channels, `k`).
    A line that `is_clean` is taken to have no noise until it shows some.
    """

    def __init__(self, known: np.ndarray, targets: np.ndarray, is_clean: bool = False) -> None:
        places = np.round(FINER_LATTICE * np.concatenate([known, targets])).astype(int)
        self._wavenumbers, self._waves = _shot_waves(tuple((places - places.min()).tolist()), len(known))
        self._learnt: np.ndarray | None = None
        self._missed, self._noise_share = np.zeros(1), LEAST_NOISE_SHARE if is_clean else FIRST_NOISE_SHARE

    def predict(self, values: np.ndarray, bins: Sequence[int], units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the targets' values, and for each patch of channels the sum of their errors' variances.

        Each slice has its place in the FFT among `bins`, and its values in one of the `units`.
        """
        levels = np.square(np.abs(values)).mean(axis=1) @ _blur(values.shape[3], CHANNEL_BLUR).T
        levels += 1e-8 * levels.mean(axis=(1, 2), keepdims=True) + 1e-30
        shape = len(self._waves.lags) - values.shape[1], *levels.shape[1:]
        sizes = np.sqrt(levels)[:, None]
        data = (values * (1 / sizes)).reshape(*values.shape[:2], -1)
        shares = (levels / levels.max(axis=(1, 2), keepdims=True)).reshape(len(levels), -1, 1)
        guesses, variances = np.zeros((len(values), *shape), np.complex64), np.ones((len(values), *shape), np.float32)
        for at, (level, frequency_bin, unit) in enumerate(zip(levels, bins, units.tolist(), strict=True)):
            missed = self._missed + ELSEWHERE * self._missed.sum() / len(self._missed)
            usual_miss = missed[:, None] / (max(frequency_bin, 1) * unit**2)
            is_worth = level > SPARED * usual_miss
            rounds = (level > LEARNT_TWICE * usual_miss).ravel().nonzero()[0], is_worth.ravel().nonzero()[0]
            if not len(rounds[-1]):
                continue
            spectra = self._prior(level.shape, frequency_bin)
            noise = _noise_over_signal(level, self._noise_share)
            guess, variance, evidence = learn_and_krige(
                self._waves, spectra, data[at], noise, rounds, shape[2], TAPS, BESIDE
            )
            pulled, expected = evidence.sum(axis=1, dtype=float) + 1e-30
            self._noise_share = float(np.clip(self._noise_share * pulled / expected, LEAST_NOISE_SHARE, 1))
            guesses[at], variances[at] = guess.reshape(shape), variance.reshape(shape)
            self._learnt = np.multiply(spectra, shares[at], out=spectra)
            in_worthy = np.vecdot(variances[at].sum(axis=0), level * is_worth).astype(float)
            self._missed = self._missed + in_worthy * (unit**2 / (shape[0] * shape[2]))
        return guesses * sizes, np.vecdot(variances, levels[:, None])

    def _prior(self, shape: tuple[int, ...], frequency_bin: int) -> np.ndarray:
        """Return the prior spectra as (column, `κ`), where the columns run through each patch of channels' `k`."""
        bins = len(self._wavenumbers)
        if self._learnt is None:
            # A band that starts high has no low frequencies to go by.
            flat = (1 + (self._wavenumbers / (FIRST_WIDTH * max(frequency_bin, 1))) ** 2) ** -2
            return np.tile(flat.astype(np.float32), (shape[0] * shape[1], 1))
        # Below this bin, a window's leakage outweighs the events.
        stretch = frequency_bin / (frequency_bin - 1) if frequency_bin > 2 else 1.0
        along_shots = (self._learnt @ _blur(bins, STRETCH_BLUR * BLUR, stretch).T).reshape(*shape, bins)
        return (_blur(shape[1], STRETCH_BLUR * CHANNEL_BLUR, stretch) @ along_shots).reshape(-1, bins) + 1e-20


def _noise_over_signal(levels: np.ndarray, share: float) -> np.ndarray:
    """Return that of each column, given their powers as (patch of channels, `k`)."""
    quiet = int(QUIET_WAVENUMBERS * levels.shape[1])
    noise = share * np.partition(levels, quiet, axis=1)[:, quiet, None]
    return (noise / np.maximum(levels - noise, noise / MOST_NOISE + 1e-37)).astype(np.float32).ravel()


@lru_cache(maxsize=64)
def _shot_waves(shots: tuple[int, ...], known: int) -> tuple[np.ndarray, ShotWaves]:
    """Return the spectrum's `κ` and the waves of shots on the fine lattice, of which the first are `known`.

    Every time window has the same shots, and on a regular line so has every patch.
    """
    places = np.array(shots)
    wavenumbers = np.fft.fftfreq(8 * int(np.ceil(OVERSAMPLING * (np.ptp(places) / FINER_LATTICE + 2) / 8)))
    apart = np.tril(places[:, None] - places[:known])
    # The lags between known shots come first, since learning needs no others.
    among_known = np.unique(apart[:known])
    lags = np.concatenate([among_known, np.setdiff1d(apart, among_known)])
    order = np.argsort(lags)
    at_lags, at_shots = (np.exp(2j * np.pi / FINER_LATTICE * np.outer(each, wavenumbers)) for each in (lags, places))
    to_lags = np.stack([at_lags.real, at_lags.imag], axis=1).reshape(-1, len(wavenumbers))
    return wavenumbers, ShotWaves(
        order[np.searchsorted(lags, apart, sorter=order)],
        padded(to_lags),
        padded(to_lags[: 2 * len(among_known)].T),
        real_form(at_shots[:known].conj().T),
        real_form(at_shots[known:]),
    )


@lru_cache(maxsize=1024)
def _blur(bins: int, width: float, stretch: float = 1.0) -> np.ndarray:
    """Return the matrix that stretches a periodic spectrum about its origin, and blurs it."""
    wavenumbers = np.fft.fftfreq(bins, 1 / bins)

    def apart(places: np.ndarray) -> np.ndarray:
        return (places[:, None] - wavenumbers + bins / 2) % bins - bins / 2

    bell = np.exp(-0.5 * (apart(wavenumbers) / width) ** 2)
    # Its far tail would be subnormal in single precision, which makes a product many times slower.
    bell[bell < 1e-7] = 0
    stretching = np.maximum(1 - np.abs(apart(wavenumbers / stretch)), 0)
    return (bell / bell.sum(axis=1, keepdims=True) @ stretching).astype(np.float32)
