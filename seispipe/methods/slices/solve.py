"""One frequency slice from start to finish. Every function is collective: a team's members all call it alike."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from seispipe.errors import InputError
from seispipe.geometry.matricization import matricize
from seispipe.geometry.offsets import has_reciprocals
from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.algorithm4 import final_fit, is_robust, trial_fit
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.shots import gather, held_out_count
from seispipe.methods.slices.solution import Slice, Solution
from seispipe.methods.slices.tuning.search import Search, first_choice
from seispipe.settings import Settings
from seispipe.solvers.team import ALONE, Team

NARROWEST_BAND = 7
BAND_GROWTH = 0.5
# By how many dB a slice must lose to the baseline to be tuned by itself.
RETUNE = 1.0


def check_settings(geometry: Geometry, settings: Settings) -> None:
    """Refuse the settings that this survey cannot take."""
    rows, columns = matricize(geometry).shape
    if settings.rank != "auto" and settings.rank > min(rows, columns):
        raise InputError(
            f"rank {settings.rank} is above the size of this survey's {rows} × {columns} matrix. "
            f"Give a rank of at most {min(rows, columns)}, or leave it at auto."
        )
    if settings.coupling not in ("auto", 0) and not geometry.is_line:
        raise InputError("coupling corrects the receivers of a 2D line, and this survey is areal. Leave it out.")
    if settings.reciprocity is True and not has_reciprocals(geometry):
        raise InputError(
            "reciprocity needs sources that stand on receiver stations, with offsets to both sides, and this "
            "survey has none. Set reciprocity to false, or leave it at auto."
        )


def needs_tuning(settings: Settings) -> bool:
    """Giving the rank, the damping and the smoothing switches the search off."""
    if settings.solver == "spglr":
        return False
    return "auto" in (settings.rank, settings.damping, settings.smoothing)


def tuning_bands(count: int) -> list[tuple[range, int]]:
    """Bands of slices that share their settings, each with the slice on which those are chosen.

    The data changes with the ratio of two frequencies, not their difference, so the bands widen as they rise.
    """
    edges = [0]
    while (width := max(NARROWEST_BAND, count // 30, round(BAND_GROWTH * edges[-1]))) * 1.5 <= count - edges[-1]:
        edges.append(edges[-1] + width)
    return [(range(start, stop), (start + stop) // 2) for start, stop in pairwise([*edges, count]) if stop > start]


def prepare(slice_: Slice, settings: Settings, team: Team = ALONE) -> Problem:
    check_settings(slice_.geometry, settings)
    return Problem.of(gather(slice_, team), is_robust(settings))


def choose(problem: Problem, settings: Settings, neighbour: Problem | None = None) -> Settings:
    if settings.solver == "spglr":
        return settings.replace(weighting=1.0) if settings.weighting == "auto" else settings
    if needs_tuning(settings) and held_out_count(len(problem.gathered.shots)):
        choice = Search(problem, settings, is_robust(settings)).run(neighbour)
    else:
        choice = first_choice(problem, settings)
    return settings.replace(**choice._asdict())


def tune(slice_: Slice, settings: Settings, *, neighbour: Slice | None = None, team: Team = ALONE) -> Settings:
    """The settings with each `auto` decided, but for those that every slice decides: `sigma` and `sweeps`."""
    problem = prepare(slice_, settings, team)
    lower = None
    if neighbour is not None and settings.weighting == "auto":
        lower = replace(prepare(neighbour, settings, team), repaired=problem.repaired)
    return choose(problem, settings, lower)


def solve(
    slice_: Slice,
    settings: Settings,
    *,
    given: Settings | None = None,
    previous: Solution | None = None,
    team: Team = ALONE,
) -> Solution:
    """The fit on all live shots, and the trial on held-out ones that says how far to trust it.

    Where `settings` were tuned on another slice from the user's `given` ones, and here lose to the baseline, they
    are chosen again on this slice.
    """
    problem = prepare(slice_, settings, team)
    solution = _fit_and_try(problem, choose(problem, settings), previous)
    score = solution.trial.score if solution.trial else None
    traces = held_out_count(len(problem.gathered.shots)) * int(np.prod(slice_.geometry.shot_shape))
    margin = RETUNE + 25 / np.sqrt(max(traces, 1))  # few traces lose by chance
    if given and needs_tuning(given) and score and score.snr < score.baseline_snr - margin and score.baseline_snr > 1:
        again = _fit_and_try(problem, choose(problem, given), previous)
        return again if again.trial and again.trial.score.snr > score.snr else solution
    return solution


def _fit_and_try(problem: Problem, settings: Settings, previous: Solution | None) -> Solution:
    solution, rejected = final_fit(problem, settings, previous)
    return replace(solution, trial=trial_fit(problem.without(rejected), settings, solution, previous))
