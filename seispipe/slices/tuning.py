"""Choosing the settings that are left at `auto`, by how well they predict held-out shots."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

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

FIRST = Choice(rank=0, damping=1e-4, smoothing=15.0)
UNSMOOTHED_DAMPING = 1e-3
# Small surveys hold out several sets in turn, until about this many shots are scored.
SCORED_SHOTS = 12
MOST_FOLDS = 3
COLD_SWEEPS, WARM_SWEEPS, UNSMOOTHED_SWEEPS = 5, 2, 8
# The gain in dB that a change must bring: any change, and one that costs time in every slice.
WORTH, WORTH_TIME = 0.04, 0.12
STEP = 4.0
DAMPING_RANGE, SMOOTHING_RANGE = (1e-7, 1.0), (0.2, 5000.0)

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


class Search:
    """A walk from a first guess, one setting at a time. Each step starts from the best fit so far."""

    def __init__(self, problem: Problem, settings: Settings, robust: bool) -> None:
        self.free = {key for key in Choice._fields if settings[key] == "auto"}
        self.first = first_choice(problem, settings)
        gathered = problem.gathered
        if not has_reciprocals(gathered.geometry):
            self.free.discard("reciprocity")
        if robust:
            # Screening against the stack alone leaves the weak outliers in, and they would sway the scores.
            outliers = Outliers(problem.rings, problem.amplitude)
            problem.fit(self.first, outliers, sweeps=4)
            problem = problem.without(outliers.rejected)
        count = min(MOST_FOLDS, -(-SCORED_SHOTS // held_out_count(len(gathered.shots))))
        self.folds = [Holdout(problem, number) for number in range(count)]
        self.loss = Loss(np.concatenate([part.energies(np.zeros_like(part.truth)) for part in self.folds]))
        self.highest_rank = highest_rank(gathered.geometry)
        self.previous: list[Factors | None] = [None] * count

    def run(self, neighbour: Problem | None) -> Choice:
        best = self.attempt(self.first)
        if "reciprocity" in self.free:
            best = self.best_of(best, [best.choice._replace(reciprocity=True)], WORTH_TIME)
        best = self.regularise(best)
        if "smoothing" in self.free:
            best = self.try_unsmoothed(best)
        if "balancing" in self.free:
            best = self.walk(best, [lambda c: c._replace(balancing=min(c.balancing + 0.5, 1.0))], WORTH_TIME)
        tuned = best.choice
        if "rank" in self.free:
            best = self.choose_rank(best)
        if best.choice.rank > tuned.rank or best.choice.balancing > self.first.balancing:
            best = self.regularise(best)
        if "weighting" in self.free and neighbour is not None:
            best = self.try_weighting(best, neighbour)
        return self.choose_blend(best) if "blend" in self.free else best.choice

    def attempt(self, choice: Choice, warm: Candidate | None = None) -> Candidate:
        sweeps = WARM_SWEEPS if warm else COLD_SWEEPS
        if choice.smoothing < 1:
            sweeps = UNSMOOTHED_SWEEPS  # low rank alone fills a gap slowly
        starts = warm.fits if warm else [None] * len(self.folds)
        fits = []
        for part, start, previous in zip(self.folds, starts, self.previous, strict=True):
            fits.append(part.train.fit(choice, sweeps=sweeps, warm=start, previous=previous).factors)
            _ = part.baseline  # while the shared buffer holds this fold's repaired records
        return Candidate(
            choice, self.judge(part.predict(fit) for part, fit in zip(self.folds, fits, strict=True)), fits
        )

    def judge(self, predictions: Iterable[np.ndarray]) -> float:
        return self.loss(np.concatenate([part.energies(p) for part, p in zip(self.folds, predictions, strict=True)]))

    def best_of(self, best: Candidate, choices: Iterable[Choice], worth: float) -> Candidate:
        rival = min((self.attempt(choice, best) for choice in choices), key=lambda candidate: candidate.loss)
        return rival if rival.loss < best.loss - worth else best

    def walk(self, best: Candidate, moves: list[Move], worth: float = WORTH) -> Candidate:
        """Repeat the first of the moves that gains, for as long as it does."""
        start = best
        for move in moves:
            while (choice := move(best.choice)) != best.choice:
                before, best = best, self.best_of(best, [choice], worth)
                if best is before:
                    break
            if best is not start:
                break
        return best

    def regularise(self, best: Candidate) -> Candidate:
        """First λ with μ held, then λ with λμ held: the two directions along which the loss is nearly separable."""

        def scaled(damping: float, smoothing: float) -> Move:
            def move(choice: Choice) -> Choice:
                moved = choice._replace(damping=choice.damping * damping, smoothing=choice.smoothing * smoothing)
                within = DAMPING_RANGE[0] <= moved.damping <= DAMPING_RANGE[1] or damping == 1
                return (
                    moved
                    if within and (smoothing == 1 or SMOOTHING_RANGE[0] <= moved.smoothing <= SMOOTHING_RANGE[1])
                    else choice
                )

            return move

        if "damping" in self.free:
            best = self.walk(best, [scaled(1 / STEP, 1), scaled(STEP, 1)])
        if "smoothing" in self.free and best.choice.smoothing:
            step = STEP if "damping" in self.free else 1
            best = self.walk(best, [scaled(1 / step, STEP), scaled(step, 1 / STEP)])
        return best

    def try_unsmoothed(self, best: Candidate) -> Candidate:
        """Low rank alone is another valley, which no small step from a smooth fit reaches."""
        damping = max(UNSMOOTHED_DAMPING, best.choice.damping) if "damping" in self.free else best.choice.damping
        if best.choice.smoothing >= FIRST.smoothing and best.loss < -10:
            return best  # the walk saw no gain in less smoothing, and the fit is good
        rival = self.attempt(best.choice._replace(smoothing=0.0, damping=damping))
        if rival.loss < best.loss + 3:
            rival = self.regularise(rival)
            rival = self.choose_rank(rival) if "rank" in self.free else rival
        return min(best, rival, key=lambda candidate: candidate.loss)

    def choose_rank(self, best: Candidate) -> Candidate:
        grown = self.walk(best, [lambda c: c._replace(rank=self.raised(c.rank))], WORTH_TIME)
        if grown is not best:
            return grown
        # A lower rank is quicker, so it need only be no worse than the best.
        limit = best.loss + WORTH
        while best.choice.rank > 2:
            rival = self.attempt(best.choice._replace(rank=2 * best.choice.rank // 3), best)
            if rival.loss > limit:
                break
            best, limit = rival, min(limit, rival.loss + WORTH)
        return best

    def raised(self, rank: int) -> int:
        return max(rank, min(rank * 3 // 2 + 1, self.highest_rank))

    def try_weighting(self, best: Candidate, neighbour: Problem) -> Candidate:
        trains = [Holdout(neighbour, number).train for number in range(len(self.folds))]
        self.previous = [train.fit(best.choice, sweeps=COLD_SWEEPS).factors for train in trains]
        # Weighting makes a band's slices wait for each other, so it must earn more than the other priors.
        return self.best_of(best, [best.choice._replace(weighting=0.5)], 2 * WORTH_TIME)

    def choose_blend(self, best: Candidate) -> Choice:
        """The blend must survive its truncation to the rank, which is raised until it does."""
        predictions = [part.predict(fit) for part, fit in zip(self.folds, best.fits, strict=True)]
        losses = {
            blend: self.judge(part.blended(p, blend) for part, p in zip(self.folds, predictions, strict=True))
            for blend in (0.2, 0.35, 0.5, 0.65, 0.8, 1.0)
        }
        blend = min(losses, key=losses.__getitem__)
        choice, loss, rank = best.choice, best.loss - WORTH_TIME, best.choice.rank
        while losses[blend] < loss - WORTH:
            folded = self.judge(
                part.predict(fold(part.train, fit, blend, rank))
                for part, fit in zip(self.folds, best.fits, strict=True)
            )
            if folded < loss:
                choice, loss = best.choice._replace(blend=blend, rank=rank), folded
            if "rank" not in self.free or rank >= self.highest_rank:
                break
            rank = self.raised(rank)
        return choice
