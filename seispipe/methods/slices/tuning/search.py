"""Choosing the settings that are left at `auto`, by how well they predict held-out shots."""

from functools import partial
from math import log2

from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.tuning.guess import first_choice, free_settings, starting_choices
from seispipe.methods.slices.tuning.moves import Move, correction_steps, fit_moves, opening_moves
from seispipe.methods.slices.tuning.validation import Candidate, Validation
from seispipe.methods.walk import descend, walk
from seispipe.settings import Settings

# This leaves next to nothing of a slice that cannot be predicted.
SILENCING_DAMPING = 0.3
# Missed outliers pass for noise and so lead to a stiff fit. One with this many times less damping shows the rest.
LIGHTER = 10
# The dB that a doubling of the rank must gain, for its time.
PRICE_OF_RANK = 0.06


class Search:
    """The search picks a prior, then changes one setting at a time. `Validation.gains` decides between fits.

    A thorough one looks whether its best fit shows outliers that were left in, and if so searches again without them.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.layout, self.geometry = problem.layout, problem.layout.geometry
        self.first = first_choice(self.geometry, settings)
        self.free = free_settings(self.layout, settings)
        self.validation = Validation(problem, settings.is_robust, self.first.rank, "coupling" in self.free)
        self.tried: set[Choice] = set()

    def run(self, is_thorough: bool) -> Choice:
        best = self.best_start()
        if not self.can_predict(best):
            return best.choice._replace(damping=SILENCING_DAMPING) if "damping" in self.free else best.choice
        best = self.refined(best)
        if is_thorough and self.validation.has_missed_outliers(best):
            best = self.without_missed_outliers(best.choice)
        return self.with_best_corrections(best)

    def best_start(self) -> Candidate:
        """Give the usual prior its opening moves, and each other prior one fit to beat it."""
        usual, *others = starting_choices(self.first, self.free, self.layout, self.validation.missed)
        best = self.improve(self.validation.attempt(usual), opening_moves(usual, self.geometry, self.free))
        for other in others:
            rival = self.validation.attempt(other._replace(reciprocity=other.reciprocity or best.choice.reciprocity))
            best = rival if self.is_better(rival, best) else best
        return best

    def refined(self, start: Candidate) -> Candidate:
        """Return the best that one pass over all the settings of the start's prior reaches."""
        return self.improve(self.settled(start), fit_moves(start.choice, self.geometry, self.free))

    def without_missed_outliers(self, choice: Choice) -> Candidate:
        """Reject the outliers that led to `choice`, and search again: from the start, and onwards from that choice.

        A high rank with strong damping and a low rank with little are separate minima, and either search may miss one.
        """
        self.validation.reject_outliers(choice._replace(damping=choice.damping / LIGHTER))
        self.tried.clear()
        anew = self.refined(self.best_start())
        self.tried.clear()
        onwards = self.refined(self.validation.attempt(choice))
        return onwards if self.is_better(onwards, anew) else anew

    def can_predict(self, best: Candidate) -> bool:
        validation = self.validation
        return any(validation.gains(error, validation.silence) for error in (best.error, validation.baseline))

    def is_better(self, rival: Candidate, best: Candidate) -> bool:
        return self.validation.gains(
            rival.error, best.error, PRICE_OF_RANK * log2(rival.choice.rank / best.choice.rank)
        )

    def improve(self, start: Candidate, moves: list[Move]) -> Candidate:
        """One pass over the moves. No choice is fitted twice."""

        def refitted(move: Move, best: Candidate, direction: int) -> Candidate:
            choice = move(best.choice, direction)
            if choice in self.tried:
                return best
            self.tried.add(choice)
            return self.validation.attempt(choice, warm=best)

        self.tried.add(start.choice)
        return descend(start, [partial(refitted, move) for move in moves], self.is_better)

    def settled(self, best: Candidate) -> Candidate:
        """Sweep a smoothed fit for as long as that gains, or the next step would take the credit."""
        while best.choice.smoothing and self.is_better(further := self.validation.attempt(best.choice, best), best):
            best = further
        return best

    def with_best_corrections(self, best: Candidate) -> Choice:
        """Return the coupling and blend that score best with these fits, unless doing without them gains."""
        validation, steps = self.validation, correction_steps(self.free)
        error_with = partial(validation.judge, best.fits)
        halves: dict = dict.fromkeys(steps, 0.5)
        choice = walk(best.choice._replace(**halves), steps, lambda rival: error_with(rival).value, worth=0, turns=1)
        if choice == best.choice:
            return choice
        # The columns that carry a correction are limited in number, so they may not keep its gain.
        stored = validation.judge_as_stored(best.fits, choice)
        return best.choice if validation.gains(error_with(best.choice), stored) else choice
