"""Choosing the model's smoothness and the local predictor's covariance, by how well they predict held-out shots."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import BaseModel

from seispipe.geometry.infer.shape import thinned
from seispipe.methods.local.covariance import PROBES, choose_covariance
from seispipe.methods.neighbours.kriging import Covariance
from seispipe.methods.neighbours.scatter import PATCH, Scatter, Split
from seispipe.methods.scattered.model import Bases, SliceModel, Smoothness
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scores import HeldOutError
from seispipe.methods.slices.tuning.moves import two_digits
from seispipe.methods.transforms.flattening import Flattening
from seispipe.methods.walk import Steps, flipped, times, walk
from seispipe.settings import Settings
from seispipe.solvers.compiling.lanes import WIDTH
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.misfits import Ignoring, Misfit
from seispipe.solvers.sampling.interpolated.traces import InterpolatedTraces

# A rival is tried on a patch of this many traces, with so many sweeps and CG steps.
TUNING_PATCH, TUNING_SWEEPS, TUNING_STEPS = 24_000, 7, 2
RANK, HIGHEST_RANK = 32, 96
# In station spacings: the first length, and the step between offset nodes, which is also a coarse model's length.
LENGTH, STEP, DAMPING = 1.8, 3.0, 2e-5
# The gain in dB that a step must bring. One slice stands for its band, and a smaller gain there seldom carries over.
WORTH_A_FIT = 0.3


class ScatterChoice(BaseModel):
    smoothness: Smoothness
    covariance: Covariance


def first_guess(scatter: Scatter, settings: Settings) -> ScatterChoice:
    """The user's settings, and multiples of the stations' spacing for the rest."""
    spacing, reciprocity = scatter.spacing, settings.reciprocity is not False
    smoothness = Smoothness(RANK, two_digits(LENGTH * spacing), two_digits(STEP * spacing), DAMPING, reciprocity)
    given = {key: settings[key] for key in ("rank", "length", "damping") if settings[key] != "auto"}
    if "length" in given:  # no finer than the stations can resolve
        given["length"] = max(given["length"], spacing / 4)
    return ScatterChoice(smoothness=smoothness._replace(**given), covariance=Covariance.guess(spacing, reciprocity))


def coarse(smoothness: Smoothness, spacing: float) -> Smoothness:
    """Quicker to fit."""
    least = two_digits(STEP * spacing)
    return smoothness._replace(length=max(smoothness.length, least), step=max(smoothness.step, least))


def tune_scattered(band: Sequence[TraceProblem], flattening: Flattening, settings: Settings) -> ScatterChoice:
    """The model is tuned on the first of a band's slices, and the covariance on them all, which costs no more."""
    whole = band[0].scatter
    guess, (scatter, rows) = first_guess(whole, settings), whole.patch(TUNING_PATCH)
    if not (split := scatter.split(0)):
        return guess
    problem = _with_weak_outliers(band[0].subset(scatter, rows), guess.smoothness)
    if not (sound := _sound_part(split, problem.rejected)):
        return guess
    smoothness = _best_smoothness(problem, sound, guess.smoothness, flattening, settings)
    if settings.rank == "auto":  # a wider survey holds more that differs
        rank = WIDTH * round(smoothness.rank * max(len(whole) / PATCH, 1) ** 0.25 / WIDTH)
        smoothness = smoothness._replace(rank=min(rank, HIGHEST_RANK))
    slices = [problem, *(other.subset(scatter, rows) for other in band[1:])]
    covariance = None if settings.blend == 0 else _best_covariance(slices, split, flattening, settings)
    return ScatterChoice(smoothness=smoothness, covariance=covariance or guess.covariance)


def _sound_part(split: Split, rejected: np.ndarray) -> Split | None:
    train, held = (rows[~rejected[rows]] for rows in (split.train, split.held))
    return Split(train, held) if len(train) and len(held) else None


def _best_covariance(
    slices: list[TraceProblem], split: Split, flattening: Flattening, settings: Settings
) -> Covariance | None:
    """On the traces that no slice has rejected."""
    if not (sound := _sound_part(split, np.any([each.rejected for each in slices], axis=0))):
        return None
    scatter, probes = slices[0].scatter, thinned(sound.held, PROBES)
    values = np.column_stack([each.values * np.float32(each.unit / slices[0].unit) for each in slices])
    error = partial(_held_out_error, recorded=values[probes], gains=flattening.gains(scatter.traces[probes].distances))
    known = scatter.traces[sound.train], values[sound.train]
    return choose_covariance(*known, scatter.traces[probes], error, scatter.spacing, settings)


def _with_weak_outliers(problem: TraceProblem, smoothness: Smoothness) -> TraceProblem:
    """Where there are loud ones, weaker ones hide too, and they would sway the scores."""
    if not problem.rejected.any():
        return problem
    scatter, outliers = problem.scatter, problem.outliers(TUNING_SWEEPS // 2)
    sampling = Bases.spanning(scatter.traces, smoothness, scatter.is_narrow).sampling(scatter.traces)
    tuning_fit(problem, sampling, smoothness._replace(damping=10 * smoothness.damping), outliers)
    return problem.rejecting(outliers.rejected)


def _best_smoothness(
    problem: TraceProblem, split: Split, start: Smoothness, flattening: Flattening, settings: Settings
) -> Smoothness:
    scatter, held = problem.scatter, problem.scatter.traces[split.held]
    train = problem.subset(replace(scatter, traces=scatter.traces[split.train]), split.train)

    def error(rival: Smoothness) -> float:
        bases = Bases.spanning(scatter.traces, rival, scatter.is_narrow)
        factors = tuning_fit(train, bases.sampling(train.scatter.traces), rival, Ignoring(train.rejected))
        guess, recorded = SliceModel(bases, factors).at(held), problem.values[split.held]
        return _held_out_error(guess[:, None], recorded[:, None], flattening.gains(held.distances))

    return walk(start, _model_steps(scatter, settings), error, WORTH_A_FIT, turns=1)


def tuning_fit(problem: TraceProblem, sampling: InterpolatedTraces, smoothness: Smoothness, misfit: Misfit) -> Factors:
    return problem.fit(sampling, smoothness.rank, smoothness.damping, misfit, TUNING_SWEEPS, TUNING_STEPS)[0].factors


def _model_steps(scatter: Scatter, settings: Settings) -> Steps:
    # Over an area the cost grows fast with the detail, and the local predictor serves fine detail better.
    spacing, finest = scatter.spacing, scatter.spacing * (0.35 if scatter.is_narrow else 1.2)
    steps = {
        "length": times(1 / 1.7, finest, 50 * spacing),
        "damping": times(1 / 5, 1e-6, 0.2),
        "step": times(1.5, finest, 30 * spacing),
        # Last, since a model that is too coarse gains by any freedom.
        "reciprocity": flipped,
    }
    return {key: step for key, step in steps.items() if key not in settings or settings[key] == "auto"}


def _held_out_error(predicted: np.ndarray, recorded: np.ndarray, gains: np.ndarray) -> float:
    """In dB, as `HeldOutError` weighs it. The guess and the records are as (trace, slice)."""
    errors, signal = (
        np.square(np.abs(each) * gains[:, None], dtype=float).sum(axis=1) for each in (predicted - recorded, recorded)
    )
    typical = 10 * np.log10(errors + 1e-4 * signal + 1e-30).mean()
    return HeldOutError(np.array([[errors.sum(), typical]])).value
