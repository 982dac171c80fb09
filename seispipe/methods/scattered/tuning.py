"""Choosing the smoothness of Algorithm 4's model at true positions, by how well it predicts held-out shots."""

from functools import cache

import numpy as np

from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.scattered.model import Bases, SliceModel, Smoothness
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scores import held_out_error
from seispipe.methods.trial.held_out import tuning_split
from seispipe.methods.walk import Steps, flipped, times, two_digits, walk
from seispipe.settings import Settings
from seispipe.solvers.compiling.lanes import WIDTH
from seispipe.solvers.factors import Factors
from seispipe.solvers.lowrank.misfits import Ignoring

# A rival is tried on a patch of this many traces, with so many sweeps and CG steps.
TUNING_PATCH, TUNING_SWEEPS, TUNING_STEPS = 24_000, 7, 2
# The rank suits a tile of this many traces. A wider one holds more that differs.
RANK, HIGHEST_RANK, TRACES_FOR_RANK = 32, 96, 80_000
# In station spacings: the first length, and two steps between offset nodes. The first is a coarse model's length.
FIRST_LENGTH, NODE_STEP, FINE_STEP, FIRST_DAMPING = 1.8, 3.0, 1.3, 2e-5
# The gain in dB that a step must bring. One slice stands for its band, and a smaller gain there seldom carries over.
WORTH_A_FIT = 0.3


def first_guess(spacing: float, settings: Settings) -> Smoothness:
    """Return the user's settings, with multiples of the stations' spacing for the rest."""
    reciprocity = settings.reciprocity is not False
    length, step = two_digits(FIRST_LENGTH * spacing), two_digits(NODE_STEP * spacing)
    smoothness = Smoothness(RANK, length, step, FIRST_DAMPING, reciprocity)
    given = {key: settings[key] for key in ("rank", "length", "damping") if settings[key] != "auto"}
    if "length" in given:  # no finer than the stations can resolve
        given["length"] = max(given["length"], spacing / 4)
    return smoothness._replace(**given)


def coarse(smoothness: Smoothness, spacing: float) -> Smoothness:
    """Return a smoother model, which is quicker to fit."""
    least = two_digits(NODE_STEP * spacing)
    return smoothness._replace(length=max(smoothness.length, least), step=max(smoothness.step, least))


def tune_scattered(whole: TraceProblem, gains: np.ndarray, settings: Settings) -> Smoothness:
    """Choose the smoothness on a patch of one slice. `gains` make each trace's entry as loud as its record."""
    guess, rows = first_guess(whole.scatter.spacing, settings), whole.scatter.patch(TUNING_PATCH)[1]
    problem = whole.subset(rows)
    if not (split := tuning_split(problem.scatter)):
        return guess
    train, held = (problem.subset(some[~problem.rejected[some]]) for some in split)
    if not (len(train.values) and len(held.values)):
        return guess
    held_gains = gains[rows][split.held[~problem.rejected[split.held]], None]

    @cache
    def error(rival: Smoothness) -> float:
        bases = Bases.spanning(problem.scatter.traces, rival, problem.scatter.shape.is_narrow)
        predicted = SliceModel(bases, quick_factors(train, bases, rival)).at(held.scatter.traces)
        return held_out_error(predicted[:, None] * held_gains, held.values[:, None] * held_gains)

    # A direct wave calls for nodes as close as the stations, and no walk from the usual step would get there.
    start = min(guess, guess._replace(step=two_digits(FINE_STEP * problem.scatter.spacing)), key=error)
    smoothness = walk(start, _model_steps(problem.scatter, settings), error, WORTH_A_FIT, turns=1)
    if settings.rank != "auto":
        return smoothness
    rank = WIDTH * round(smoothness.rank * max(len(whole.scatter) / TRACES_FOR_RANK, 1) ** 0.25 / WIDTH)
    return smoothness._replace(rank=min(rank, HIGHEST_RANK))


def quick_factors(problem: TraceProblem, bases: Bases, smoothness: Smoothness) -> Factors:
    """Fit just well enough to judge by. The known outliers stay rejected."""
    sampling, misfit = bases.sampling(problem.scatter.traces), Ignoring(problem.rejected)
    return problem.fit(sampling, smoothness.rank, smoothness.damping, misfit, TUNING_SWEEPS, TUNING_STEPS)[0].factors


def _model_steps(scatter: Scatter, settings: Settings) -> Steps:
    # Over an area the cost grows fast with the detail, and kriging serves fine detail better.
    spacing, finest = scatter.spacing, scatter.spacing * (0.35 if scatter.shape.is_narrow else 1.2)
    steps = {
        "length": times(1 / 1.7, finest, 50 * spacing),
        "damping": times(1 / 5, 1e-6, 0.2),
        "step": times(1.5, finest, 30 * spacing),
        # Last, since a model that is too coarse gains by any freedom.
        "reciprocity": flipped,
    }
    return {key: step for key, step in steps.items() if key not in settings or settings[key] == "auto"}
