"""The trial of a whole recipe: all its predictors and their blend, on held-out shots of a patch of the survey.

It takes the records' middle frequency, in a few time windows. A held-out shot is treated as a new one would be.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions
from seispipe.methods.blend import Blend, HeldOutGuesses
from seispipe.methods.dips.editing import BadShots, edit_traces, has_enough_sound_shots
from seispipe.methods.dips.lattice import on_lattice
from seispipe.methods.predictors.base import Parameters, Predictor
from seispipe.methods.predictors.dips import Dips
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.recipe.score import SILENT_WINDOW, TrialScore
from seispipe.methods.scattered.outliers import sound_traces
from seispipe.methods.scores import power
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing
from seispipe.methods.trial.coverage import Coverage
from seispipe.methods.trial.held_out import Split, tuning_split
from seispipe.methods.trial.ordering import held_out_count
from seispipe.solvers.sampling.plane_waves import SLICES

# The patch holds at most so many traces and samples, and so many of its held-out traces are scored.
TRIAL_TRACES, TRIAL_SAMPLES, TRIAL_SCORED = 40_000, 1 << 24, 2000
# A predictor that is tried last is scored on so many of those.
LAST_SCORED = 600
# Ground roll is slow, and mostly lies under this quantile of the offsets.
BEYOND_GROUND_ROLL = 0.6
# So many windows are tried, or so many adjacent slices of the whole record.
WINDOWS_TRIED, SLICES_TRIED = 4, 2
# A line's noisy traces are looked for in this many slices.
EDITED_SLICES = 32
# Errors are summed for the offsets between these quantiles, so that the weak far traces count too.
OFFSET_CLASSES = (0.1, 0.5)
# No error counts for more than this quantile of its class, or a few noisy traces would decide.
USUAL_ERRORS = 0.95


class Tried(NamedTuple):
    """A `score`, and what lies behind it. The `guesses` and the records are in these `bins` of these `windows`."""

    score: TrialScore
    slicing: Slicing
    windows: np.ndarray
    bins: range
    guesses: dict[str, np.ndarray]
    recorded: np.ndarray


class RecipeTrial:
    """A trial of any slicing with these `predictors`. `plain` is the slicing that the survey has before any choice.

    `is_editable` says whether a line's noise is such that trace editing can deal with it.
    """

    def __init__(self, sample: Sample, plain: Slicing, predictors: list[type[Predictor]]) -> None:
        self.sample, self.plain, self.predictors, self.is_editable = sample, plain, predictors, False
        self.middle_bin, self._tried = cache(self._middle_bin), cache(self._try)
        self.patch = sample.patch(min(TRIAL_TRACES, TRIAL_SAMPLES // sample.samples))
        self.patch = self.patch.only(sound_traces(self.patch.scatter, self.patch.traces))
        if Dips in predictors and held_out_count(len(self.patch.scatter.sources)):
            self._leave_out_edited_traces()
        if split := len(self.patch.traces) and tuning_split(self.patch.scatter):
            self.split = Split(split.train, thinned(split.held, TRIAL_SCORED))
            self.known, self.held = self.patch.scatter[split.train], self.patch.scatter.traces[self.split.held]
            self.nearness = _nearness(self.known.sources, self.held.sources)
            self.classes = np.searchsorted(np.quantile(self.held.distances, OFFSET_CLASSES), self.held.distances)
        self.has_enough_shots = bool(split)

    def _leave_out_edited_traces(self) -> None:
        """Noise in a line's held-out shots would hide how far apart the predictors are."""
        (scatter, positions, traces), first = self.patch, self.plain.axis.bins[0]
        assert scatter.shape.line
        gathers = on_lattice(scatter.shape.line, scatter.traces, Positions.joined([]))[0]
        bins = thinned(np.arange(first, self.plain.axis.bins[1]), EDITED_SLICES)
        edited = edit_traces(gathers, self.plain.spectra(traces, positions)[:, bins - first])
        self.is_editable = has_enough_sound_shots(edited.faults[None], edited.energies[None])
        in_bad_shot = BadShots(gathers, edited.faults, edited.energies).traces
        self.patch = self.patch.only(~edited.rejected.any(axis=1) & ~in_bad_shot)

    def _middle_bin(self, whole: Slicing) -> int:
        """Return the bin of the whole record's FFT below which half of the typical trace's energy lies."""
        rows = thinned(np.arange(len(self.patch.traces)), TRIAL_SCORED)
        corrected = whole.corrected(self.patch.traces[rows], self.patch.positions[rows])
        below = np.cumsum(power(fft.rfft(corrected)[:, slice(*whole.axis.bins)]), axis=1)
        return whole.axis.bins[0] + int(np.median((below < below[:, -1:] / 2).sum(axis=1)))

    def score(self, slicing: Slicing, whole: Slicing) -> TrialScore:
        """Try `slicing` at the middle frequency of the `whole` record, which an NMO stretch lowers with its events."""
        return self._tried(slicing, whole).score

    def share_of(self, kind: type[Predictor], slicing: Slicing, whole: Slicing, without: Collection[str]) -> float:
        """Return the share that a further predictor would get in a blend `without` some, on the middle held-out traces.

        Unlike the gain in dB, the share does not fade as the held-out traces grow noisier. For denoised records it
        is that at the farther offsets, which ground roll does not reach: to predict that is no merit there.
        """
        _, blind, windows, bins, guesses, recorded = self._tried(slicing, whole)
        first = max(min(bins.stop - SLICES // 2, blind.axis.bins[1] - SLICES), blind.axis.bins[0])
        around = range(first, min(first + SLICES, blind.axis.bins[1]))
        midpoints, spectra = self.held.midpoints, self._spectra(blind, around)[self.split.train]
        rows = np.argsort(np.abs(midpoints - midpoints.mean()), kind="stable")
        if self.sample.settings.output == "denoised":
            rows = rows[self.held.distances[rows] >= np.quantile(self.held.distances, BEYOND_GROUND_ROLL)]
        rows = rows[:LAST_SCORED]
        targets, parameters = self.held[rows], kind.first_guess(self.known, self.sample.settings) | {"fits_all": False}
        own = [kind(self.known, targets, parameters).predict(spectra[:, each], around).values for each in windows]
        gains = blind.gains(self.patch.positions)[self.split.held[rows], None]
        guess = np.hstack([values[:, bins.start - first : bins.stop - first] for values in own]) * gains
        others = [each[rows] for name, each in guesses.items() if name not in without]
        held = _as_held_out([*others, guess], recorded[rows], targets)
        blend = Blend.fit(held, self.nearness[rows])
        blended = blend(dict(enumerate(held.guesses)), held.distances, held.in_gap, range(guess.shape[1]))
        # A slice counts by the amplitude that can be predicted in it.
        return float(np.average(blend.shares_in(held)[:, -1], weights=np.linalg.norm(blended, axis=0) + 1e-30))

    def _try(self, slicing: Slicing, whole: Slicing) -> Tried:
        new_shots = np.unique(self.patch.positions.sources[self.split.held])
        slicing = Slicing(slicing.axis, tuple(transform.blind_to(new_shots) for transform in slicing.transforms))
        bins = self._tried_bins(slicing, whole)
        read = range(slicing.axis.bins[0], bins.stop) if self.sample.shape.line else bins
        spectra, tried, all_gains = self._spectra(slicing, read), len(bins), slicing.gains(self.patch.positions)
        gains, known_gains = all_gains[self.split.held, None], all_gains[self.split.train]
        by_window = self._class_sums(power(spectra[self.split.held, :, -1] * gains))
        energies = by_window.sum(axis=1)
        heard = np.flatnonzero(energies >= SILENT_WINDOW * energies.max())
        spread = heard[(2 * np.arange(WINDOWS_TRIED - 1) + 1) * len(heard) // (2 * WINDOWS_TRIED - 2)]
        numbers = np.union1d(spread, energies.argmax())
        windows = [spectra[:, window] for window in numbers]
        recorded = np.hstack([window[self.split.held, -tried:] for window in windows]) * gains

        def guess(kind: type[Predictor], parameters: Parameters) -> np.ndarray:
            return self._predicted(kind, parameters, windows, read, tried) * gains

        def scored(guesses: dict[str, np.ndarray]) -> Tried:
            errors = {name: self._class_sums(power(each - recorded)) for name, each in guesses.items()}
            blended = self._class_sums(power(self._blended(list(guesses.values()), recorded) - recorded))
            score = TrialScore(self._class_sums(power(recorded)), blended, by_window[heard].mean(axis=0), errors)
            return Tried(score, slicing, numbers, bins, dict(guesses), recorded)

        settings = self.sample.settings
        guesses = {kind.name: guess(kind, kind.first_guess(self.known, settings)) for kind in self.predictors}
        if (untuned := scored(guesses)).score.dips_lead:
            return untuned
        values = np.hstack([window[self.split.train, -tried:] for window in windows])
        for kind in self.predictors:
            parameters = (
                self._tuned_low_rank if kind is LowRank else kind.tune(self.known, values, known_gains, settings)
            )
            if parameters != kind.first_guess(self.known, settings):
                guesses[kind.name] = guess(kind, parameters)
        return max(untuned, scored(guesses), key=lambda each: each.score.snr)

    @cached_property
    def _tuned_low_rank(self) -> Parameters:
        """Tuned once, on the plain slicing, since that takes as long as many fits."""
        values = self._spectra(self.plain, self._tried_bins(self.plain, self.plain))[self.split.train, 0]
        return LowRank.tune(self.known, values, np.ones(len(values)), self.sample.settings)

    def _tried_bins(self, slicing: Slicing, whole: Slicing) -> range:
        axis, middle = slicing.axis, self.middle_bin(whole) / whole.axis.windows.length
        tried = 1 if axis.hop else min(SLICES_TRIED, axis.shape[1])
        stop = int(np.clip(round(middle * axis.windows.size) + tried, axis.bins[0] + tried, axis.bins[1]))
        return range(stop - tried, stop)

    def _spectra(self, slicing: Slicing, bins: range) -> np.ndarray:
        """Return the patch's spectra as (trace, window, bin)."""
        narrow = replace(slicing, axis=slicing.axis.model_copy(update={"bins": (bins.start, bins.stop)}))
        return narrow.spectra(self.patch.traces, self.patch.positions).reshape(-1, *narrow.axis.shape)

    def _predicted(
        self, kind: type[Predictor], parameters: Parameters, windows: list[np.ndarray], bins: range, tried: int
    ) -> np.ndarray:
        known = [window[self.split.train] for window in windows]
        if kind.follows_frequencies:
            by_window = [kind(self.known, self.held, parameters).predict(values, bins).values for values in known]
            return np.hstack([values[:, -tried:] for values in by_window])
        values = np.hstack([values[:, -tried:] for values in known])
        return kind(self.known, self.held, parameters).predict(values, [*bins[-tried:]] * len(known)).values

    def _blended(self, guesses: list[np.ndarray], recorded: np.ndarray) -> np.ndarray:
        held = _as_held_out(guesses, recorded, self.held)
        blend = Blend.fit(held, self.nearness)
        return blend(dict(enumerate(guesses)), held.distances, held.in_gap, range(recorded.shape[1]))

    def _class_sums(self, energies: np.ndarray) -> np.ndarray:
        """Sum the held-out traces' energies from (trace, slice) to (slice, class of offset)."""
        energies = energies * self.nearness[:, None]
        classes = (energies[self.classes == each] for each in np.unique(self.classes))
        return np.column_stack([np.minimum(own, np.quantile(own, USUAL_ERRORS, axis=0)).sum(axis=0) for own in classes])


def _as_held_out(guesses: list[np.ndarray], recorded: np.ndarray, traces: Positions) -> HeldOutGuesses:
    return HeldOutGuesses(guesses, recorded, np.ones(recorded.shape), traces.distances, np.zeros(len(traces), bool))


def _nearness(known: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return a weight for each of the `held` sources. One beyond the `known` is far harder, and must not decide."""
    coverage, (sources, shot) = Coverage.of(known, known), np.unique(held, return_inverse=True)
    variances = coverage.sources.variances(sources, coverage.length) + 1e-12
    return np.minimum(np.median(variances) / variances, 1)[shot]
