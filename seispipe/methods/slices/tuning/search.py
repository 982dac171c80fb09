"""Choosing the settings that are left at `auto`, by how well they predict held-out shots."""

import numpy as np

from seispipe.geometry.offsets import has_reciprocals
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.corrections import with_corrections
from seispipe.methods.slices.cost import highest_rank
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.tuning.guess import GAUSSIAN_DAMPING, UNSMOOTHED_DAMPING, first_choice, first_length
from seispipe.methods.slices.tuning.holdout import HeldOutError
from seispipe.methods.slices.tuning.moves import Move, balanced, lengthened, ranked, scaled, setting, two_digits
from seispipe.methods.slices.tuning.ordering import THIN_LINE
from seispipe.methods.slices.tuning.validation import CHECKING_SWEEPS, Candidate, Validation
from seispipe.settings import Settings

STEP = 3.0
MOST_TURNS = 3
# No candidate is 0, because any coupling also lets reciprocal records in.
COUPLINGS, ASSUMED_COUPLING = (0.05, 0.5, 1.0), 0.5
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
# In a hole the Gaussian prior gains far more than this many dB, so it may lose as much on held-out shots.
HOLE_ALLOWANCE = 3.0


def _best(*candidates: Candidate) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.error.value)


def _is_regular(live: np.ndarray) -> bool:
    spectrum = np.abs(np.fft.fft2(live, [4 * length if length > 1 else 1 for length in live.shape]))
    far = np.add.outer(*(np.abs(np.fft.fftfreq(length)) for length in spectrum.shape)) > 0.1
    return bool(spectrum[far].max(initial=0) > 0.8 * spectrum[0, 0])


class Search:
    """A walk from a first guess, one setting at a time. Each step starts from the best fit so far."""

    def __init__(self, problem: Problem, settings: Settings, robust: bool) -> None:
        geometry = problem.shots.geometry
        self.first, self.highest_rank = first_choice(geometry, settings), highest_rank(geometry)
        self.hints = problem.layout.hints
        # Regularly decimated, held-out shots lie on the recorded lattice and cannot show a fit's aliasing.
        self.least_gain = 2 * PLAIN if _is_regular(problem.shots.live) else WORTH
        self.free = {key for key in Choice._fields if settings[key] == "auto"}
        self.layout = problem.layout
        # Under the Gaussian prior a trace's reciprocal need not stand on a station.
        self.has_reciprocals = has_reciprocals(geometry)
        if not problem.layout.has_coupling:
            self.free.discard("coupling")
        if "rank" not in self.free:
            self.free -= {"blend", "coupling"}  # they would add columns to the rank that was asked for
        coupling = ASSUMED_COUPLING if "coupling" in self.free else None
        self.validation = Validation(problem, robust, self.first.rank, coupling)
        scored_shots = sum(len(holdout.stations) for holdout in self.validation.holdouts)
        # The gain in dB that chance alone can bring on so many traces.
        self.chance = 8 / np.sqrt(scored_shots * np.prod(geometry.shot_shape))
        # Where random noise makes up most of the error, a real gain shows as a small one, so less is asked.
        self.noise_scale = 0.1 if self.validation.is_noisy and self.validation.missed < UNLIKE else 1.0

    def run(self, neighbour: Problem | None) -> Choice:
        if self.first.length:
            return self.choose_corrections(self.gaussian(self.first))
        best = self.descend(self.enter(self.informed_guess()))
        if "smoothing" in self.free and self.validation.missed > ALIKE:
            best = self.try_unsmoothed(best)
        if "weighting" in self.free and neighbour is not None:
            best = self.try_weighting(best, neighbour)
        if self.free >= {"length", "smoothing", "curvature", "damping", "balancing", "weighting"}:
            best = self.try_gaussian(best)
        return self.choose_corrections(best)

    def informed_guess(self) -> Choice:
        """λμ weighs the prior against the noise, so it starts from the share of the energy that the baseline misses."""
        guess = self.first
        if guess.smoothing and "damping" in self.free:
            noise = np.clip(self.validation.missed / self.hints.advantage, 1e-4, 0.08)
            guess = guess._replace(damping=two_digits(noise / (1 + guess.smoothing)))
        if guess.smoothing and "balancing" in self.free and self.validation.missed > ALIKE:
            guess = guess._replace(balancing=0.5)  # a strong damping would silence the quiet offsets
        return guess

    def enter(self, choice: Choice) -> Candidate:
        """A fit from scratch, with reciprocity decided, which hardly depends on the other settings."""
        best = self.validation.attempt(choice)
        if self.has_reciprocals:
            best = self.walk(best, "reciprocity", [setting(reciprocity=True)])
        if choice.smoothing or "rank" not in self.free:
            return best
        # Without smoothing the error is flat at high ranks and has a narrow pit at the right one.
        ranks = {max(1, round(choice.rank * share)) for share in (0.12, 0.25, 0.4, 0.6)}
        return _best(best, *(self.validation.attempt(best.choice._replace(rank=rank)) for rank in sorted(ranks)))

    def try_unsmoothed(self, best: Candidate) -> Candidate:
        """Without smoothing the best rank and damping are very different, so that case gets its own search."""
        live = self.validation.holdouts[0].train.shots.live
        unlike = self.validation.missed > UNLIKE
        if not unlike and min(live.shape) > 1 and min(live.sum(axis=0).min(), live.sum(axis=1).min()) < THIN_LINE:
            return best  # low rank alone cannot fill a source line from so few shots
        damping = UNSMOOTHED_DAMPING if "damping" in self.free else self.first.damping
        guess = self.first._replace(smoothing=0.0, damping=damping)
        if not unlike:
            glance = self.validation.attempt(guess._replace(reciprocity=best.choice.reciprocity))
            if glance.error.gain_over(best.error) < -PROMISING:
                return best
        rival = self.enter(guess)
        if rival.error.gain_over(self.validation.silence) < 1:
            return best  # nothing here can be predicted
        rival = self.descend(rival)
        return rival if unlike and best.error.sure_gain_over(rival.error) < PLAIN else _best(best, rival)

    def try_gaussian(self, best: Candidate) -> Candidate:
        """The Gaussian prior along midpoint is slower, so it is tried only where smoothing is known to fail."""
        if not (self.layout.has_sparse_receivers or self.layout.has_hole):
            return best
        length = first_length(self.layout.geometry)
        rival = self.gaussian(self.first._replace(length=length, damping=GAUSSIAN_DAMPING, smoothing=0.0))
        return rival if rival.error.gain_over(best.error) > (-HOLE_ALLOWANCE if self.layout.has_hole else 0) else best

    def gaussian(self, guess: Choice) -> Candidate:
        best = self.walk(self.validation.attempt(guess), "reciprocity", [setting(reciprocity=True)])
        longest = 8 * first_length(self.layout.geometry)
        best = self.walk(best, "length", [lengthened(2, longest), lengthened(0.5, longest)], PLAIN)
        return self.walk(best, "damping", [scaled(STEP), scaled(1 / STEP)], PLAIN)

    def descend(self, best: Candidate) -> Candidate:
        for turn in range(MOST_TURNS):
            best = regularised = self.regularise(best)
            if turn == 0:
                best = self.walk(best, "balancing", [balanced(0.5), balanced(-0.5)])
                if best.choice.smoothing:
                    best = self.walk(best, "curvature", [setting(curvature=0.0 if best.choice.curvature else 0.6)])
            best = self.choose_rank(best)
            if best.error.gain_over(regularised.error) < 2 * PLAIN:
                break
        return self.check(best)

    def regularise(self, best: Candidate) -> Candidate:
        """First λ with μ held, then λ with λμ held: the two directions along which the error is nearly separable."""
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
        while best.choice.rank > SMALL_RANK * self.noise_scale and not self.validation.needs_its_rank(best):
            rival = self.validation.attempt(ranked(2 / 3, self.highest_rank)(best.choice), best)
            if min(rival.error.gain_over(each.error) for each in (best, grown)) < -WORTH * self.noise_scale:
                break
            best = rival
        return best

    def check(self, best: Candidate) -> Candidate:
        """The walk reaches a light damping by many sweeps. Raise it until a fit from scratch does as well."""
        if "damping" in self.free and not best.choice.smoothing:
            # Here the damping only biases the fit, and all the live shots need less of it than the fewer ones here.
            lighter = self.validation.attempt(scaled(1 / STEP**2)(best.choice))
            return lighter if lighter.error.gain_over(best.error) > -2 * PLAIN else best
        if "damping" not in self.free or not 0 < best.choice.damping * best.choice.smoothing < 1e-4:
            return best
        cold = self.validation.attempt(best.choice, sweeps=CHECKING_SWEEPS)
        while cold.error.gain_over(best.error) < -2 * PLAIN:
            rival = self.validation.attempt(scaled(STEP)(cold.choice), sweeps=CHECKING_SWEEPS)
            if rival.error.gain_over(cold.error) < WORTH:
                break
            cold = rival
        return cold

    def try_weighting(self, best: Candidate, neighbour: Problem) -> Candidate:
        self.validation.fit_previous(neighbour, best.choice)
        # Weighting makes a band's slices wait for each other, so it must earn more than the other priors.
        return self.walk(best, "weighting", [setting(weighting=0.5)], 2 * PLAIN)

    def choose_corrections(self, best: Candidate) -> Choice:
        """The best coupling and blend for the fits of `best`, if they gain enough to be worth their columns."""
        validation = self.validation

        def error_of(choice: Choice) -> HeldOutError:
            return validation.judge(best.fits, choice)

        choice = best.choice
        for key, values in (("coupling", COUPLINGS), ("blend", BLENDS)):
            if key in self.free:
                rivals = [setting(**{key: value})(choice) for value in values]
                choice = min(rivals, key=lambda rival: error_of(rival).value)
        uncorrected = error_of(best.choice)
        least_gain = WORTH / 2 if "coupling" in self.free else PLAIN
        is_near_baseline = uncorrected.gain_over(validation.baseline) < NEAR_BASELINE
        if "blend" in self.free and self.noise_scale == 1 and is_near_baseline:
            hedged = choice._replace(blend=two_digits((choice.blend + 0.5) / 2))
            if error_of(hedged).gain_over(error_of(choice)) > -PLAIN:
                choice, least_gain = hedged, -PLAIN
        if error_of(choice).gain_over(uncorrected) <= least_gain:
            return best.choice
        # The columns that carry a correction are limited in number, so they must be seen to keep its gain.
        pairs = zip(validation.holdouts, best.fits, strict=True)
        corrected = [with_corrections(holdout.train, fit, choice) for holdout, fit in pairs]
        return choice if validation.judge(corrected, None).gain_over(uncorrected) > least_gain else best.choice

    def walk(self, best: Candidate, key: str, moves: list[Move], worth: float = WORTH) -> Candidate:
        """If `key` is free: take the best move, or the first that plainly gains, for as long as it surely gains."""
        gain, found = max(worth, self.least_gain, self.chance * bool(best.choice.smoothing)) * self.noise_scale, None
        enough = max(PLAIN * self.noise_scale, 1.5 * gain)
        for move in moves if key in self.free else []:
            if move(best.choice) != best.choice and gain < enough:
                rival = self.validation.attempt(move(best.choice), best)
                # Without smoothing the scores are scattered from shot to shot, and caution would end the walk early.
                measure = rival.error.sure_gain_over if best.choice.smoothing else rival.error.gain_over
                if measure(best.error) > gain:
                    gain, found = measure(best.error), (rival, move)
        return self.walk(found[0], key, [found[1]], worth) if found else best
