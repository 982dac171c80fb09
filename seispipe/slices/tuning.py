"""Choosing the settings that are left at `auto`, by how well they predict held-out shots."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from seispipe.settings import Settings
from seispipe.slices.blend import fold
from seispipe.slices.cost import first_rank, highest_rank
from seispipe.slices.gathered import held_out_count
from seispipe.slices.holdout import Holdout, Loss
from seispipe.slices.outliers import Outliers
from seispipe.slices.problem import Choice, Problem
from seispipe.solvers.results import Factors
from seispipe.survey.offsets import has_reciprocals

FIRST = Choice(rank=0, damping=1e-4, smoothing=20.0)
UNSMOOTHED_DAMPING = 3e-3
# Small surveys hold out several sets in turn, until about this many shots are scored.
SCORED_SHOTS, SCORED_LINE_SHOTS = 15, 48
MOST_FOLDS = 3
SCREENING_SWEEPS, COLD_SWEEPS, WARM_SWEEPS = 3, 4, 2
# The gain in dB that a change must bring: any change, and one that costs time in every slice.
WORTH, WORTH_TIME = 0.04, 0.1
# Two more sweeps alone gain a little, so a smaller gain than this is compared with the opposite move's.
PLAIN = 0.2
# Where the baseline misses less than this share of the energy, neighbours are alike and smoothing cannot hurt.
ALIKE = 0.03
# Where it misses more than this, they are unlike, and the fit without smoothing gets a full search.
UNLIKE = 0.7
# Another valley is searched if its first fit comes within this many dB of the best, or more where that is good.
PROMISING = 2.0
LIGHT_SMOOTHING = 1.0
MOST_TURNS = 3
STEP = 3.0
DAMPING_RANGE, SMOOTHING_RANGE = (1e-6, 1.0), (0.2, 5000.0)
COUPLINGS = (0.05, 0.5, 1.0)
BLENDS = (0.0, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0)

Move = Callable[[Choice], Choice]


class Candidate(NamedTuple):
    choice: Choice
    loss: float
    fits: list[Factors]


def first_choice(problem: Problem, settings: Settings) -> Choice:
    """The user's settings, with a first guess for each `auto`."""
    given = {key: settings[key] for key in Choice._fields if settings[key] != "auto"}
    guess = FIRST._replace(rank=first_rank(problem.gathered.geometry))
    if given.get("smoothing") == 0:
        guess = guess._replace(damping=UNSMOOTHED_DAMPING)
    return guess._replace(**given)


def _set(**changes: Any) -> Move:
    return lambda choice: choice._replace(**changes)


def _scaled(damping: float, smoothing: float) -> Move:
    def move(choice: Choice) -> Choice:
        moved = choice._replace(damping=_short(choice.damping, damping), smoothing=_short(choice.smoothing, smoothing))
        within = damping == 1 or DAMPING_RANGE[0] <= moved.damping <= DAMPING_RANGE[1]
        return (
            moved
            if within and (smoothing == 1 or SMOOTHING_RANGE[0] <= moved.smoothing <= SMOOTHING_RANGE[1])
            else choice
        )

    return move


def _short(value: float, factor: float) -> float:
    """Two digits, since people read and retype the settings."""
    return value if factor == 1 else float(f"{value * factor:.2g}")


class Search:
    """A walk from a first guess, one setting at a time. Each step starts from the best fit so far."""

    def __init__(self, problem: Problem, settings: Settings, robust: bool) -> None:
        gathered = problem.gathered
        self.free = {key for key in Choice._fields if settings[key] == "auto"}
        if not has_reciprocals(gathered.geometry):
            self.free.discard("reciprocity")
        if "rank" not in self.free:
            self.free -= {"blend", "coupling"}  # they would add columns to the rank that was asked for
        if not gathered.geometry.is_line:
            self.free.discard("coupling")
        self.first = first_choice(problem, settings)
        model = None
        if robust:
            # Screening against the stack alone leaves the weak outliers in, and they would sway the scores.
            outliers = Outliers(problem.rings, problem.amplitude)
            stiff = FIRST._replace(rank=min(self.first.rank, 32), damping=3e-4)
            model = problem.fit(stiff, outliers, SCREENING_SWEEPS).factors
            problem = problem.without(outliers.rejected)
        scored = SCORED_LINE_SHOTS if gathered.geometry.is_line else SCORED_SHOTS
        count = min(MOST_FOLDS, -(-scored // held_out_count(len(gathered.shots))))
        self.folds = [Holdout(problem, model, number) for number in range(count)]
        self.loss = Loss(np.concatenate([part.energies(np.zeros_like(part.truth)) for part in self.folds]))
        missed = sum(part.energies(part.baseline[0])[:, 0].sum() for part in self.folds)
        self.missed = missed / max(self.loss.signal[:, 0].sum(), 1e-30)
        self.tried: dict[tuple[Choice, Choice], Candidate] = {}  # the last lower rank, which trimming tries again
        self.highest_rank = highest_rank(gathered.geometry)
        self.previous: list[Factors | None] = [None] * count

    def run(self, neighbour: Problem | None) -> Choice:
        best = self.descend(self.enter(self.informed_guess()))
        if "smoothing" in self.free and (self.missed > ALIKE or best.choice.smoothing < STEP * SMOOTHING_RANGE[0]):
            # Little smoothing and none are other valleys, which no small step from a smooth fit reaches.
            damping = UNSMOOTHED_DAMPING if "damping" in self.free else self.first.damping
            for smoothing in (0.0, LIGHT_SMOOTHING):
                rival = self.enter(self.first._replace(smoothing=smoothing, damping=damping))
                if rival.loss < best.loss + PROMISING * (1 - best.loss / 20) or (
                    self.missed > UNLIKE and not smoothing
                ):
                    best = min(best, self.descend(rival), key=lambda candidate: candidate.loss)
        if "rank" in self.free:
            best = self.trim_rank(best)
        if "weighting" in self.free and neighbour is not None:
            best = self.try_weighting(best, neighbour)
        return self.choose_corrections(best)

    def enter(self, choice: Choice) -> Candidate:
        """A fit from scratch, with the settings that hardly depend on the others."""
        best = self.attempt(choice)
        return self.walk(best, "reciprocity", [_set(reciprocity=True)], WORTH_TIME)

    def descend(self, best: Candidate) -> Candidate:
        for turn in range(MOST_TURNS):
            best = tuned = self.regularise(best)
            if turn == 0:
                best = self.walk(
                    best, "balancing", [lambda c: c._replace(balancing=min(c.balancing + 0.5, 1.0))], WORTH_TIME
                )
                if best.choice.smoothing:
                    best = self.walk(best, "curvature", [_set(curvature=0.0), _set(curvature=0.9)])
            best = self.walk(best, "rank", [self.ranked(1.5), self.ranked(2 / 3)], WORTH_TIME)
            if best.choice.smoothing <= LIGHT_SMOOTHING:  # with no other prior to lean on, the rank must be right
                best = self.walk(best, "rank", [self.ranked(1.15), self.ranked(0.87)], WORTH_TIME)
            if tuned.loss - best.loss < PLAIN:
                break
        return best

    def informed_guess(self) -> Choice:
        """λμ weighs the prior against the noise, so it starts from the share of the energy that the baseline misses."""
        if "damping" not in self.free or not self.first.smoothing:
            return self.first
        share = np.clip(self.missed, 1e-4, 0.3)
        return self.first._replace(damping=_short(float(share), 0.999 / (1 + self.first.smoothing)))

    def attempt(self, choice: Choice, warm: Candidate | None = None) -> Candidate:
        if warm and (seen := self.tried.get((choice, warm.choice))):
            return seen
        sweeps = WARM_SWEEPS if warm else COLD_SWEEPS
        if choice.smoothing <= LIGHT_SMOOTHING:
            sweeps *= 3  # low rank alone fills a gap slowly
        starts = warm.fits if warm else [None] * len(self.folds)
        fits = [
            part.train.fit(choice, sweeps=sweeps, warm=start, previous=previous).factors
            for part, start, previous in zip(self.folds, starts, self.previous, strict=True)
        ]
        # A line's fit is judged with the corrections that it may get, since they change what it should fit.
        hoped = choice._replace(coupling=COUPLINGS[1]) if "coupling" in self.free else choice
        candidate = Candidate(choice, self.judge(fits, hoped), fits)
        if warm and choice.rank < warm.choice.rank:
            self.tried = {(choice, warm.choice): candidate}
        return candidate

    def judge(self, fits: list[Factors], choice: Choice | None) -> float:
        """The loss of these fits, with the blend of `choice`."""
        pairs = zip(self.folds, fits, strict=True)
        return self.loss(np.concatenate([part.energies(part.predict(fit, choice)) for part, fit in pairs]))

    def walk(self, best: Candidate, key: str, moves: list[Move], worth: float = WORTH) -> Candidate:
        """If `key` is free: take the best move, or the first that plainly gains, for as long as it gains."""
        rivals: dict[Move, Candidate] = {}
        for move in moves if key in self.free else []:
            if move(best.choice) != best.choice and all(rival.loss > best.loss - PLAIN for rival in rivals.values()):
                rivals[move] = self.attempt(move(best.choice), best)
        move = min(rivals, key=lambda move: rivals[move].loss, default=moves[0])
        if rivals and rivals[move].loss < best.loss - worth:
            return self.walk(rivals[move], key, [move], worth)
        return best

    def regularise(self, best: Candidate) -> Candidate:
        """First λ with μ held, then λ with λμ held: the two directions along which the loss is nearly separable."""
        best = self.walk(best, "damping", [_scaled(1 / STEP, 1), _scaled(STEP, 1)], WORTH_TIME)
        step = STEP if "damping" in self.free else 1
        return self.walk(best, "smoothing", [_scaled(step, 1 / STEP), _scaled(1 / step, STEP)])

    def ranked(self, factor: float) -> Move:
        def move(choice: Choice) -> Choice:
            rank = (
                max(round(choice.rank * factor), choice.rank + 1)
                if factor > 1
                else min(round(choice.rank * factor), choice.rank - 1)
            )
            return choice._replace(rank=int(np.clip(rank, 1, self.highest_rank)))

        return move

    def trim_rank(self, best: Candidate) -> Candidate:
        """A lower rank is quicker, so it need only be no worse than the best."""
        limit = best.loss + WORTH
        while (lower := self.ranked(2 / 3)(best.choice)) != best.choice:
            rival = self.attempt(lower, best)
            if rival.loss > limit:
                break
            best, limit = rival, min(limit, rival.loss + WORTH)
        return best

    def try_weighting(self, best: Candidate, neighbour: Problem) -> Candidate:
        trains = [Holdout(neighbour, None, number).train for number in range(len(self.folds))]
        self.previous = [train.fit(best.choice, sweeps=COLD_SWEEPS).factors for train in trains]
        # Weighting makes a band's slices wait for each other, so it must earn more than the other priors.
        return self.walk(best, "weighting", [_set(weighting=0.5)], 3 * WORTH_TIME)

    def choose_corrections(self, best: Candidate) -> Choice:
        choice = best.choice
        for key, values in (("coupling", COUPLINGS), ("blend", BLENDS)):
            if key in self.free:
                choice = min((choice._replace(**{key: value}) for value in values), key=partial(self.judge, best.fits))
        limit = self.judge(best.fits, best.choice) - (WORTH if "coupling" in self.free else WORTH_TIME)
        if self.judge(best.fits, choice) >= limit:
            return best.choice
        # The columns that carry a correction are limited in number, so they must be seen to keep its gain.
        folded = [fold(part.train, fit, choice) for part, fit in zip(self.folds, best.fits, strict=True)]
        return choice if self.judge(folded, None) < limit else best.choice
