"""How well the method predicts held-out shots of a patch of the survey in one slice: a `SliceTrial` for each layout."""

from dataclasses import dataclass, field, replace

import numpy as np

from seispipe.geometry.spreads import Geometry
from seispipe.methods.dips.editing.lost_shots import LostShots, is_mended
from seispipe.methods.dips.editing.records import Mended, mend
from seispipe.methods.dips.line import AlongDips
from seispipe.methods.local.choose import follows_dips, has_local_predictor
from seispipe.methods.neighbours.scatter import Scatter, Split
from seispipe.methods.scattered.model import Bases, SliceModel
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.tuning import coarse, first_guess, tuning_fit
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.problem import Problem
from seispipe.methods.slices.solution import Slice
from seispipe.methods.slices.solve import choose, prepare
from seispipe.methods.slices.tuning.guess import first_choice
from seispipe.methods.slices.tuning.holdout import Holdout
from seispipe.methods.slices.tuning.ordering import TUNING_SETS
from seispipe.settings import Settings, parse_settings
from seispipe.solvers.lowrank.misfits import Ignoring

SWEEPS = 12
# The dips lead if Algorithm 4 misses this many times as much energy. A blend could then gain next to nothing.
LEAD = 4
# No tuning would make up for so many times as much.
PAST_TUNING = 10
# On a line no error counts for more than this quantile, or a few ill-mended traces would decide.
MENDED_WELL = 0.95
# The user's rank or reciprocity need not suit a patch.
PLAIN = parse_settings({"blend": 0, "coupling": 0})


@dataclass
class GridWindowTrial:
    """`present` marks the traces of the `live` shots. The whole record is tuned, and windows borrow its choice.

    The score is Algorithm 4's. In one slice, a line's dips gain less from windows than a whole run shows.
    """

    geometry: Geometry
    live: np.ndarray
    present: np.ndarray
    settings: Settings
    _choices: list[Choice] = field(default_factory=list)
    _errors: list[tuple[float, float]] = field(default_factory=list)
    _mended: list[Mended] = field(default_factory=list)

    def __call__(self, spectra: np.ndarray) -> float:
        spectra = spectra.reshape(*self.present.shape, -1)
        if self._has_dips:
            # Noise in the held-out shots would hide how far apart the two methods are.
            spectra = self._mend(spectra)
        values = np.where(self.present, spectra[..., -1], np.complex64(np.nan))
        problem = prepare(Slice(self.geometry, self.live, lambda _: values), PLAIN)
        holdout, dips = Holdout(problem, number=TUNING_SETS), np.inf
        if self._has_dips:
            guess = self._along_dips(spectra, holdout.stations[holdout.own])
            dips = self._missed(holdout, guess.swapaxes(1, 2) / problem.shots.unit)
        low_rank = self._missed_by_low_rank(problem, holdout, dips)
        self._errors.append((low_rank, dips))
        signal = self._missed(holdout, np.zeros_like(holdout.truth))
        return low_rank / signal if signal else 1.0

    @property
    def dips_lead(self) -> bool:
        """Over the windows that were tried. They must be ahead in the typical one too, and the records mendable."""
        if len(self._mended) < 2:
            return False
        low_rank, dips = np.transpose(self._errors[1:])
        faults, energies = np.swapaxes([(each.faults, each.energies) for each in self._mended[1:]], 0, 1)
        leads = low_rank.sum() > LEAD * dips.sum() and np.log((low_rank + 1e-300) / (dips + 1e-300)).mean() > 0
        return bool(leads) and is_mended(faults, energies)

    @property
    def _has_dips(self) -> bool:
        return follows_dips(self.geometry) and has_local_predictor(self.geometry, self.settings)

    def _missed(self, holdout: Holdout, guess: np.ndarray) -> float:
        errors = np.square(np.abs(guess - holdout.truth), dtype=float) * holdout.sound * holdout.train.shots.unit**2
        return float(np.minimum(errors, np.quantile(errors, MENDED_WELL) if self._has_dips else np.inf).sum())

    def _missed_by_low_rank(self, problem: Problem, holdout: Holdout, dips: float) -> float:
        """The first slice is tuned, unless the `dips` miss so little that no tuning could match them."""

        def missed_with(choice: Choice) -> float:
            factors = holdout.train.fit(choice, holdout.train.ignoring(), SWEEPS).factors
            return self._missed(holdout, holdout.predict(factors))

        if self._choices:
            return min(map(missed_with, self._choices))
        self._choices = [first_choice(self.geometry, PLAIN)]
        if self._has_dips and (untuned := missed_with(self._choices[0])) > PAST_TUNING * dips:
            return untuned
        self._choices.append(choose(problem, PLAIN))
        return missed_with(self._choices[1])

    def _mend(self, spectra: np.ndarray) -> np.ndarray:
        live = np.argwhere(self.live)
        mended = mend(self.geometry, live, np.where(self.present[..., None], spectra, np.complex64(np.nan)))
        lost = LostShots(self.geometry, live, mended.faults, mended.energies)
        lost.replace(mended.values, mended.rejected, range(spectra.shape[-1]))
        self._mended.append(mended)
        return mended.values

    def _along_dips(self, spectra: np.ndarray, held: np.ndarray) -> np.ndarray:
        known = self.live.copy()
        known[tuple(held.T)] = False
        rows, predictor = known[self.live], AlongDips(self.geometry, np.argwhere(known), held)
        return predictor.guess(spectra[rows], self.present[rows], range(spectra.shape[-1])).values[..., -1]


@dataclass(frozen=True)
class TableWindowTrial:
    scatter: Scatter
    suspect: np.ndarray
    split: Split
    settings: Settings

    def __call__(self, spectra: np.ndarray) -> float:
        scatter = self.scatter
        smoothness = coarse(first_guess(scatter, self.settings).smoothness, scatter.spacing)
        problem = TraceProblem.of(scatter, spectra[:, -1], self.suspect, self.settings)
        train = problem.subset(replace(scatter, traces=scatter.traces[self.split.train]), self.split.train)
        bases = Bases.spanning(scatter.traces, smoothness, scatter.is_narrow)
        sampling = bases.sampling(train.scatter.traces)
        factors = tuning_fit(train, sampling, smoothness, Ignoring(train.rejected))
        held = self.split.held[~problem.rejected[self.split.held]]
        recorded = problem.values[held].astype(complex)
        missed = SliceModel(bases, factors).at(scatter.traces[held]) - recorded
        return float(np.vdot(missed, missed).real / np.vdot(recorded, recorded).real) if recorded.any() else 1.0
