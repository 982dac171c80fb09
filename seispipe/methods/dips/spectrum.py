"""The compiled heart of `DipFollower`: learning one frequency's spectra from its records, and kriging under them.

A column is one `k` of one patch of channels. Each is a problem of its own, in a lane of its own.
"""

from typing import NamedTuple

import numpy as np

from seispipe.solvers.compiling.lanes import WIDTH, empty_lanes, load, repeat, store
from seispipe.solvers.compiling.loops import compiled
from seispipe.solvers.hermitian import PAIR, ROWS, multiply, solve_by_lag

# Shares of the power: that of any dip however unlikely, and what keeps the systems from being singular.
FLOOR = NUGGET = 1e-4


class ShotWaves(NamedTuple):
    """What the shots' places fix. `lags` is as in `solve_by_lag`, and the matrices are as `multiply` takes them.

    They go from `κ` to the lags, back from the first of those, from the known shots to `κ`, and on to the targets.
    """

    lags: np.ndarray
    to_lags: np.ndarray
    from_lags: np.ndarray
    from_known: np.ndarray
    to_targets: np.ndarray


@compiled
def learn_and_krige(
    waves: ShotWaves,
    spectra: np.ndarray,
    data: np.ndarray,
    noise: np.ndarray,
    rounds: tuple[np.ndarray, ...],
    width: int,
    taps: np.ndarray,
    beside: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the targets' values and variances, and the evidence of noise. Update `spectra`, as (column, `κ`).

    The evidence has two rows: the noise that each column pulls for, and what its `noise` makes it expect of that.

    Each of the `rounds` lists the columns that it learns, and the last one predicts them too.
    `data` is as (shot, column), with a power of about 1, and `noise` is each column's over its signal's.
    A patch of channels has `width` columns. What is learnt is
    blurred by these `taps` along `κ`, and takes this much of the columns `beside` it.
    """
    targets = len(waves.lags) - len(data)
    guesses, variances = np.zeros((targets, len(spectra)), np.complex64), np.ones((targets, len(spectra)), np.float32)
    pulled, expected = np.zeros_like(spectra), np.zeros_like(spectra)
    evidence = np.zeros((2, len(spectra)), np.float32)
    for number in range(len(rounds)):
        columns, made = rounds[number], guesses[: targets if number == len(rounds) - 1 else 0]
        _normalise(spectra)
        for first in range(0, len(columns), WIDTH):
            _in_lanes(
                waves,
                spectra,
                data,
                noise,
                columns[first : first + WIDTH],
                taps,
                pulled,
                expected,
                made,
                variances,
                evidence,
            )
        for column in columns:
            start = column - column % width
            left, right = start + (column - 1) % width, start + (column + 1) % width
            # The likelihood is highest where the power that the data pulls for is what the prior expects of it.
            for at in range(spectra.shape[1]):
                wanted = pulled[column, at] + np.float32(beside) * (pulled[left, at] + pulled[right, at])
                usual = expected[column, at] + np.float32(beside) * (expected[left, at] + expected[right, at])
                spectra[column, at] = spectra[column, at] * wanted / usual + np.float32(1e-12)
    return guesses, variances, evidence


@compiled
def _normalise(spectra: np.ndarray) -> None:
    floor = np.float32(FLOOR / spectra.shape[1])
    for column in range(len(spectra)):
        power = np.float32(0)
        for at in range(spectra.shape[1]):
            power += spectra[column, at]
        for at in range(spectra.shape[1]):
            spectra[column, at] = spectra[column, at] / power + floor


@compiled
def _in_lanes(
    waves: ShotWaves,
    spectra: np.ndarray,
    data: np.ndarray,
    noise: np.ndarray,
    columns: np.ndarray,
    taps: np.ndarray,
    pulled: np.ndarray,
    expected: np.ndarray,
    guesses: np.ndarray,
    variances: np.ndarray,
    evidence: np.ndarray,
) -> None:
    """Run one round for up to `WIDTH` columns. Without rows in `guesses`, it only learns."""
    count, bins = len(data), spectra.shape[1]
    prior, weights, nuggets = empty_lanes(bins), empty_lanes(2 * count), empty_lanes(1)
    for lane in range(WIDTH):
        column = columns[min(lane, len(columns) - 1)]
        nuggets[lane] = NUGGET + noise[column]
        for at in range(bins):
            prior[at * WIDTH + lane] = spectra[column, at]
        for shot in range(count):
            weights[shot * PAIR + lane] = data[shot, column].real
            weights[shot * PAIR + WIDTH + lane] = data[shot, column].imag

    covariances, by_lag, explained = (
        empty_lanes(len(waves.to_lags)),
        empty_lanes(len(waves.to_lags)),
        empty_lanes(len(guesses)),
    )
    needed = len(waves.to_lags) if len(guesses) else -(-waves.from_lags.shape[1] // ROWS) * ROWS
    multiply(waves.to_lags[:needed], prior, covariances)
    no_lag = waves.lags[0, 0] * PAIR
    store(covariances, no_lag, load(covariances, no_lag) + load(nuggets, 0))
    solve_by_lag(covariances, waves.lags[: count + len(guesses)], weights, by_lag, explained)

    pull, power = empty_lanes(2 * bins), empty_lanes(bins)
    multiply(waves.from_lags, by_lag, power)
    for at in range(len(power)):
        power[at] = prior[at] * max(power[at], np.float32(1e-6))
    _blur_into(power, taps, columns, expected)
    multiply(waves.from_known, weights, pull)
    for at in range(bins):
        share, real, imag = load(prior, at * WIDTH), load(pull, at * PAIR), load(pull, at * PAIR + WIDTH)
        store(power, at * WIDTH, share * (real * real + imag * imag))
        store(pull, at * PAIR, share * real)
        store(pull, at * PAIR + WIDTH, share * imag)
    _blur_into(power, taps, columns, pulled)

    if not len(guesses):
        return
    made = empty_lanes(len(waves.to_targets))
    multiply(waves.to_targets, pull, made)
    for lane, column in enumerate(columns):
        scale = noise_pull = np.float32(0)
        for shot in range(count):
            value, at = data[shot, column], shot * PAIR + lane
            scale += (value.real * weights[at] + value.imag * weights[at + WIDTH]) / np.float32(count)
            noise_pull += weights[at] ** 2 + weights[at + WIDTH] ** 2
        evidence[0, column] = noise[column] * noise_pull / (scale + np.float32(1e-20))
        evidence[1, column] = noise[column] * by_lag[no_lag + lane]
        for target in range(len(guesses)):
            guesses[target, column] = complex(made[target * PAIR + lane], made[target * PAIR + WIDTH + lane])
            variances[target, column] = max(1 + FLOOR - explained[target * WIDTH + lane], 0) * scale


@compiled
def _blur_into(power: np.ndarray, taps: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """Blur lanes back into columns. A spectrum is periodic, and has more bins than half the taps."""
    bins, blurred = out.shape[1], empty_lanes(out.shape[1])
    for at in range(bins):
        total = repeat(0.0)
        for tap in range(len(taps)):
            source = at + tap - len(taps) // 2
            source += bins * ((source < 0) - (source >= bins))
            total = total + repeat(taps[tap]) * load(power, source * WIDTH)
        store(blurred, at * WIDTH, total)
    for lane, column in enumerate(columns):
        for at in range(bins):
            out[column, at] = blurred[at * WIDTH + lane]
