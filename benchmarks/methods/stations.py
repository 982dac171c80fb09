"""Surveys with a random static and gain at each shot and each receiver. A new shot's truth has the receivers' alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

import seispipe
from benchmarks.cases import Case, archive, faulted_slice
from benchmarks.common import Table
from benchmarks.methods.scattered import FieldCase, modelled, scores

# Standard deviations, in seconds and in decibels.
STATICS, GAINS = 0.004, 2.0
HEADER = ["data", "defaults", "blind estimate", "`stations=off`", "without the terms"]


def drawn(generator: np.random.Generator, shape: tuple[int, ...], statics: float) -> np.ndarray:
    """The statics, and the gains in decibels."""
    return np.stack([generator.normal(0, statics, shape), generator.normal(0, GAINS, shape)])


def factors(terms: np.ndarray, frequency: float | np.ndarray) -> np.ndarray:
    return 10 ** (terms[1] / 20) * np.exp(-2j * np.pi * frequency * terms[0])


def slice_with_terms(case: Case, frequency: float, seed: int, statics: float = STATICS) -> Case:
    generator, live = np.random.default_rng(seed), case.live.values
    sources = factors(drawn(generator, live.shape, statics) * live, frequency)
    receivers = factors(drawn(generator, case.truth.shape[live.ndim :], statics), frequency)
    truth = (case.truth * np.multiply.outer(sources, receivers)).astype(np.complex64)
    return Case.of(truth, live, {str(dim): case.data[dim].values for dim in case.data.dims})


def survey_with_terms(case: FieldCase, seed: int, statics: float = STATICS) -> FieldCase:
    """For a survey whose every shot has every receiver."""
    generator, samples = np.random.default_rng(seed), len(case.time)
    channels = len(np.unique(case.known[:, 2:], axis=0))
    sources = drawn(generator, (len(case.known) // channels, 1, 1), statics)
    receivers = drawn(generator, (1, channels, 1), statics)

    def spoiled(traces: np.ndarray, terms: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(traces.reshape(-1, channels, samples), 2 * samples)
        spectra *= factors(terms, fft.rfftfreq(2 * samples, case.time[1] - case.time[0]))
        return fft.irfft(spectra)[..., :samples].reshape(traces.shape)

    wanted = {kind: (positions, spoiled(truth, receivers)) for kind, (positions, truth) in case.wanted.items()}
    return replace(case, traces=spoiled(case.traces, sources + receivers), wanted=wanted)


def slice_rows() -> Iterator[list[object]]:
    clean, frequency = faulted_slice(1, "live_50"), float(archive("faulted_slices.npz")["frequency"][1])
    without = clean.score(seispipe.complete_slice(clean.data, clean.live))
    for seed in range(3):
        case = slice_with_terms(clean, frequency, seed)
        result, off = (seispipe.complete_slice(case.data, case.live, stations=each) for each in ("auto", "off"))
        name = f"faulted, 9.8 Hz, 50% live, draw {seed + 1}"
        yield [name, case.score(result), result.estimated_snr, case.score(off), without]


def survey_rows() -> Iterator[list[object]]:
    clean = modelled("land", "skipped", "infill")
    case = survey_with_terms(clean, seed=0)
    (found, (estimate, _)), without = scores(case), scores(clean)[0]
    for kind, score, clean_score in zip(case.wanted, found, without, strict=True):
        yield [f"land, {kind}", score, estimate, "", clean_score]


def tables() -> Iterator[Table]:
    yield Table("stations", HEADER, [*slice_rows(), *survey_rows()])
