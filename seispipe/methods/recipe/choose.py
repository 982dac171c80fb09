"""The one place where a survey gets its transforms, its time windows and its predictors."""

from dataclasses import replace
from functools import cache

from seispipe.methods.predictors.baseline import NearestMean
from seispipe.methods.predictors.dips import Dips
from seispipe.methods.predictors.order import PREDICTORS
from seispipe.methods.recipe.effort import may_skip_fit
from seispipe.methods.recipe.steps import WINDOWS, Recipe
from seispipe.methods.recipe.trial import RecipeTrial, TrialScore
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.offset_gain import OffsetGain
from seispipe.methods.transforms.order import TRANSFORMS
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing, Transform, why_plain
from seispipe.methods.windows import SHORTEST_HOP

# A window's length in periods of the records' middle frequency: the first that the record has room for. The two cannot
# be compared in one slice, where the shorter takes in more of the easy low frequencies.
PERIODS = (6, 3)
SHORTEST_TRIED_HOP, FEWEST_HOPS = 10, 3
# In a narrow band, windows would make more than this many times the slices, and could not tell early from late.
MOST_GROWTH = 4
# The whole record must be this many dB ahead. It is tried in other slices than the windows, at the spectrum's peak, and
# noise in the held-out traces hides most of what windows gain.
WHOLE_RECORD_LEAD = 3.0
# Windows double the slices, which does not pay where the typical one has this many dB without them.
WHOLE_RECORD_SUFFICES = 47.0
TOO_FEW = "too few shots are live to judge by"
NEEDLESS = "held-out shots need no such help"
TOO_SHORT = "the record is too short, or its band too narrow"
DIPS_LEAD = "the dips alone predict held-out shots far better"


def choose_recipe(sample: Sample, axis: SliceAxis) -> tuple[Recipe, Slicing]:
    """Return the steps that predict held-out shots best, and the fitted transforms. `axis` is of the whole record."""
    left_out = {name: reason for name, kind in PREDICTORS.items() if (reason := kind.why_not(sample))}
    predictors, plain = [name for name in PREDICTORS if name not in left_out], _as_given(sample, axis)
    chooser = Chooser(sample, plain, predictors)
    slicing, refused = chooser.with_transforms(plain, windowed=True)
    if chooser.dips_lead(slicing):
        left_out |= {name: DIPS_LEAD for name in predictors if name not in (Dips.name, NearestMean.name)}
    elif reason := chooser.why_whole(slicing):
        slicing, refused = chooser.with_transforms(plain, windowed=False)
        refused[WINDOWS] = reason
    left_out |= refused
    recipe = Recipe(
        transforms=slicing.names,
        predictors=[name for name in predictors if name not in left_out],
        left_out=left_out,
    )
    return recipe, slicing if WINDOWS in left_out else chooser.in_windows(slicing)


def _as_given(sample: Sample, axis: SliceAxis) -> Slicing:
    """Return the slicing with a table's offset gain, if that is given. On a grid, a given gain is Algorithm 4's own."""
    if sample.is_on_grid or isinstance(balancing := sample.settings.balancing, str) or not balancing:
        return Slicing(axis)
    scatter, _, traces = sample.rough_kriging.excerpt
    return Slicing(axis, (replace(OffsetGain.following(scatter, traces), balancing=balancing),))


class Chooser:
    """A chooser between slicings of the whole record, which asks the trial about each only once."""

    def __init__(self, sample: Sample, plain: Slicing, predictors: list[str]) -> None:
        self.sample, kinds = sample, [PREDICTORS[name] for name in predictors]
        is_searched = not (sample.is_on_grid and why_plain(sample))
        trial = RecipeTrial(sample, plain, kinds) if is_searched else None
        self.trial = trial if trial and trial.has_enough_shots else None
        self.in_windows, self.tried = cache(self._in_windows), cache(self._score)
        self.fitted = cache(lambda name, slicing: TRANSFORMS[name].fit(sample, slicing))

    def dips_lead(self, whole: Slicing) -> bool:
        """Tell whether a line can go without Algorithm 4, whose search for outliers then falls to trace editing."""
        trial = self.trial
        if not (trial and Dips in trial.predictors and may_skip_fit(self.sample.settings)):
            return False
        return (
            trial.is_editable and bool(self.in_windows(whole).axis.hop) and self.score(whole, windowed=True).dips_lead
        )

    def with_transforms(self, plain: Slicing, windowed: bool) -> tuple[Slicing, dict[str, str]]:
        """Add each transform that gains on the `windowed` record, or on the whole. Return the others' reasons too."""
        best, left_out = plain, {}
        rival: Slicing | None
        for name, kind in TRANSFORMS.items():
            if name in plain.names:
                continue
            if name in best.names:
                # It was fitted along with an earlier transform, and has yet to earn its own place.
                best, rival = best.without(name), best
            elif reason := self._why_untried(kind, best, windowed):
                left_out[name] = reason
                continue
            else:
                rival = self.fitted(name, best)
            if not rival:
                left_out[name] = "the search found nothing to correct"
            elif (gain := self.score(rival, windowed).snr - self.score(best, windowed).snr) <= kind.least_gain:
                left_out[name] = f"held-out shots gained {gain:+.1f} dB by it, which is too little"
            else:
                best = rival
        return best, left_out

    def _why_untried(self, kind: type[Transform], best: Slicing, windowed: bool) -> str | None:
        if reason := kind.why_not(self.sample):
            return reason
        if not self.trial:
            return TOO_FEW
        if not kind.helps_dips and self.dips_lead(best):
            return "the dips need no such help"
        return NEEDLESS if self.score(best, windowed).is_exact else None

    def why_whole(self, chosen: Slicing) -> str | None:
        """Return the reason why the record is not cut into windows, if there is one."""
        window, has_windows = self.sample.settings.window, self.in_windows(chosen).axis.hop
        if window != "auto":
            return None if has_windows else "window is off" if window == "off" else "window is as long as the record"
        if reason := why_plain(self.sample):
            return reason
        if not (self.trial and has_windows):
            return TOO_SHORT if self.trial else TOO_FEW
        windowed = self.score(chosen, windowed=True)
        without = windowed.spread_like(self.score(chosen, windowed=False))
        if without.snr >= WHOLE_RECORD_SUFFICES:
            return NEEDLESS
        if without.snr < windowed.snr + WHOLE_RECORD_LEAD:
            return None
        return f"held-out shots were predicted at {without.snr:.1f} dB without, and at {windowed.snr:.1f} dB with them"

    def score(self, whole: Slicing, windowed: bool) -> TrialScore:
        """Try the record in its windows, or whole. Where it gets no windows, both are one trial."""
        return self.tried(self.in_windows(whole) if windowed else whole, whole)

    def _score(self, slicing: Slicing, whole: Slicing) -> TrialScore:
        assert self.trial
        return self.trial.score(slicing, whole)

    def _in_windows(self, whole: Slicing) -> Slicing:
        """Return the slicing in the windows that are given, or else in those that suit its frequencies, if any do."""
        window, axis = self.sample.settings.window, whole.axis
        if not isinstance(window, str):
            return whole.in_windows(max(SHORTEST_HOP, round(window / axis.dt / 2)) * (window < axis.samples * axis.dt))
        if window == "off" or not self.trial or why_plain(self.sample):
            return whole
        middle, length = self.trial.middle_bin(whole), axis.windows.length
        counts = [round(2 * middle / periods) for periods in PERIODS]
        hops = [max(-(-length // count), SHORTEST_TRIED_HOP) for count in counts if count >= FEWEST_HOPS]
        windowed = whole.in_windows(next((hop for hop in hops if FEWEST_HOPS * hop <= length), 0))
        return windowed if len(windowed.axis.band) <= MOST_GROWTH * len(axis.band) else whole
