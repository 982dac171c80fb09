"""Choosing the model's smoothness and the local predictor's covariance, by how well they predict held-out shots."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from seispipe.geometry.infer.shape import thinned
from seispipe.methods.flattening.flattening import Flattening
from seispipe.methods.local.covariance import PROBES, choose_covariance
from seispipe.methods.local.kriging import Covariance
from seispipe.methods.scattered.model import Bases, SliceModel, Smoothness
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.scatter import PATCH, Scatter
from seispipe.methods.slices.tuning.guess import GAUSSIAN_DAMPING
from seispipe.methods.slices.tuning.holdout import HeldOutError
from seispipe.methods.slices.tuning.moves import two_digits
from seispipe.methods.walk import Steps, flipped, times, walk
from seispipe.settings import Settings
from seispipe.solvers.lowrank.misfits import Ignoring

TUNING_SWEEPS = 8
RANK, HIGHEST_RANK = 32, 96
# The gain in dB that a step must bring. A fit is slow to try, and its score is scattered.
WORTH_A_FIT = 0.1


class ScatterChoice(BaseModel):
    smoothness: Smoothness
    covariance: Covariance


def first_guess(scatter: Scatter, settings: Settings) -> ScatterChoice:
    """The user's settings, and multiples of the stations' spacing for the rest."""
    spacing, reciprocity = scatter.spacing, settings.reciprocity is not False
    smoothness = Smoothness(RANK, two_digits(3 * spacing), two_digits(3 * spacing), GAUSSIAN_DAMPING, reciprocity)
    given = {key: settings[key] for key in ("rank", "length", "damping") if settings[key] != "auto"}
    if "length" in given:  # no finer than the stations can resolve
        given["length"] = max(given["length"], spacing / 4)
    return ScatterChoice(smoothness=smoothness._replace(**given), covariance=Covariance.guess(spacing, reciprocity))


def tune_scattered(whole: TraceProblem, flattening: Flattening, settings: Settings) -> ScatterChoice:
    guess, problem = first_guess(whole.scatter, settings), whole.subset(*whole.scatter.patch(PATCH))
    scatter, smoothness = problem.scatter, guess.smoothness
    if not (split := scatter.split(0)):
        return guess
    if problem.rejected.any():  # then weaker outliers hide too, and they would sway the scores
        outliers = problem.outliers(TUNING_SWEEPS // 2)
        sampling = Bases.spanning(scatter.traces, smoothness, scatter.is_narrow).sampling(scatter.traces, False)
        problem.fit(sampling, smoothness.rank, 10 * smoothness.damping, outliers, TUNING_SWEEPS)
        problem = problem.rejecting(outliers.rejected)
    train, held = (rows[~problem.rejected[rows]] for rows in (split.train, split.held))
    if not (len(train) and len(held)):
        return guess
    train_problem = problem.subset(replace(scatter, traces=scatter.traces[train]), train)
    known, probes = train_problem.scatter.traces, thinned(held, PROBES)

    def error(rows: np.ndarray, predicted: np.ndarray) -> float:
        return _held_out_error(predicted, problem.values[rows], flattening.gains(scatter.traces[rows].distances))

    def model_error(rival: Smoothness) -> float:
        bases = Bases.spanning(scatter.traces, rival, scatter.is_narrow)
        sampling, plain = bases.sampling(known, rival.reciprocity), Ignoring(train_problem.rejected)
        result, _ = train_problem.fit(sampling, rival.rank, rival.damping, plain, TUNING_SWEEPS)
        return error(held, SliceModel(bases, result.factors).at(scatter.traces[held]))

    smoothness = walk(smoothness, _model_steps(scatter, settings), model_error, WORTH_A_FIT, turns=1)
    if settings.rank == "auto":  # a wider survey holds more that differs
        rank = 8 * round(smoothness.rank * (len(whole.scatter) / len(scatter)) ** 0.25 / 8)
        smoothness = smoothness._replace(rank=min(rank, HIGHEST_RANK))
    if settings.blend == 0:
        return ScatterChoice(smoothness=smoothness, covariance=guess.covariance)
    values, targets = train_problem.values[:, None], scatter.traces[probes]
    covariance = choose_covariance(
        known, values, targets, lambda at: error(probes, at[:, 0]), scatter.spacing, settings
    )
    return ScatterChoice(smoothness=smoothness, covariance=covariance)


def _model_steps(scatter: Scatter, settings: Settings) -> Steps:
    # Over an area the cost grows fast with the detail, and the local predictor serves fine detail better.
    spacing, finest = scatter.spacing, scatter.spacing * (0.35 if scatter.is_narrow else 1.2)
    steps = {
        "reciprocity": flipped,
        "step": times(1.5, finest, 30 * spacing),
        "damping": times(5, 1e-6, 0.2),
        "length": times(1.7, finest, 50 * spacing),
    }
    return {key: step for key, step in steps.items() if key not in settings or settings[key] == "auto"}


def _held_out_error(predicted: np.ndarray, recorded: np.ndarray, gains: np.ndarray) -> float:
    """In dB, as `HeldOutError` weighs it."""
    errors = np.square(np.abs(predicted - recorded) * gains, dtype=float)
    typical = 10 * np.log10(errors + 1e-4 * np.square(np.abs(recorded) * gains, dtype=float) + 1e-30).mean()
    return HeldOutError(np.array([[errors.sum(), typical]])).value
