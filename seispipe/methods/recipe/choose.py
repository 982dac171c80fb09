"""The one place where a survey gets its transforms, its time windows and its predictors."""

from dataclasses import replace
from functools import cache

from seispipe.methods.predictors.base import NOT_ASKED, why_nothing_to_make
from seispipe.methods.predictors.baseline import NearestMean
from seispipe.methods.predictors.dips import Dips
from seispipe.methods.predictors.filters import LearntFilters
from seispipe.methods.predictors.kriging import LocalKriging
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.predictors.order import PREDICTORS
from seispipe.methods.predictors.radon import LearntRadon
from seispipe.methods.predictors.spectra import LocalSpectra
from seispipe.methods.predictors.waves import LearntWaves
from seispipe.methods.recipe.effort import may_skip_fit
from seispipe.methods.recipe.score import TrialScore
from seispipe.methods.recipe.steps import WINDOWS, Recipe
from seispipe.methods.recipe.trial import RecipeTrial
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
# The plane waves take part of any records for noise, so they cannot add to this many dB.
WAVES_NEEDLESS = 28.0
# They are slow, and must earn the first share of the blend. With the second, they lead.
LEAST_SHARE, LEADING_SHARE = 0.25, 0.6
# The shot filters are left out from this many dB behind the best predictor.
FILTERS_BEHIND = 1.0
# The dB that any transform must gain on a stack.
STACK_GAIN = 1.0

TOO_FEW = "too few shots are live to judge by"
NEEDLESS = "held-out shots need no such help"
TOO_SHORT = "the record is too short, or its band too narrow"
# Held-out traces have live receivers, which flatters kriging and the factors. Between the lines both fall behind.
BETWEEN_STATIONS = "the plane waves do better between the stations"
DIPS_LEAD = "the dips alone predict held-out shots far better"


def choose_recipe(sample: Sample, axis: SliceAxis) -> tuple[Recipe, Slicing]:
    """Return the steps that predict held-out shots best, and the fitted transforms. `axis` is of the whole record."""
    offered = {name: kind for name, kind in PREDICTORS.items() if kind.is_for(sample)}
    left_out = {name: reason for name, kind in offered.items() if (reason := kind.why_not(sample))}
    predictors, plain = [name for name in offered if name not in left_out], _as_given(sample, axis)
    chooser = Chooser(sample, plain, predictors)
    slicing, refused = chooser.with_transforms(plain, windowed=True)
    if chooser.dips_lead(slicing):
        kept = Dips.name, LearntRadon.name, NearestMean.name
        left_out = {name: DIPS_LEAD for name in predictors if name not in kept} | left_out
    elif not sample.fills and chooser.may_edit(slicing):
        left_out[LowRank.name] = NOT_ASKED
    elif reason := chooser.why_whole(slicing):
        slicing, refused = chooser.with_transforms(plain, windowed=False)
        refused[WINDOWS] = reason
    left_out |= refused | _idle_on_a_line(sample, predictors, left_out)
    windowed, remaining = WINDOWS not in left_out, set(predictors) - set(left_out)
    # Algorithm 4 has little to add to a stack but its search for outliers.
    leader = LocalSpectra.name if sample.shape.stack else None
    if LearntFilters.name in remaining and (reason := chooser.why_no_filters(slicing, windowed)):
        left_out[LearntFilters.name] = reason
    if LearntWaves.name in remaining:
        share = chooser.share_of_waves(slicing, windowed)
        if sample.shape.is_between_stations and share > LEAST_SHARE:
            leader, left_out = LearntWaves.name, {LocalKriging.name: BETWEEN_STATIONS} | left_out
        elif share > LEADING_SHARE:
            leader = LearntWaves.name
        elif share < LEAST_SHARE and sample.settings.output != "denoised":
            needless = NEEDLESS if chooser.trial else TOO_FEW
            left_out[LearntWaves.name] = f"their share in held-out shots was {share:.0%}" if share else needless
    recipe = Recipe(
        transforms=slicing.names,
        predictors=[name for name in predictors if name not in left_out],
        left_out=left_out,
        leader=leader,
    )
    return recipe, slicing if WINDOWS in left_out else chooser.in_windows(slicing)


def _idle_on_a_line(sample: Sample, predictors: list[str], left_out: dict[str, str]) -> dict[str, str]:
    """Return the reasons against the predictors that a line without new traces has had for its trial alone."""
    if Dips.name not in predictors or not (reason := why_nothing_to_make(sample)):
        return {}
    has_factors = sample.is_on_grid and LowRank.name not in left_out and sample.settings.output != "denoised"
    return dict.fromkeys([Dips.name, NearestMean.name] if has_factors else [Dips.name], reason)


def _as_given(sample: Sample, axis: SliceAxis) -> Slicing:
    """Return the slicing with the transforms that need no trial. On a grid, a given gain is Algorithm 4's own."""
    slicing = Slicing(axis)
    for kind in TRANSFORMS.values():
        if not (kind.is_tried or kind.why_not(sample)):
            slicing = kind.fit(sample, slicing) or slicing
    if sample.is_on_grid or isinstance(balancing := sample.settings.balancing, str) or not balancing:
        return slicing
    scatter, _, traces = sample.rough_kriging.excerpt
    return slicing.using(replace(OffsetGain.following(scatter, traces), balancing=balancing))


class Chooser:
    """A chooser between slicings of the whole record, which asks the trial about each only once."""

    def __init__(self, sample: Sample, plain: Slicing, predictors: list[str]) -> None:
        self.sample, kinds = sample, [PREDICTORS[name] for name in predictors if not PREDICTORS[name].is_tried_last]
        is_searched = not (sample.is_on_grid and why_plain(sample))
        trial = RecipeTrial(sample, plain, kinds) if is_searched else None
        self.trial = trial if trial and trial.has_enough_shots else None
        self.in_windows = cache(self._in_windows)
        self.fitted = cache(lambda name, slicing: TRANSFORMS[name].fit(sample, slicing))

    def may_edit(self, whole: Slicing) -> bool:
        """Tell whether trace editing can take over Algorithm 4's search for a line's outliers."""
        trial = self.trial
        if not (trial and Dips in trial.predictors and may_skip_fit(self.sample.settings)):
            return False
        return trial.is_editable and bool(self.in_windows(whole).axis.hop)

    def dips_lead(self, whole: Slicing) -> bool:
        """Tell whether a line can go without Algorithm 4."""
        return self.may_edit(whole) and self.score(whole, windowed=True).dips_lead

    def with_transforms(self, plain: Slicing, windowed: bool) -> tuple[Slicing, dict[str, str]]:
        """Add each transform that gains on the `windowed` record, or on the whole. Return the others' reasons too."""
        best, left_out = plain, {}
        rival: Slicing | None
        for name, kind in TRANSFORMS.items():
            if name in plain.names or not kind.is_tried:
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
            elif (gain := self.score(rival, windowed).snr - self.score(best, windowed).snr) <= self._least_gain(kind):
                left_out[name] = f"held-out shots gained {gain:+.1f} dB by it, which is too little"
            else:
                best = rival
        return best, left_out

    def _least_gain(self, kind: type[Transform]) -> float:
        """Return the dB that a transform must gain. A stack's spectra follow any dip without one."""
        return max(kind.least_gain, STACK_GAIN) if self.sample.shape.stack else kind.least_gain

    def _why_untried(self, kind: type[Transform], best: Slicing, windowed: bool) -> str | None:
        if reason := kind.why_not(self.sample):
            return reason
        if not self.trial:
            return TOO_FEW
        if not kind.helps_dips and self.dips_lead(best):
            return "the dips need no such help"
        if not kind.helps_filters and self.score(best, windowed).lead_of(LearntFilters.name) > 0:
            return "the shot filters need no such help"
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
        assert self.trial
        return self.trial.score(self.in_windows(whole) if windowed else whole, whole)

    def why_no_filters(self, whole: Slicing, windowed: bool) -> str | None:
        if not self.trial:
            return TOO_FEW
        lead = self.score(whole, windowed).lead_of(LearntFilters.name)
        return f"they were {-lead:.1f} dB behind on held-out shots" if lead < -FILTERS_BEHIND else None

    def share_of_waves(self, whole: Slicing, windowed: bool) -> float:
        """Return the plane waves' share in the trial's blend, or 0 where they are not worth trying."""
        is_between = self.sample.shape.is_between_stations
        if not self.trial or (self.score(whole, windowed).snr > WAVES_NEEDLESS and not is_between):
            return 0.0
        without = [LocalKriging.name] if is_between else []
        return self.trial.share_of(LearntWaves, self.in_windows(whole) if windowed else whole, whole, without)

    def _in_windows(self, whole: Slicing) -> Slicing:
        """Return the slicing in the windows that are given, or else in those that suit its frequencies, if any do."""
        window, axis = self.sample.settings.window, whole.axis
        if not isinstance(window, str):
            return whole.in_windows(max(SHORTEST_HOP, round(window / axis.dt / 2)) * (window < axis.samples * axis.dt))
        if window == "off" or not self.trial or why_plain(self.sample):
            return whole
        middle, length = self.trial.middle_bin(whole), axis.windows.length
        # A line's denoiser has only the blocks' few eigenvectors for all of a window's events.
        is_denoised_line = self.sample.shape.line and not self.sample.fills
        counts = [round(2 * middle / periods) for periods in (PERIODS[1:] if is_denoised_line else PERIODS)]
        hops = [max(-(-length // count), SHORTEST_TRIED_HOP) for count in counts if count >= FEWEST_HOPS]
        windowed = whole.in_windows(next((hop for hop in hops if FEWEST_HOPS * hop <= length), 0))
        return windowed if len(windowed.axis.band) <= MOST_GROWTH * len(axis.band) else whole
