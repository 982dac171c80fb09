"""Regularisation into offset tiles, on seeded earths whose amplitudes are known by formula."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import seispipe
from benchmarks.common import Table, snr
from benchmarks.methods.noisy import all_pairs, run
from benchmarks.peers.learnt import spectral_wiener
from seispipe.formats.store.labels import SPATIAL_DIMS
from seispipe.geometry.table.positions import Positions
from seispipe.methods.project.known import VelocityPicks
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.moveout.picks import picked_moveout
from seispipe.methods.transforms.nmo import END_ZEROS, Nmo
from seispipe.methods.transforms.slicing import Slicing

SEEDS, BIN, WIDTH, TIME = (1, 2, 3), 25.0, 1000.0, 0.008 * np.arange(150)
# The zero-offset time and the RMS velocity of a cap rock, of the reservoir, and of a faulted floor.
CAP, RESERVOIR, FLOOR = (0.38, 2050.0), (0.62, 2400.0), (0.88, 2750.0)
SPOT_RADIUS = 90.0
# Random noise lies this many dB under the noisy survey's signal.
NOISE_LEVEL = 5


@dataclass(frozen=True)
class Earth:
    """The reservoir's amplitude falls with the angle, depends on the azimuth, and has a bright spot."""

    seed: int

    @cached_property
    def _drawn(self) -> tuple[float, complex, complex]:
        """The fractures' azimuth, the bright spot's centre, and the normal of the fault."""
        random = np.random.default_rng(self.seed)
        spot = random.uniform(0.4, 0.6, 2) @ [WIDTH, 1j * WIDTH]
        return random.uniform(0, np.pi), spot, np.exp(2j * np.pi * random.random())

    def layout(self) -> Positions:
        """Lines lie 250 m apart and stations 50 m, off their pegs. One shot in seven is lost."""
        random, lines, pegs = np.random.default_rng([self.seed, 1]), 250.0 * np.arange(5), 50.0 * np.arange(21)
        sources, receivers = np.add.outer(lines[:4] + 125, 1j * (pegs[:20] + 25)), np.add.outer(1j * lines, pegs)
        sources, receivers = (
            each.ravel() + random.normal(0, 5, (each.size, 2)) @ [1, 1j] for each in (sources, receivers)
        )
        return all_pairs(sources[random.random(len(sources)) > 1 / 7], receivers)

    def traces(self, at: Positions) -> np.ndarray:
        azimuth, spot, normal = self._drawn
        sines, across = _squared_sines(at), ((at.midpoints - spot) / normal).real
        reservoir = 1 + np.exp(-(np.abs((at.midpoints - spot) / SPOT_RADIUS) ** 2))
        reservoir += sines * (-1.2 + 0.7 * np.cos(2 * (np.angle(at.offsets) - azimuth)))
        floor = FLOOR[0] + 1e-4 * ((at.midpoints - spot) / normal).imag + 0.02 * (across > 130)
        events = (-0.6 * np.ones(len(at)), *CAP), (reservoir, *RESERVOIR), (np.full(len(at), 0.8), floor, FLOOR[1])
        return sum(size[:, None] * _wavelets(at, *event) for size, *event in events).astype(np.float32)

    def scores(self, traces: np.ndarray, at: Positions) -> list[float]:
        """Return the SNR, and the errors of the gradient, anisotropy and bright spot in % and of the azimuth in °."""
        (gradient, anisotropy, spot), true = self._attributes(traces, at), self._attributes(self.traces(at), at)
        errors = [
            100 * abs(abs(ours / right) - 1) for ours, right in zip((gradient, anisotropy, spot), true, strict=True)
        ]
        return [snr(self.traces(at), traces), *errors, abs(np.degrees(np.angle(anisotropy / true[1]))) / 2]

    def _attributes(self, traces: np.ndarray, at: Positions) -> tuple[float, complex, float]:
        wavelets, apart = _wavelets(at, *RESERVOIR), np.abs(at.midpoints - self._drawn[1])
        sizes, sines = np.vecdot(traces, wavelets) / np.vecdot(wavelets, wavelets), _squared_sines(at)
        turns, outside = sines * np.exp(2j * np.angle(at.offsets)), apart > 2.5 * SPOT_RADIUS
        terms = np.column_stack([np.ones(len(at)), sines, turns.real, turns.imag])
        fitted = np.linalg.lstsq(terms[outside], sizes[outside])[0]
        return fitted[1], complex(*fitted[2:]), sizes[apart < SPOT_RADIUS / 3].mean()


def _squared_sines(at: Positions) -> np.ndarray:
    return 1 / (1 + (np.prod(RESERVOIR) / at.distances) ** 2)


def _wavelets(at: Positions, zero_offset_time: float | np.ndarray, velocity: float) -> np.ndarray:
    phases = (np.pi * 16 * (TIME - np.hypot(zero_offset_time, at.distances / velocity)[:, None])) ** 2
    return (1 - 2 * phases) * np.exp(-phases)


def stack(traces: np.ndarray, at: Positions, centres: np.ndarray) -> np.ndarray:
    """Return the mean of each bin's corrected traces, without what is stretched by over half. An empty bin is zero."""
    arrivals = np.hypot(TIME, at.distances[:, None] / np.interp(TIME, *np.transpose([CAP, RESERVOIR, FLOOR])))
    fine = 8 * np.fft.irfft(np.fft.rfft(traces), 8 * len(TIME))
    is_live = (arrivals < 1.5 * TIME) & (arrivals < TIME[-1])
    flat = np.take_along_axis(fine, np.rint(8 * arrivals * is_live / TIME[1]).astype(int), axis=1)
    members = np.abs(at.midpoints - centres[:, None])
    members = (members == members.min(axis=0)) & (members < BIN)
    return members @ (flat * is_live) / np.maximum(members @ (1.0 * is_live), 1)


def regularised(earth: Earth, records: np.ndarray, **options) -> tuple[np.ndarray, Positions]:
    made = run(seispipe.reconstruct, earth.layout().columns, records, TIME, bins=BIN, **options)
    return made["amplitude"].values, Positions.of(np.column_stack([made[name] for name in SPATIAL_DIMS]))


def wiener(known: Positions, records: np.ndarray, at: Positions) -> Iterator[np.ndarray]:
    picks = VelocityPicks(np.zeros(1, complex), [np.transpose([CAP, RESERVOIR, FLOOR])])
    axis = SliceAxis(samples=len(TIME), dt=TIME[1], padding=2 * END_ZEROS, bins=(0, 58))
    slicing = Slicing(axis, (Nmo(*picked_moveout(picks, 0, TIME[-1])),)).in_windows(16)
    for width in (440, 600):
        yield slicing.traces(spectral_wiener(known, slicing.spectra(records, known), at, width, 10), at)


def tables() -> Iterator[Table]:
    names = "a Wiener filter, with the velocities", "seispipe, with them", "seispipe", "seispipe, on noisy records"
    scores: dict[str, list[list[float]]] = {name: [] for name in names}
    with TemporaryDirectory() as folder:
        picks = Path(folder, "velocities.csv")
        picks.write_text("\n".join(["time,velocity", *(f"{t0},{speed}" for t0, speed in (CAP, RESERVOIR, FLOOR))]))
        for earth in map(Earth, SEEDS):
            clean, known = earth.traces(earth.layout()), earth.layout()
            noise = np.random.default_rng(earth.seed).standard_normal(clean.shape, np.float32)
            noisy = clean + clean.std() * 10 ** (-NOISE_LEVEL / 20) * noise
            (given, at), own = regularised(earth, clean, velocity=picks), regularised(earth, clean)[0]
            truth, centres = earth.traces(at), np.unique(at.midpoints.round(3))
            peer = max(wiener(known, clean, at), key=lambda made: snr(truth, made))
            true_stack, results = stack(truth, at, centres), (peer, given, own, regularised(earth, noisy)[0])
            for name, records, made in zip(names, (clean, clean, clean, noisy), results, strict=True):
                before, after = stack(records, known, centres), stack(made, at, centres)
                both = (before != 0) & (true_stack != 0)
                stacks = [snr(true_stack[both], each[both]) for each in (before, after)]
                scores[name].append([*earth.scores(made, at), *stacks])
    header = [
        "SNR",
        "gradient, %",
        "anisotropy, %",
        "bright spot, %",
        "azimuth, °",
        "the input's stack",
        "the output's",
    ]
    table = Table("bins", ["", *header])
    for name, rows in scores.items():
        worst = np.where([True, False, False, False, False, True, True], np.min(rows, axis=0), np.max(rows, axis=0))
        table.add(
            name, *(f"{usual:.1f} ({each:.1f})" for usual, each in zip(np.median(rows, axis=0), worst, strict=True))
        )
    yield table
