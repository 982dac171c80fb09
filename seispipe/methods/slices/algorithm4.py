"""The two fits of a slice with its settings chosen: on all live shots, and without the held-out ones."""

import numpy as np

from seispipe.methods.slices.corrections import fold
from seispipe.methods.slices.lr_bpdn import Pareto
from seispipe.methods.slices.outliers.detection import Outliers
from seispipe.methods.slices.outliers.noise import estimate_sigma
from seispipe.methods.slices.predictions import model_shots
from seispipe.methods.slices.problem import Choice, Problem
from seispipe.methods.slices.shots import held_out_count
from seispipe.methods.slices.solution import Solution, Trial
from seispipe.methods.slices.tuning.holdout import Holdout
from seispipe.settings import Settings
from seispipe.solvers.lowrank.misfits import Budget, Misfit, Student
from seispipe.solvers.results import Factors


def is_robust(settings: Settings) -> bool:
    """Whether outliers are screened out of the start. A smooth misfit, or a budget of 0, says there are none."""
    return settings.misfit in ("l0", "l1", "student") and settings.sigma != 0


def final_fit(problem: Problem, settings: Settings, previous: Solution | None) -> tuple[Solution, np.ndarray]:
    """The solution, as yet without a trial, and the entries of this member's that a trial should not score."""
    unit = problem.gathered.unit
    lower = previous.trial.factors if previous and previous.trial else None
    if settings.solver == "spglr":
        pareto = Pareto(problem, settings)
        found = pareto.fit(previous.factors if previous else None, lower)
        factors, rejected = _in_unit(found.factors, unit), _locate(problem, Misfit.rejected)
        chosen, level = pareto.chosen(found), pareto.level(found)
        return Solution(factors, rejected, level, chosen, None, found.converged, found.history), problem.rejected
    choice = _choice(settings)
    if settings.sigma == "auto" and settings.misfit in ("l1", "l2", "linf"):
        settings = settings.replace(sigma=estimate_sigma(problem, choice, settings.misfit) * unit)
    misfit = _misfit(problem, settings)
    sweeps = None if settings.sweeps == "auto" else settings.sweeps
    result = problem.fit(choice, misfit, sweeps, previous=previous.factors if previous else None)
    unsound = misfit.rejected if settings.misfit == "l0" else problem.rejected
    factors = fold(problem.without(unsound), result.factors, choice)
    solution = Solution(
        factors=_in_unit(factors, unit),
        rejected=_locate(problem, misfit.rejected),
        level=float(min(misfit.level, 1e30)) * (1 if settings.misfit == "l2" else unit),
        settings=settings.replace(sweeps=len(result.history)),
        trial=None,
        converged=result.converged,
        history=result.history,
    )
    return solution, unsound


def trial_fit(problem: Problem, settings: Settings, solution: Solution, previous: Solution | None) -> Trial | None:
    if not held_out_count(len(problem.gathered.shots)):
        return None
    holdout, unit = Holdout(problem), problem.gathered.unit
    # The previous trial, not the previous fit, which has seen the held-out shots.
    lower = previous.trial.factors if previous and previous.trial else None
    if settings.solver == "spglr":
        radius = solution.history[-1].objective if solution.history else 0.0
        factors = holdout.model = Pareto(problem, settings).trial(holdout.train, radius, lower)
    else:
        share = len(holdout.train.gathered.shots) / len(problem.gathered.shots)
        misfit = None if settings.misfit == "l0" else _misfit(problem, solution.settings, share)
        holdout.model = holdout.train.fit(_choice(settings), misfit, len(solution.history), previous=lower).factors
        factors = fold(holdout.train, holdout.model, _choice(settings))
    centre = (np.array(problem.gathered.live.shape) - 1) / 2
    shot = holdout.shots[[np.abs(holdout.shots - centre).sum(axis=1).argmin()]]
    prediction = model_shots(problem.gathered, factors, shot)[0].T * np.float32(unit)
    return Trial(holdout.score(factors), _in_unit(factors, unit), (int(shot[0, 0]), int(shot[0, 1])), prediction)


def _choice(settings: Settings) -> Choice:
    return Choice(*(settings[key] for key in Choice._fields))


def _misfit(problem: Problem, settings: Settings, share: float = 1.0) -> Misfit:
    """The misfit for this `share` of the records, in their scaled unit."""
    if settings.misfit == "student":
        return Student()
    if settings.sigma == "auto":
        return Outliers(problem.rings, problem.amplitude)
    if settings.misfit == "l0":
        return Budget("l0", settings.sigma)
    power = {"l1": 1, "l2": 0.5, "linf": 0}[settings.misfit]
    return Budget(settings.misfit, settings.sigma * share**power / problem.gathered.unit)


def _in_unit(factors: Factors, unit: float) -> Factors:
    return Factors(*(factor * np.float32(np.sqrt(unit)) for factor in factors))


def _locate(problem: Problem, rejected: np.ndarray) -> np.ndarray:
    gathered = problem.gathered
    shot, y, x = np.unravel_index(rejected, gathered.values.shape) if len(rejected) else (rejected,) * 3
    places = gathered.team.join(np.column_stack([gathered.shots[gathered.own[shot]], x, y]).astype(np.int32))
    return places[np.lexsort(places.T[::-1])]
