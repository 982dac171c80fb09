"""One frequency slice from start to finish. Every function is collective: a team's members all call it alike."""

from dataclasses import replace

from seispipe.errors import InputError
from seispipe.geometry.matricization import matricize
from seispipe.geometry.offsets import has_reciprocals
from seispipe.geometry.spreads import Geometry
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
    return Problem.of(lay_out(slice_, team), is_robust(settings))


def choose(problem: Problem, settings: Settings) -> Choice:
    """Decide each `auto`, but for those that the fit itself decides: `sigma` and `sweeps`."""
    if settings.needs_tuning and problem.shots.held_out_count:
        return Search(problem, settings, is_robust(settings)).run()
    return first_choice(problem.shots.geometry, settings)


def solve(
    slice_: Slice,
    settings: Settings,
    choice: Choice | None = None,
    *,
    previous: Previous | None = None,
    trial: GridTrial | None = None,
    team: Team = ALONE,
) -> Solution:
    """Fit all live shots, and predict held-out ones to tell how far the fit can be trusted.

    `choice` is the band's. Without one the slice is tuned by itself.
    """
    problem = prepare(slice_, settings, team)
    fitter = FITTERS[settings.solver](problem, settings, choice or choose(problem, settings), previous)
    solution = fitter.fit()
    return replace(solution, trial=fitter.cross_validate(solution, trial))


def is_robust(settings: Settings) -> bool:
    """Tell whether outliers are screened out of the start. A smooth misfit, or a budget of 0, says there are none."""
    return settings.misfit in ("l0", "l1", "student") and settings.sigma != 0
