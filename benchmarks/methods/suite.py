"""The defaults on a seeded suite of varied synthetic slices, by which any change to the tuning is judged.

A third of the suite is reserved: develop on the rest, and look at that third only once a change is finished.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import seispipe
from benchmarks.cases import DIMS, Case
from benchmarks.common import Table, snr
from seispipe.synthetic.earth import Event, Reflector, Undulation, draw_earth
from seispipe.synthetic.survey import SyntheticSurvey

SPREADS: dict[str, dict[str, Any]] = {
    "line": {"sources": 72, "receivers": 72, "source_spacing": 25},
    "short line": {"sources": 40, "receivers": 80, "source_spacing": 50},
    "streamer": {"sources": 120, "receivers": 48, "source_spacing": 25, "streamer": True},
    "carpet": {"sources": (12, 12), "receivers": (24, 24), "source_spacing": 50},
    "dense carpet": {"sources": (16, 14), "receivers": (16, 14), "source_spacing": 25},
    "sparse receivers": {"sources": (24, 24), "receivers": (6, 6), "source_spacing": 25, "receiver_spacing": 100},
}
# Reflectors, diffractors, whether there is a direct wave, and how many times steeper than usual the dips are.
EARTHS = {
    "gentle, direct wave": (4, 6, True, 1),
    "gentle": (5, 2, False, 1),
    "steep, direct wave": (4, 4, True, 3),
    "steep": (3, 3, False, 3),
    "scatterers": (0, 4, False, 1),
}
REMOVALS = "jittered", "random", "regular", "gap", "jittered", "random", "hole"
FLAWS = "clean", "noise", "outliers", "clean", "statics", "time window", "heavy noise", "noise and outliers"
DURATION = 1.2  # s
COUNT = 54


@dataclass(frozen=True)
class Recipe:
    seed: int
    spread: str
    earth: str
    removal: str
    flaw: str
    frequency: float
    live_share: float

    @classmethod
    def numbered(cls, number: int) -> "Recipe":
        """The lists are cycled at different rates, so that each kind meets many of the others."""
        random, (turn, spread) = np.random.default_rng([number, 0]), divmod(number, len(SPREADS))
        removal = REMOVALS[number % len(REMOVALS)]
        return cls(
            seed=number,
            spread=list(SPREADS)[spread],
            earth=list(EARTHS)[number % len(EARTHS)],
            removal=removal,
            flaw=FLAWS[(turn + 3 * spread) % len(FLAWS)],
            frequency=round(random.uniform(6, 24)),
            live_share=0.5 if removal == "regular" else float(random.choice([0.3, 0.5, 0.5, 0.65])),
        )

    @property
    def is_reserved(self) -> bool:
        return sum(divmod(self.seed, len(SPREADS))) % 3 == 2

    def __str__(self) -> str:
        return f"{self.spread}; {self.earth}; {self.frequency} Hz; {self.live_share:.0%} {self.removal}; {self.flaw}"

    def case(self) -> Case:
        random = np.random.default_rng([self.seed, 1])
        removal: Any = self.removal if self.removal in ("random", "regular") else "jittered"
        survey = SyntheticSurvey(**SPREADS[self.spread], seed=self.seed, live_share=self.live_share, removal=removal)
        x, y = survey.geometry.x, survey.geometry.y
        sources = np.add.outer(x.sources, 1j * y.sources)[:, :, None, None]
        receivers = np.add.outer(x.receivers, 1j * y.receivers)
        spread = np.zeros((*survey.live.shape, *receivers.shape), bool)
        for sx in range(len(x.sources)):
            spread[sx, :, x.window(sx)] = True

        truth = self._records(random, sources, receivers) * spread
        if self.flaw == "statics":
            truth *= _station_terms(random, sources, receivers, self.frequency)
        recorded = truth + self._noise(random, truth, spread)
        live = self._live(survey.live[:, :, None, None] & spread, sources, receivers)

        coords = dict(zip(DIMS, (x.sources, y.sources, x.receivers, y.receivers), strict=True))
        if y.is_point:
            truth, recorded, live = (each[:, 0, :, 0] for each in (truth, recorded, live))
            coords = {dim: coords[dim] for dim in ("src_x", "rec_x")}
        return Case.of(truth.astype(np.complex64), live, coords).plus(recorded - truth)

    def _records(self, random: np.random.Generator, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        *counts, steepness = EARTHS[self.earth]
        records = np.zeros(np.broadcast_shapes(sources.shape, receivers.shape), complex)
        events = [_steeper(event, steepness) for event in draw_earth(random, receivers[-1, -1], DURATION, *counts)]
        arrivals = [event.arrivals(sources, receivers) for event in events]
        start = np.quantile([times for times, _ in arrivals], 0.2)
        for times, amplitudes in arrivals:
            taper = np.sin(np.pi * np.clip((times - start) / 0.3, 0, 1)) ** 2 if self.flaw == "time window" else 1
            records += taper * amplitudes * np.exp(-2j * np.pi * self.frequency * times)
        return records

    def _noise(self, random: np.random.Generator, truth: np.ndarray, spread: np.ndarray) -> np.ndarray:
        level = {"noise": 0.2, "noise and outliers": 0.1, "heavy noise": 1.0}.get(self.flaw, 0.0)
        rms = np.sqrt(np.mean(np.abs(truth[spread]) ** 2))
        noise = level * rms * (random.standard_normal((*truth.shape, 2)) @ [1, 1j]) / np.sqrt(2)
        if "outliers" in self.flaw:
            struck, exponent, phase = random.random((3, *truth.shape))
            noise += (struck < 0.04) * np.abs(truth).max() * 10 ** (2 * exponent - 1.3) * np.exp(2j * np.pi * phase)
        return noise

    def _live(self, live: np.ndarray, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """A gap takes out adjacent source lines. A hole takes out the shots and the receivers in a square."""
        size = sources.max()
        apart = [np.maximum(*np.abs([(at - 0.45 * size).real, (at - 0.45 * size).imag])) for at in (sources, receivers)]
        if self.removal == "gap":
            return live & (np.abs(sources.real - 0.45 * size.real) > 50)
        if self.removal == "hole":
            return live & (apart[0] > 70) & (apart[1] > 70)
        return live


def _steeper(event: Event, steepness: float) -> Event:
    if not isinstance(event, Reflector):
        return event
    return replace(event, dip=Undulation(event.dip.height, steepness * event.dip.wavenumber, event.dip.phase))


def _station_terms(
    random: np.random.Generator, sources: np.ndarray, receivers: np.ndarray, frequency: float
) -> np.ndarray:
    """A static of about 2 ms and a gain of about 15% for each station, which a source there shares."""
    stations, index = np.unique(np.concatenate([sources.ravel(), receivers.ravel()]), return_inverse=True)
    gains, statics = random.standard_normal((2, len(stations))) * [[0.15], [0.002]]
    terms = np.exp(gains - 2j * np.pi * frequency * statics)[index]
    return terms[: sources.size].reshape(sources.shape) * terms[sources.size :].reshape(receivers.shape)


class Row(NamedTuple):
    recipe: Recipe
    snr: float
    seconds: float


def run(recipe: Recipe) -> Row:
    """The SNR is that of the removed shots, and the seconds are the processor's."""
    case, started = recipe.case(), time.process_time()
    result = seispipe.complete_slice(case.data, case.live)
    seconds = time.process_time() - started
    sources = [dim for dim in case.live.dims if dim.startswith("src")]
    removed = ~case.live.any([dim for dim in case.live.dims if dim not in sources]).values
    return Row(recipe, snr(case.truth[removed], result.data.values[removed]), seconds)


def tables() -> Iterator[Table]:
    rows = [run(Recipe.numbered(number)) for number in range(COUNT)]
    groups = {spread: [row for row in rows if row.recipe.spread == spread] for spread in SPREADS}
    groups["all that were used in development"] = [row for row in rows if not row.recipe.is_reserved]
    groups["all that were reserved"] = [row for row in rows if row.recipe.is_reserved]
    table = Table("suite", ["slices", "count", "mean SNR", "lowest SNR", "seconds in all"])
    for name, group in groups.items():
        scores = [row.snr for row in group]
        table.add(name, len(group), float(np.mean(scores)), min(scores), sum(row.seconds for row in group))
    yield table
