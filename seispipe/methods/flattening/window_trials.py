"""How well the method predicts held-out shots of a patch of the survey in one slice: a `SliceTrial` for each layout."""

from dataclasses import dataclass, field, replace

import numpy as np

from seispipe.geometry.spreads import Geometry
from seispipe.methods.local.choose import follows_dips, has_local_predictor
from seispipe.methods.local.line import AlongDips
from seispipe.methods.scattered.model import Bases, SliceModel
from seispipe.methods.scattered.problem import TraceProblem
from seispipe.methods.scattered.scatter import Scatter, Split
from seispipe.methods.scattered.tuning import coarse, first_guess, tuning_fit
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.solution import Slice
from seispipe.methods.slices.solve import choose, prepare
from seispipe.methods.slices.tuning.guess import first_choice
from seispipe.methods.slices.tuning.holdout import Holdout
from seispipe.methods.slices.tuning.ordering import TUNING_SETS
from seispipe.settings import Settings, parse_settings
from seispipe.solvers.lowrank.misfits import Ignoring

SWEEPS = 12


@dataclass
class GridWindowTrial:
    """`present` marks the traces of the `live` shots. The whole record is tuned, and windows borrow its choice."""

    geometry: Geometry
    live: np.ndarray
    present: np.ndarray
    settings: Settings
    _choices: list[Choice] = field(default_factory=list)

    def __call__(self, spectra: np.ndarray) -> float:
        spectra = spectra.reshape(*self.present.shape, -1)
        values = np.where(self.present, spectra[..., -1], np.complex64(np.nan))
        # The user's rank or reciprocity need not suit a patch.
        plain = parse_settings({"blend": 0, "coupling": 0})
        problem = prepare(Slice(self.geometry, self.live, lambda _: values), plain)
        first = first_choice(self.geometry, plain)
        self._choices = [self._choices[0], first] if self._choices else [choose(problem, plain)]
        holdout = Holdout(problem, number=TUNING_SETS)
        fits = [holdout.train.fit(choice, holdout.train.ignoring(), SWEEPS) for choice in self._choices]
        guesses = [holdout.predict(fit.factors) for fit in fits]
        if follows_dips(self.geometry) and has_local_predictor(self.geometry, self.settings):
            guesses.append(self._along_dips(spectra, holdout.stations).swapaxes(1, 2) / problem.shots.unit)
        signal, *errors = (holdout.energies(guess)[:, 0].sum() for guess in (0 * guesses[0], *guesses))
        return float(min(errors) / signal) if signal else 1.0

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
