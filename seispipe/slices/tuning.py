"""Choosing the settings that are left at `auto`, by how well they predict held-out shots."""

from typing import NamedTuple

import numpy as np

from seispipe.settings import Settings
from seispipe.slices.blend import fold
from seispipe.slices.cost import first_rank, highest_rank
from seispipe.slices.gathered import THIN_LINE, held_out_count
from seispipe.slices.holdout import Holdout, Loss
from seispipe.slices.moves import Move, balanced, ranked, scaled, setting, two_digits
from seispipe.slices.outliers import Outliers
from seispipe.slices.problem import Choice, Problem
from seispipe.solvers.results import Factors
from seispipe.survey.offsets import has_reciprocals

FIRST = Choice(rank=0, damping=1e-4, smoothing=10.0)
UNSMOOTHED_DAMPING = 3e-3
LIGHT_SMOOTHING = 3.0
STEP = 3.0
MOST_TURNS = 3
COUPLINGS = (0.05, 0.5, 1.0)
BLENDS = (0.0, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0)
# Trimming stops here: below it a fit is no quicker, and the band's other slices may need the columns.
SMALL_RANK = 40

# Small surveys hold out several sets in turn, until this many shots are scored. A line's shots are small.
SCORED_SHOTS, SCORED_LINE_SHOTS, MOST_FOLDS = 15, 48, 3
SCREENING_SWEEPS, COLD_SWEEPS, WARM_SWEEPS, CHECKING_SWEEPS, UNSMOOTHED_SWEEPS = 3, 4, 2, 14, 16

# The gain in dB that a change must bring, and one so plain that the opposite move need not be tried.
WORTH, PLAIN = 0.06, 0.2
# Where the baseline misses less than this share of the energy, neighbours are alike and smoothing cannot hurt.
ALIKE = 0.05
# Where it misses more than this, they are unlike, and the fit without smoothing gets a full search.
UNLIKE = 0.7
# Between the two it gets one if its first fit comes within this many dB of the best.
PROMISING = 2.0


class Candidate(NamedTuple):
    choice: Choice
    loss: Loss
    fits: list[Factors]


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
        self.cold_sweeps = 2 * COLD_SWEEPS if geometry.is_line else COLD_SWEEPS  # a line settles more slowly
        self.sharing = 2 if geometry.is_line else 6  # an areal fit pools more shots, and beats the baseline by more
        # Regularly decimated, held-out shots lie on the recorded lattice and cannot show a fit's aliasing.
        self.least_gain = 2 * PLAIN if _is_regular(problem.gathered.live) else WORTH
        self.free = {key for key in Choice._fields if settings[key] == "auto"}
        if not has_reciprocals(geometry):
            self.free.discard("reciprocity")
        if not geometry.is_line:
            self.free.discard("coupling")
        if "rank" not in self.free:
            self.free -= {"blend", "coupling"}  # they would add columns to the rank that was asked for
        model = None
        if robust:
            # Screening against the stack alone leaves the weak outliers in, and they would sway the scores.
            outliers = Outliers(problem.rings, problem.amplitude)
            stiff = FIRST._replace(rank=min(self.first.rank, 32), damping=3e-4)
            model = problem.fit(stiff, outliers, SCREENING_SWEEPS).factors
            problem = problem.without(outliers.rejected)
        scored = SCORED_LINE_SHOTS if geometry.is_line else SCORED_SHOTS
        count = min(MOST_FOLDS, -(-scored // held_out_count(len(problem.gathered.shots))))
        self.folds = [Holdout(problem, model, number) for number in range(count)]
        self.previous: list[Factors | None] = [None] * count
        signal = np.concatenate([part.energies(0 * part.truth) for part in self.folds])
        missed = sum(part.energies(part.baseline[0])[:, 0].sum() for part in self.folds)
        self.silence, self.missed = Loss(signal), missed / max(signal[:, 0].sum(), 1e-30)

    def run(self, neighbour: Problem | None) -> Choice:
        best = self.descend(self.enter(self.informed_guess()))
        if "smoothing" in self.free and self.missed > ALIKE:
            best = self.try_unsmoothed(best)
        if "weighting" in self.free and neighbour is not None:
            best = self.try_weighting(best, neighbour)
        return self.choose_corrections(best)

    def informed_guess(self) -> Choice:
        """λμ weighs the prior against the noise, so it starts from the share of the energy that the baseline misses."""
        guess = self.first
        if guess.smoothing and "damping" in self.free:
            guess = guess._replace(
                damping=two_digits(np.clip(self.missed / self.sharing, 1e-4, 0.08) / (1 + guess.smoothing))
            )
        if guess.smoothing and "balancing" in self.free and self.missed > ALIKE:
            guess = guess._replace(balancing=0.5)  # a strong damping would silence the quiet offsets
        return guess

    def enter(self, choice: Choice) -> Candidate:
        """A fit from scratch, with reciprocity decided, which hardly depends on the other settings."""
        best = self.walk(self.attempt(choice), "reciprocity", [setting(reciprocity=True)])
        if choice.smoothing or "rank" not in self.free:
            return best
        # Without smoothing the loss is flat at high ranks and has a narrow pit at the right one.
        ranks = {max(1, round(choice.rank * share)) for share in (0.12, 0.25, 0.4, 0.6)}
        return _best(best, *(self.attempt(best.choice._replace(rank=rank)) for rank in sorted(ranks)))

    def try_unsmoothed(self, best: Candidate) -> Candidate:
        """Low rank alone is another valley, which no small step from a smooth fit reaches."""
        live = self.folds[0].train.gathered.live
        unlike = self.missed > UNLIKE
        if not unlike and min(live.shape) > 1 and min(live.sum(axis=0).min(), live.sum(axis=1).min()) < THIN_LINE:
            return best  # low rank alone cannot fill a source line from so few shots
        damping = UNSMOOTHED_DAMPING if "damping" in self.free else self.first.damping
        guess = self.first._replace(smoothing=0.0, damping=damping)
        if (
            not unlike
            and self.attempt(guess._replace(reciprocity=best.choice.reciprocity)).loss.gain_over(best.loss) < -PROMISING
        ):
            return best
        rival = self.enter(guess)
        if rival.loss.gain_over(self.silence) < 1:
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
        while best.choice.rank > SMALL_RANK and not self.needs_its_rank(best):
            rival = self.attempt(ranked(2 / 3, self.highest_rank)(best.choice), best)
            if min(rival.loss.gain_over(each.loss) for each in (best, grown)) < -WORTH:
                break
            best = rival
        return best

    def needs_its_rank(self, best: Candidate) -> bool:
        """Whether the weakest third of the columns holds a good part of the error's energy: no need to try without."""
        left, right = best.fits[0]
        energy = np.sort(np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0)).astype(float) ** 2
        return bool(
            energy[: len(energy) // 3].sum() / max(energy.sum(), 1e-300) > best.loss.total / self.silence.total / 4
        )

    def check(self, best: Candidate) -> Candidate:
        """The walk reaches a light damping by many sweeps. Raise it until a fit from scratch does as well."""
        if "damping" in self.free and not best.choice.smoothing:
            # Here the damping only biases the fit, and all the live shots need less of it than a fold's do.
            lighter = self.attempt(scaled(1 / STEP**2)(best.choice))
            return lighter if lighter.loss.gain_over(best.loss) > -2 * PLAIN else best
        if "damping" not in self.free or not 0 < best.choice.damping * best.choice.smoothing < 1e-4:
            return best
        cold = self.attempt(best.choice, sweeps=CHECKING_SWEEPS)
        while cold.loss.gain_over(best.loss) < -2 * PLAIN:
            rival = self.attempt(scaled(STEP)(cold.choice), sweeps=CHECKING_SWEEPS)
            if rival.loss.gain_over(cold.loss) < WORTH:
                break
            cold = rival
        return cold

    def try_weighting(self, best: Candidate, neighbour: Problem) -> Candidate:
        trains = [Holdout(neighbour, None, number).train for number in range(len(self.folds))]
        self.previous = [train.fit(best.choice, sweeps=COLD_SWEEPS).factors for train in trains]
        # Weighting makes a band's slices wait for each other, so it must earn more than the other priors.
        return self.walk(best, "weighting", [setting(weighting=0.5)], 2 * PLAIN)

    def choose_corrections(self, best: Candidate) -> Choice:
        choice = best.choice
        for key, values in (("coupling", COUPLINGS), ("blend", BLENDS)):
            if key in self.free:
                rivals = [setting(**{key: value})(choice) for value in values]
                choice = min(rivals, key=lambda rival: self.judge(best.fits, rival).value)
        plain, worth = self.judge(best.fits, best.choice), WORTH / 2 if "coupling" in self.free else PLAIN
        if self.judge(best.fits, choice).gain_over(plain) <= worth:
            return best.choice
        # The columns that carry a correction are limited in number, so they must be seen to keep its gain.
        folded = [fold(part.train, fit, choice) for part, fit in zip(self.folds, best.fits, strict=True)]
        return choice if self.judge(folded, None).gain_over(plain) > worth else best.choice

    def walk(self, best: Candidate, key: str, moves: list[Move], worth: float = WORTH) -> Candidate:
        """If `key` is free: take the best move, or the first that plainly gains, for as long as it surely gains."""
        worth = max(worth, self.least_gain)
        gain, found = worth, None
        for move in moves if key in self.free else []:
            if move(best.choice) != best.choice and gain < max(PLAIN, 1.5 * worth):
                rival = self.attempt(move(best.choice), best)
                # Without smoothing the scores are scattered from shot to shot, and caution would end the walk early.
                measure = rival.loss.sure_gain_over if best.choice.smoothing else rival.loss.gain_over
                if measure(best.loss) > gain:
                    gain, found = measure(best.loss), (rival, move)
        return self.walk(found[0], key, [found[1]], worth) if found else best

    def attempt(self, choice: Choice, warm: Candidate | None = None, sweeps: int = 0) -> Candidate:
        if not choice.smoothing:
            # Low rank alone fills a gap so slowly that any warm start would gain by its further sweeps.
            warm, sweeps = None, UNSMOOTHED_SWEEPS
        elif warm and choice.smoothing < min(warm.choice.smoothing, LIGHT_SMOOTHING):
            warm, sweeps = None, 2 * COLD_SWEEPS  # a warm start would keep the smoothness that it no longer pays for
        sweeps = sweeps or (WARM_SWEEPS if warm else self.cold_sweeps)
        starts = warm.fits if warm else [None] * len(self.folds)
        fits = [
            part.train.fit(choice, sweeps=sweeps, warm=start, previous=previous).factors
            for part, start, previous in zip(self.folds, starts, self.previous, strict=True)
        ]
        # A line's fit is judged with the corrections that it may get, since they change what it should fit.
        hoped = choice._replace(coupling=COUPLINGS[1]) if "coupling" in self.free else choice
        return Candidate(choice, self.judge(fits, hoped), fits)

    def judge(self, fits: list[Factors], corrections: Choice | None) -> Loss:
        pairs = zip(self.folds, fits, strict=True)
        return Loss(np.concatenate([part.energies(part.predict(fit, corrections)) for part, fit in pairs]))
