"""Choosing the settings that are left at `auto`, by how well they predict held-out shots."""

import numpy as np

from seispipe.geometry.offsets import has_reciprocals
from seispipe.methods.slices.corrections import fold
from seispipe.methods.slices.cost import first_rank, highest_rank
from seispipe.methods.slices.problem import Choice, Problem
from seispipe.methods.slices.shots import THIN_LINE
from seispipe.methods.slices.tuning.moves import Move, balanced, ranked, scaled, setting, two_digits
from seispipe.methods.slices.tuning.validation import CHECKING_SWEEPS, Candidate, Folds
from seispipe.settings import Settings

FIRST = Choice(rank=0, damping=1e-4, smoothing=10.0)
UNSMOOTHED_DAMPING = 3e-3
STEP = 3.0
MOST_TURNS = 3
# No candidate is 0, because any coupling also lets reciprocal records in.
COUPLINGS, HOPED_COUPLING = (0.05, 0.5, 1.0), 0.5
BLENDS = (0.0, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0)
# Trimming stops here: below it a fit is no quicker, and the band's other slices may need the columns.
SMALL_RANK = 40


# The gain in dB that a change must bring, and one so plain that the opposite move need not be tried.
WORTH, PLAIN = 0.06, 0.2
# Where the baseline misses less than this share of the energy, neighbours are alike and smoothing cannot hurt.
ALIKE = 0.05
# Where it misses more than this, they are unlike, and the fit without smoothing gets a full search.
UNLIKE = 0.7
# Between the two it gets one if its first fit comes within this many dB of the best.
PROMISING = 2.0
# A fit within this many dB of the baseline is blended with it: two such guesses err differently, and a few
# held-out shots cannot tell which is the better.
NEAR_BASELINE = 1.5


def _best(*candidates: Candidate) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.loss.value)


def _is_regular(live: np.ndarray) -> bool:
    spectrum = np.abs(np.fft.fft2(live, [4 * length if length > 1 else 1 for length in live.shape]))
    far = np.add.outer(*(np.abs(np.fft.fftfreq(length)) for length in spectrum.shape)) > 0.1
    return bool(spectrum[far].max(initial=0) > 0.8 * spectrum[0, 0])


def first_choice(problem: Problem, settings: Settings) -> Choice:
    """The user's settings, with a first guess for each `auto`."""
    geometry = problem.gathered.geometry
    given = {key: settings[key] for key in Choice._fields if settings[key] != "auto"}
    guess = FIRST._replace(rank=first_rank(geometry), curvature=0.0 if geometry.is_line else FIRST.curvature)
    if given.get("smoothing") == 0:
        guess = guess._replace(damping=UNSMOOTHED_DAMPING)
    return guess._replace(**given)


class Search:
    """A walk from a first guess, one setting at a time. Each step starts from the best fit so far."""

    def __init__(self, problem: Problem, settings: Settings, robust: bool) -> None:
        geometry = problem.gathered.geometry
        self.first, self.highest_rank = first_choice(problem, settings), highest_rank(geometry)
        self.is_line = geometry.is_line
        # Regularly decimated, held-out shots lie on the recorded lattice and cannot show a fit's aliasing.
        self.least_gain = 2 * PLAIN if _is_regular(problem.gathered.live) else WORTH
        self.free = {key for key in Choice._fields if settings[key] == "auto"}
        if not has_reciprocals(geometry):
            self.free.discard("reciprocity")
        if not geometry.is_line:
            self.free.discard("coupling")
        if "rank" not in self.free:
            self.free -= {"blend", "coupling"}  # they would add columns to the rank that was asked for
        self.folds = Folds(problem, robust, self.first.rank, HOPED_COUPLING if "coupling" in self.free else None)
        # The gain in dB that chance alone can bring on so many traces.
        self.chance = 8 / np.sqrt(sum(len(part.shots) for part in self.folds.parts) * np.prod(geometry.shot_shape))
        # Where random noise makes up most of the loss, a real gain shows as a small one.
        self.leniency = 0.1 if self.folds.is_noisy and self.folds.missed < UNLIKE else 1.0

    def run(self, neighbour: Problem | None) -> Choice:
        best = self.descend(self.enter(self.informed_guess()))
        if "smoothing" in self.free and self.folds.missed > ALIKE:
            best = self.try_unsmoothed(best)
        if "weighting" in self.free and neighbour is not None:
            best = self.try_weighting(best, neighbour)
        return self.choose_corrections(best)

    def informed_guess(self) -> Choice:
        """λμ weighs the prior against the noise, so it starts from the share of the energy that the baseline misses."""
        guess = self.first
        if guess.smoothing and "damping" in self.free:
            # An areal fit pools more shots than a line's, and beats the baseline by more.
            noise = np.clip(self.folds.missed / (2 if self.is_line else 6), 1e-4, 0.08)
            guess = guess._replace(damping=two_digits(noise / (1 + guess.smoothing)))
        if guess.smoothing and "balancing" in self.free and self.folds.missed > ALIKE:
            guess = guess._replace(balancing=0.5)  # a strong damping would silence the quiet offsets
        return guess

    def enter(self, choice: Choice) -> Candidate:
        """A fit from scratch, with reciprocity decided, which hardly depends on the other settings."""
        best = self.walk(self.folds.attempt(choice), "reciprocity", [setting(reciprocity=True)])
        if choice.smoothing or "rank" not in self.free:
            return best
        # Without smoothing the loss is flat at high ranks and has a narrow pit at the right one.
        ranks = {max(1, round(choice.rank * share)) for share in (0.12, 0.25, 0.4, 0.6)}
        return _best(best, *(self.folds.attempt(best.choice._replace(rank=rank)) for rank in sorted(ranks)))

    def try_unsmoothed(self, best: Candidate) -> Candidate:
        """Low rank alone is another valley, which no small step from a smooth fit reaches."""
        live = self.folds.parts[0].train.gathered.live
        unlike = self.folds.missed > UNLIKE
        if not unlike and min(live.shape) > 1 and min(live.sum(axis=0).min(), live.sum(axis=1).min()) < THIN_LINE:
            return best  # low rank alone cannot fill a source line from so few shots
        damping = UNSMOOTHED_DAMPING if "damping" in self.free else self.first.damping
        guess = self.first._replace(smoothing=0.0, damping=damping)
        if not unlike:
            glance = self.folds.attempt(guess._replace(reciprocity=best.choice.reciprocity))
            if glance.loss.gain_over(best.loss) < -PROMISING:
                return best
        rival = self.enter(guess)
        if rival.loss.gain_over(self.folds.silence) < 1:
            return best  # nothing here can be predicted
        rival = self.descend(rival)
        return rival if unlike and best.loss.sure_gain_over(rival.loss) < PLAIN else _best(best, rival)

    def descend(self, best: Candidate) -> Candidate:
        for turn in range(MOST_TURNS):
            best = regularised = self.regularise(best)
            if turn == 0:
                best = self.walk(best, "balancing", [balanced(0.5), balanced(-0.5)])
                if best.choice.smoothing:
                    best = self.walk(best, "curvature", [setting(curvature=0.0 if best.choice.curvature else 0.6)])
            best = self.choose_rank(best)
            if best.loss.gain_over(regularised.loss) < 2 * PLAIN:
                break
        return self.check(best)

    def regularise(self, best: Candidate) -> Candidate:
        """First λ with μ held, then λ with λμ held: the two directions along which the loss is nearly separable."""
        best = self.walk(best, "damping", [scaled(1 / STEP), scaled(STEP)], PLAIN)  # a light damping is slow and risky
        step = STEP if "damping" in self.free else 1
        return self.walk(best, "smoothing", [scaled(step, 1 / STEP), scaled(1 / step, STEP)])

    def choose_rank(self, best: Candidate) -> Candidate:
        if not best.choice.smoothing:
            return self.walk(best, "rank", [ranked(1.2, self.highest_rank), ranked(0.88, self.highest_rank)])
        grown = self.walk(best, "rank", [ranked(1.5, self.highest_rank)], 2 * WORTH)
        if grown is not best or "rank" not in self.free:
            return grown
        # A lower rank is quicker, so it need only be no worse.
        while best.choice.rank > SMALL_RANK * self.leniency and not self.folds.needs_its_rank(best):
            rival = self.folds.attempt(ranked(2 / 3, self.highest_rank)(best.choice), best)
            if min(rival.loss.gain_over(each.loss) for each in (best, grown)) < -WORTH * self.leniency:
                break
            best = rival
        return best

    def check(self, best: Candidate) -> Candidate:
        """The walk reaches a light damping by many sweeps. Raise it until a fit from scratch does as well."""
        if "damping" in self.free and not best.choice.smoothing:
            # Here the damping only biases the fit, and all the live shots need less of it than a fold's do.
            lighter = self.folds.attempt(scaled(1 / STEP**2)(best.choice))
            return lighter if lighter.loss.gain_over(best.loss) > -2 * PLAIN else best
        if "damping" not in self.free or not 0 < best.choice.damping * best.choice.smoothing < 1e-4:
            return best
        cold = self.folds.attempt(best.choice, sweeps=CHECKING_SWEEPS)
        while cold.loss.gain_over(best.loss) < -2 * PLAIN:
            rival = self.folds.attempt(scaled(STEP)(cold.choice), sweeps=CHECKING_SWEEPS)
            if rival.loss.gain_over(cold.loss) < WORTH:
                break
            cold = rival
        return cold

    def try_weighting(self, best: Candidate, neighbour: Problem) -> Candidate:
        self.folds.fit_previous(neighbour, best.choice)
        # Weighting makes a band's slices wait for each other, so it must earn more than the other priors.
        return self.walk(best, "weighting", [setting(weighting=0.5)], 2 * PLAIN)

    def choose_corrections(self, best: Candidate) -> Choice:
        choice = best.choice
        for key, values in (("coupling", COUPLINGS), ("blend", BLENDS)):
            if key in self.free:
                rivals = [setting(**{key: value})(choice) for value in values]
                choice = min(rivals, key=lambda rival: self.folds.judge(best.fits, rival).value)
        plain, worth = self.folds.judge(best.fits, best.choice), WORTH / 2 if "coupling" in self.free else PLAIN
        if "blend" in self.free and self.leniency == 1 and plain.gain_over(self.folds.baseline) < NEAR_BASELINE:
            hedged = choice._replace(blend=two_digits((choice.blend + 0.5) / 2))
            if self.folds.judge(best.fits, hedged).gain_over(self.folds.judge(best.fits, choice)) > -PLAIN:
                choice, worth = hedged, -PLAIN
        if self.folds.judge(best.fits, choice).gain_over(plain) <= worth:
            return best.choice
        # The columns that carry a correction are limited in number, so they must be seen to keep its gain.
        folded = [fold(part.train, fit, choice) for part, fit in zip(self.folds.parts, best.fits, strict=True)]
        return choice if self.folds.judge(folded, None).gain_over(plain) > worth else best.choice

    def walk(self, best: Candidate, key: str, moves: list[Move], worth: float = WORTH) -> Candidate:
        """If `key` is free: take the best move, or the first that plainly gains, for as long as it surely gains."""
        gain, found = max(worth, self.least_gain, self.chance * bool(best.choice.smoothing)) * self.leniency, None
        enough = max(PLAIN * self.leniency, 1.5 * gain)
        for move in moves if key in self.free else []:
            if move(best.choice) != best.choice and gain < enough:
                rival = self.folds.attempt(move(best.choice), best)
                # Without smoothing the scores are scattered from shot to shot, and caution would end the walk early.
                measure = rival.loss.sure_gain_over if best.choice.smoothing else rival.loss.gain_over
                if measure(best.loss) > gain:
                    gain, found = measure(best.loss), (rival, move)
        return self.walk(found[0], key, [found[1]], worth) if found else best
