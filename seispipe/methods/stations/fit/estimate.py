"""Fitting the terms to some traces, and keeping those that help to predict held-out ones."""

from dataclasses import dataclass

import numpy as np

from seispipe.geometry.table.acquisition import TRAILS
from seispipe.methods.stations.fit.comparison import sound_rows
from seispipe.methods.stations.fit.prediction import TraceLikeness, TraceLinks, held_out, tuned, with_best_moveout
from seispipe.methods.stations.fit.rough import Fields, rough_part
from seispipe.methods.stations.fit.scan import scanned
from seispipe.methods.stations.fit.step import Linearised
from seispipe.methods.stations.spectra import RECEIVER, SOURCE, StationSpectra, medians

# So few traces leave none to fit, beside the first known ones and the held-out ones.
FEWEST_TRACES = 150
# Shots are alike at an offset where their mean misses the typical trace by less than this, in dB.
MEAN_MISSES_DB, FEWEST_ANCHORS = -17.0, 16
# The likeness is tuned anew before each run of steps, since the traces grow more alike.
STEPS = (2, 3)
# In dB on held-out traces: what a first look must promise, what some kind of term must gain, and what each must.
PROMISING, WORTH_ANY, WORTH_EACH = 0.3, 2.0, 0.1
# Geology leaves terms of a few hundredths in any fit. Terms of less than this rms must gain twice as much.
SMALL = 0.08


@dataclass(eq=False)
class TermFit:
    """The terms so far, and the model that they were fitted against."""

    spectra: StationSpectra
    likeness: TraceLikeness
    links: TraceLinks
    terms: np.ndarray
    is_anchored: bool = False

    @classmethod
    def start(cls, spectra: StationSpectra) -> "TermFit":
        terms = spectra.network.no_terms()
        likeness = with_best_moveout(spectra, terms, TraceLikeness.guess(spectra.spacing))
        return cls(spectra, likeness, TraceLinks.in_order(spectra, likeness), terms)

    def _corrected(self) -> np.ndarray:
        return self.spectra.corrected(self.terms, self.likeness.wavenumber)

    def scan(self) -> None:
        for end in (SOURCE, RECEIVER):
            self.terms += scanned(self.spectra, self._corrected(), self.links, end)

    def step(self) -> None:
        spectra, values = self.spectra, self._corrected()
        linearised, anchors = Linearised.of(spectra, values, self.links), _anchors(spectra, values)
        self.is_anchored = len(anchors.rows) >= len(spectra.network.sources) + FEWEST_ANCHORS
        if self.is_anchored:
            linearised += Linearised.of(spectra, values, anchors)
        self.terms = linearised.solve(self.terms)

    def retune(self) -> None:
        """Leave out the traces that have turned out to be noise, too."""
        if len(sound := sound_rows(self.spectra, self._corrected(), self.links)) > FEWEST_TRACES:
            self.spectra = self.spectra.subset(sound)
        self.likeness = tuned(self.spectra, self.terms, self.likeness)
        self.links = TraceLinks.in_order(self.spectra, self.likeness)

    def own_terms(self) -> np.ndarray:
        spectra = self.spectra
        # Only traces in both directions make geology look the same to a shot as to a receiver beside it.
        is_one_sided = abs(np.exp(1j * np.angle(spectra.traces.offsets)).mean()) > TRAILS
        expected: Fields = "none" if self.is_anchored else "separate" if is_one_sided else "shared"
        return rough_part(spectra.network, self.terms, spectra.spacing, expected)

    def worth(self, end: int, terms: np.ndarray, rivals: list[np.ndarray]) -> np.ndarray:
        """Return how many dB better the held-out traces are predicted with `terms` than with each rival, less a
        standard error.

        They are predicted from other stations at this `end`, since a station's own traces share its terms.
        """
        spectra, rows = self.spectra, held_out(self.spectra)
        used, links = TraceLinks.across(spectra, self.likeness, rows, end).compact(spectra)

        def errors(some: np.ndarray) -> np.ndarray:
            gains = some[0, spectra.network.ends[:, rows]].sum(axis=0)
            return links.errors(used.corrected(some, self.likeness.wavenumber)) + 20 / np.log(10) * gains

        gains = np.stack([errors(rival) for rival in rivals]) - errors(terms)
        return gains.mean(axis=1) - gains.std(axis=1) / np.sqrt(gains.shape[1])


def _anchors(spectra: StationSpectra, values: np.ndarray) -> TraceLinks:
    """Return the traces at the offsets where all shots are alike.

    Elsewhere the mean by offset would draw geology in.
    """
    links = TraceLinks.by_offset(spectra)
    misses = links.errors(values) - 20 * np.log10(np.linalg.norm(values[links.rows], axis=1) + 1e-15)
    ring = spectra.ring[links.rows]
    return links.only(medians(ring, misses)[ring] < MEAN_MISSES_DB)


def shows_terms(patch: StationSpectra) -> bool:
    """Take a quick look at a few stations. It may see terms that `estimate_terms` then finds to be geology."""
    if len(patch := patch.prepared()) <= FEWEST_TRACES:
        return False
    fit = TermFit.start(patch)
    fit.scan()
    fit.step()
    terms = fit.own_terms()
    return any(fit.worth(end, terms, [patch.network.no_terms()])[0] > PROMISING for end in (SOURCE, RECEIVER))


def estimate_terms(spectra: StationSpectra) -> np.ndarray:
    """Return the terms as `Network.no_terms` lists them.

    The gains or the lags of a kind of station are all 0 unless they help.
    """
    network = spectra.network
    if len(spectra := spectra.prepared()) <= FEWEST_TRACES:
        return network.no_terms()
    fit = TermFit.start(spectra)
    fit.scan()
    fit.scan()
    fit.step()
    for steps in STEPS:
        fit.retune()
        for _ in range(steps):
            fit.step()
    return _helpful(fit, fit.own_terms())


def _helpful(fit: TermFit, terms: np.ndarray) -> np.ndarray:
    kept, best = terms.copy(), 0.0
    for end, kind in enumerate(fit.spectra.network.kinds):
        without_gains, without_lags = terms.copy(), terms.copy()
        without_gains[0, kind] = without_lags[1, kind] = 0
        worths = fit.worth(end, terms, [without_gains, without_lags])
        kept[worths < WORTH_EACH, kind] = 0
        best = max(best, worths.max())
    size = np.sqrt(np.square(kept[:, fit.spectra.network.ends]).sum() / len(fit.spectra))
    return kept if best > WORTH_ANY * (1 if size > SMALL else 2) else np.zeros_like(terms)
