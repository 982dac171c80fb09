"""Surveys whose new traces are of every kind, each with the truth of those traces."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

import seispipe
from benchmarks.cases import DIMS, archive
from benchmarks.scorecard.case import as_table
from seispipe.geometry.table.positions import Positions
from seispipe.synthetic.field import FieldSurvey
from seispipe.synthetic.survey import SyntheticSurvey

STEP = 25.0
# An offset is scored if it has so many traces, and higher scores count as so many dB.
FEWEST, HIGHEST_SCORE = 5, 35
Truth = Callable[[Positions], np.ndarray]


@dataclass(frozen=True)
class Graded:
    """New traces: their offsets in channel intervals, the energies of their truth and errors, and `expected` dB."""

    offsets: np.ndarray
    signal: np.ndarray
    error: np.ndarray
    expected: np.ndarray

    def by_offset(self, fewest: int = FEWEST) -> np.ndarray:
        """Return rows of the median true and expected SNR, for each offset with enough traces that have a figure."""
        true, offsets = 10 * np.log10(self.signal / np.maximum(self.error, 1e-300)), np.round(self.offsets)
        groups = ((offsets == each) & ~np.isnan(self.expected) for each in np.unique(offsets))
        medians = [[np.median(true[rows]), np.median(self.expected[rows])] for rows in groups if rows.sum() >= fewest]
        return np.minimum(np.reshape(medians, (-1, 2)), HIGHEST_SCORE)


@dataclass(frozen=True)
class Task:
    """A `survey`, the `options` that ask for its new traces, and their `truth`. Channels lie a `step` apart."""

    survey: xr.Dataset
    options: dict
    truth: Truth
    step: float = STEP

    def run(self, **settings) -> Graded:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = seispipe.reconstruct(self.survey, **self.options | settings)
        if "trace" not in result.dims:
            result = result.expand_dims({dim: [0.0] for dim in DIMS if dim not in result.dims}).stack(trace=DIMS)
        result = result.isel(trace=(result["live"] & ~result["recorded"]).values).transpose("trace", "time")
        positions = Positions.of(np.column_stack([result[dim].values for dim in DIMS]))
        truth = self.truth(positions).astype(float)
        energies = (np.square(each).sum(axis=1) for each in (truth, truth - result["amplitude"].values))
        return Graded(positions.distances / self.step, *energies, result["expected_snr"].values)


def modelled(earth: SyntheticSurvey, traces: Positions) -> np.ndarray:
    """Return an earth's traces with its random noise, which the expected SNR counts as error."""
    samples = np.empty((len(traces), earth.samples), np.float32)
    for source in np.unique(traces.sources):
        rows = traces.sources == source
        samples[rows] = earth.traces(source, traces.receivers[rows])
    random = np.random.default_rng([earth.seed, len(traces)])
    return samples + earth.noise * earth.shot(0, 0).std() * random.standard_normal(samples.shape, np.float32)


def asking_for(truth: Truth, time: np.ndarray, live: Positions, wanted: Positions, step: float = STEP) -> Task:
    return Task(as_table(live.columns, truth(live), time), {"targets": wanted.columns}, truth, step)


def on_a_grid(truth: Truth, time: np.ndarray, coords: dict[str, np.ndarray], live: np.ndarray, step: float) -> Task:
    nodes = np.meshgrid(*(coords.get(dim, [0.0]) for dim in DIMS), indexing="ij")
    records = truth(Positions.of(np.stack(nodes, axis=-1))).reshape(*live.shape, -1) * live[..., None]
    return Task(xr.Dataset({"amplitude": ([*coords, "time"], records)}, coords | {"time": time}), {}, truth, step)


def towed(sources: np.ndarray, offsets: np.ndarray) -> Positions:
    """`offsets` are those of every shot, or as (shot, channel)."""
    return Positions(*(each.ravel() + 0j for each in np.broadcast_arrays(sources[:, None], sources[:, None] + offsets)))


def fixed(sources: np.ndarray, receivers: np.ndarray) -> Positions:
    return towed(sources.ravel(), receivers.ravel() - sources.reshape(-1, 1))


# The named cases.


def marmousi_without(channels: slice) -> Task:
    arrays = archive("streamer.npz")
    sources, offsets, data = arrays["sources"], arrays["offsets"], arrays["data"].astype(np.float32)

    def truth(traces: Positions) -> np.ndarray:
        places = (traces.sources.real - sources[0]) / STEP, (traces.offsets.real - offsets[0]) / STEP
        return data[*np.rint(places).astype(int)]

    return asking_for(
        truth, arrays["time"], towed(sources, np.delete(offsets, channels)), towed(sources, offsets[channels])
    )


def hyperbola(traces: Positions) -> np.ndarray:
    """One flat reflection: a Ricker wavelet of 20 Hz, in 48 samples at 4 ms."""
    phase = (20 * np.pi * (0.004 * np.arange(48) - np.hypot(0.06, traces.distances[:, None] / 3000))) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)


def plain_earth(seed: int = 0, **facts) -> SyntheticSurvey:
    return SyntheticSurvey((24, 8), (32, 16), 96, 0.008, seed=seed, **facts)


def inside_a_towed_line() -> Task:
    earth, live = plain_earth(), towed(STEP * np.arange(48), 100 + STEP * np.arange(32))
    return Task(as_table(live.columns, modelled(earth, live), earth.time), {"near_offset": 0}, partial(modelled, earth))


def bins_inside_the_nearest_offset() -> Task:
    earth, pegs = plain_earth(), STEP * np.arange(16)
    traces = fixed(np.add.outer(pegs[2::4] + 12.5, 1j * pegs), np.add.outer(pegs, 1j * (pegs[::3] + 12.5)))
    live, truth = traces[traces.distances > 100], partial(modelled, earth)
    options = {"bins": (STEP, STEP), "offset_bins": (200, 200), "offset_centre": (40, 40)}
    return Task(as_table(live.columns, truth(live), earth.time), options, truth)


def dead_stations() -> Task:
    """Nine shots into 8 x 8 receivers, of which twelve are dead."""
    live = np.ones((3, 3, 8, 8), bool)
    live[..., *np.divmod([1, 8, 15, 19, 25, 27, 41, 48, 53, 54, 56, 63], 8)[::-1]] = False
    coords = dict(zip(DIMS, [20 + 25.0 * np.arange(3)] * 2 + [12.5 * np.arange(8)] * 2, strict=True))
    return on_a_grid(hyperbola, 0.004 * np.arange(48), coords, live, 12.5)


def coil() -> Task:
    """A streamer of 20 channels is towed around a circle of 240 m, and five of 60 shots are lost."""
    metres = 25.0 * np.delete(np.arange(60), [7, 20, 21, 33, 47])[:, None] - np.r_[0, 40 + 12.5 * np.arange(20)]
    points = np.round(240 * np.exp(1j * metres / 240) + metres / 30, 2)  # as a header holds them
    live = Positions(np.repeat(points[:, 0], 20), points[:, 1:].ravel())
    return Task(as_table(live.columns, hyperbola(live), 0.004 * np.arange(48)), {}, hyperbola, 12.5)


def between_streamers() -> Task:
    earth, sources, channels = plain_earth(), STEP * np.arange(40) + 200j, 100 + STEP * np.arange(24)
    live, wanted = (np.add.outer(1j * np.array(y), channels).ravel() for y in ([-150, -50, 50, 150], [-100, 0, 100]))
    return asking_for(partial(modelled, earth), earth.time, towed(sources, live), towed(sources, wanted))


NAMED: dict[str, Callable[[], Task]] = {
    "the streamer without its eight farthest channels": partial(marmousi_without, slice(8)),
    "the streamer without its six nearest": partial(marmousi_without, slice(-6, None)),
    "a towed line from 100 m, asked for 0 to 75 m": inside_a_towed_line,
    "bins, with a tile inside the nearest offset": bins_inside_the_nearest_offset,
    "dead stations under nine shots": dead_stations,
    "lost shots of a coil": coil,
    "cables between towed streamers": between_streamers,
}


# The seeded surveys. A layout gives all its traces, and the ways in which it can lose some.

Losses = dict[str, np.ndarray]


def _by_station(points: np.ndarray, lost: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    stations, station = np.unique(points, return_inverse=True)
    return lost(stations)[station]


def _common_losses(traces: Positions, random: np.random.Generator) -> Losses:
    def some(share: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda stations: random.random(len(stations)) < share

    def gap(stations: np.ndarray) -> np.ndarray:
        apart = np.abs(stations - stations[int(random.uniform(0.3, 0.7) * len(stations))])
        return apart < np.quantile(apart, 0.12)

    distances = traces.distances
    return {
        "shots": _by_station(traces.sources, some(random.uniform(0.1, 0.4))),
        "a gap": _by_station(traces.sources, gap),
        "channels": random.random(len(traces)) < random.uniform(0.03, 0.15),
        "near offsets": distances < distances.min() + STEP * random.uniform(1.5, 5),
        "far offsets": distances > np.quantile(distances, random.uniform(0.85, 0.95)),
        "receivers": _by_station(traces.receivers, some(random.uniform(0.05, 0.2))),
    }


def _streamers(random: np.random.Generator, cables: int, feathers: bool) -> tuple[Positions, Losses]:
    shots, channels = (48, 36) if cables == 1 else (30, 20)
    inline = random.choice([0, 50, 100]) + STEP * np.arange(channels)
    offsets = np.add.outer(50j * (np.arange(cables) - cables // 2), inline).ravel()
    swing = np.radians(6) * feathers * np.sin(np.arange(shots)[:, None] / 9 + random.uniform(0, 6))
    traces = towed(STEP * np.arange(shots) + 150j, offsets * np.exp(1j * swing))
    losses = _common_losses(traces, random)
    channel, cable = np.arange(len(traces)) % channels, np.arange(len(traces)) // channels % cables
    losses |= {"near offsets": channel < random.integers(2, 6), "receivers": channel % 6 == 3}
    return traces, losses | ({"cables": cable % 2 == 1} if cables > 1 else {})


def _fixed_line(random: np.random.Generator) -> tuple[Positions, Losses]:
    traces = fixed(STEP * np.arange(44), STEP * np.arange(44))
    return traces, _common_losses(traces, random)


def _area(random: np.random.Generator, layout: str) -> tuple[Positions, Losses]:
    if layout == "carpet":
        traces = fixed(
            *(np.add.outer(step * np.arange(n), 1j * step * np.arange(n)) for step, n in ((50, 6), (STEP, 11)))
        )
    else:
        counts = ((4, 12), (20, 4)) if layout == "land" else ((12, 12), (5, 5))
        field = FieldSurvey(SyntheticSurvey(*counts, source_spacing=40.0, seed=int(random.integers(99))), layout)
        traces = fixed(field.sources, field.receivers)
    turned = np.angle(traces.offsets**2 * np.exp(1j * random.uniform(0, 6)))
    return traces, _common_losses(traces, random) | {"azimuths": (np.abs(turned) < 0.6) & (traces.distances > 3 * STEP)}


LAYOUTS: dict[str, Callable[[np.random.Generator], tuple[Positions, Losses]]] = {
    "streamer": partial(_streamers, cables=1, feathers=False),
    "carpet": partial(_area, layout="carpet"),
    "fixed line": _fixed_line,
    "streamers": partial(_streamers, cables=7, feathers=False),
    "land": partial(_area, layout="land"),
    "feathered streamer": partial(_streamers, cables=1, feathers=True),
    "nodes": partial(_area, layout="nodes"),
}


def seeded(seed: int) -> tuple[str, Task]:
    """Draw an earth and what its survey lacks. Every third is noisy, and some areas are asked for bins."""
    random, layout = np.random.default_rng([27, seed]), list(LAYOUTS)[seed % len(LAYOUTS)]
    earth = plain_earth(seed, peak_frequency=random.uniform(9, 15), direct_wave=random.random() < 0.5)
    earth = replace(earth, samples=112, noise=random.uniform(0.03, 0.3) * (seed % 3 == 2))
    traces, losses = LAYOUTS[layout](random)
    kinds = random.choice(sorted(losses), random.integers(1, 4), replace=False).tolist()
    lost, truth = np.any([losses[kind] for kind in kinds], axis=0), partial(modelled, earth)
    task = asking_for(truth, earth.time, traces[~lost], traces[lost])
    if layout in ("land", "carpet") and seed % 4 == 0:
        task, kinds = replace(task, options={"bins": (STEP, STEP), "offset_bins": (150, 150)}), [*kinds, "bins"]
    return f"{layout}{', noisy' * bool(earth.noise)}: {', '.join(kinds)}", task
