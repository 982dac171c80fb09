"""One frequency slice from start to finish. Every function is collective: a team's members all call it alike."""

from dataclasses import replace

import numpy as np

from seispipe.errors import InputError
from seispipe.geometry.matricization import matricize
from seispipe.geometry.offsets import has_reciprocals
from seispipe.geometry.spreads import Geometry
from seispipe.methods.scores import Score
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.fits.algorithm4 import Algorithm4Fitter
from seispipe.methods.slices.fits.base import Fitter
from seispipe.methods.slices.fits.lr_bpdn import LrBpdnFitter
from seispipe.methods.slices.layouts.choose import lay_out, layout_for
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.solution import Previous, Slice, Solution
from seispipe.methods.slices.tuning.guess import first_choice
from seispipe.methods.slices.tuning.search import Search
from seispipe.methods.trial.on_grid import GridTrial
from seispipe.settings import Settings
from seispipe.solvers.team import ALONE, Team

FITTERS: dict[str, type[Fitter]] = {"bcd": Algorithm4Fitter, "spglr": LrBpdnFitter}
# By how many dB a slice must lose to the baseline to be tuned by itself. From the second on, nobody would see the gain.
RETUNE, GOOD_ENOUGH = 1.0, 40.0


def check_settings(geometry: Geometry, settings: Settings) -> None:
    """Refuse the settings that this survey cannot take."""
    rows, columns = matricize(geometry).shape
    if settings.rank != "auto" and settings.rank > min(rows, columns):
        raise InputError(
            f"rank {settings.rank} is above the size of this survey's {rows} × {columns} matrix. "
            f"Give a rank of at most {min(rows, columns)}, or leave it at auto."
        )
    if settings.coupling not in ("auto", 0) and not layout_for(geometry).has_coupling:
        raise InputError("coupling corrects the receivers of a 2D line, and this survey is areal. Leave it out.")
    if settings.length not in ("auto", 0):
        _check_gaussian_prior(geometry, settings)
    elif settings.reciprocity is True and not has_reciprocals(geometry):
        raise InputError(
            "reciprocity needs sources that stand on receiver stations, with offsets to both sides, and this "
            "survey has none. Set reciprocity to false, or leave it at auto."
        )


def _check_gaussian_prior(geometry: Geometry, settings: Settings) -> None:
    if not layout_for(geometry).has_gaussian_prior:
        raise InputError("length is for areal grids and trace tables, and this is a 2D line on a grid. Leave it out.")
    for key, off in (("smoothing", 0), ("balancing", 0), ("weighting", 1)):
        if settings[key] not in ("auto", off):
            raise InputError(f"On a grid, the prior that length sets takes the place of {key}. Give one of the two.")


def prepare(slice_: Slice, settings: Settings, team: Team = ALONE) -> Problem:
    check_settings(slice_.geometry, settings)
    return Problem.of(lay_out(slice_, team), settings.is_robust)


def choose(problem: Problem, settings: Settings, is_thorough: bool = True) -> Choice:
    """Decide each `auto`, but for those that the fit itself decides: `sigma` and `sweeps`."""
    if settings.needs_tuning and problem.shots.held_out_count:
        return Search(problem, settings).run(is_thorough)
    return first_choice(problem.shots.geometry, settings)


def solve(
    slice_: Slice,
    settings: Settings,
    choice: Choice | None = None,
    *,
    previous: Previous | None = None,
    trial: GridTrial | None = None,
    may_retune: bool = True,
    team: Team = ALONE,
) -> Solution:
    """Fit all live shots, and predict held-out ones to tell how far the fit can be trusted.

    `choice` is the band's. Without one the slice is tuned by itself, as it `may_retune` if it loses to the baseline.
    """
    problem = prepare(slice_, settings, team)

    def fit_and_try(choice: Choice) -> Solution:
        fitter = FITTERS[settings.solver](problem, settings, choice, previous)
        solution = fitter.fit()
        return replace(solution, trial=fitter.cross_validate(solution, trial))

    if choice is None:
        return fit_and_try(choose(problem, settings))
    solution = fit_and_try(choice)
    if not (
        may_retune and settings.needs_tuning and solution.trial and _loses_to_baseline(problem, solution.trial.score)
    ):
        return solution
    again = fit_and_try(choose(problem, settings))
    return again if again.trial and again.trial.score.snr > solution.trial.score.snr else solution


def _loses_to_baseline(problem: Problem, score: Score) -> bool:
    traces = problem.shots.held_out_count * int(np.prod(problem.shots.geometry.shot_shape))
    margin = RETUNE + 25 / np.sqrt(traces)  # few traces lose by chance
    return bool(score.snr < min(score.baseline_snr - margin, GOOD_ENOUGH) and score.baseline_snr > 1)
