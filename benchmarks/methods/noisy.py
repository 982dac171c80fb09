"""Whole runs on noisy and faulty records, beside the usual denoisers and a Wiener filter that has the velocities."""

import warnings
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

import seispipe
from benchmarks import noises
from benchmarks.cases import archive
from benchmarks.common import Table, snr, timed
from benchmarks.peers import denoisers
from benchmarks.peers.learnt import spectral_wiener
from benchmarks.scorecard.case import as_table
from seispipe.geometry.table.positions import Positions
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.moveout.resampling import Moveout
from seispipe.methods.transforms.nmo import END_ZEROS, Nmo
from seispipe.methods.transforms.slicing import Slicing
from seispipe.synthetic.earth import SURFACE_VELOCITY, VELOCITY_GRADIENT
from seispipe.synthetic.survey import SyntheticSurvey

SEARCHES = {
    "f-x prediction": (denoisers.fx_prediction, [(24, 24, 32), (32, 32, 64)], [2, 3], [0.01, 0.1, 1]),
    "damped rank reduction": (denoisers.damped_rank_reduction, [(12, 12, 32), (16, 16, 32)], [4, 8], [1.5, 3]),
    "f-k-k Wiener": (denoisers.fkk_wiener, [(32, 24, 64), (48, 32, 64), (32, 32, 32)], [2.5, 3.5, 5]),
}
# The search is made on these shots, and its best settings then take the whole line.
SEARCHED_SHOTS = slice(64, 96)
LATE_SECONDS = 2.2


def all_pairs(sources: np.ndarray, receivers: np.ndarray) -> Positions:
    return Positions(*(each.ravel() for each in np.broadcast_arrays(sources[:, None], receivers)))


def streamer() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    arrays = archive("streamer.npz")
    sources = arrays["sources"].astype(complex)
    positions = all_pairs(sources, sources[:, None] + arrays["offsets"])
    return positions.columns, arrays["data"].astype(np.float32), arrays["time"]


def run(job: Callable, positions: np.ndarray, records: np.ndarray, time: np.ndarray, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return job(as_table(positions, records.reshape(len(positions), -1), time), **options)


def denoised_lines() -> Table:
    table = Table("denoised-line", ["random noise", *SEARCHES, "seispipe", f"amplitude kept after {LATE_SECONDS} s"])
    positions, clean, time = streamer()
    for decibels in (0, 10):
        noisy, cells = clean + noises.under(noises.random_noise(clean, time[1], seed=7), clean, decibels), []
        for peer, *choices in SEARCHES.values():
            scores = {
                each: snr(clean[SEARCHED_SHOTS], peer(noisy[SEARCHED_SHOTS], *each)) for each in product(*choices)
            }
            cells.append(timed(lambda: peer(noisy, *max(scores, key=scores.get))))  # noqa: B023
        made, seconds = timed(lambda: run(seispipe.denoise, positions, noisy, time))  # noqa: B023
        cells.append((made["amplitude"].values.reshape(clean.shape), seconds))
        kept, late = (each[..., time > LATE_SECONDS] for each in (cells[-1][0], clean))
        scored = [f"{snr(clean, made):.1f} in {seconds:.0f} s" for made, seconds in cells]
        table.add(f"{decibels} dB", *scored, f"{np.sum(kept * late) / np.sum(late**2):.2f}")
    return table


def faults() -> Table:
    positions, clean, time = streamer()
    spoilt, struck = noises.with_faults(clean, time[1], seed=7)
    made = run(seispipe.reconstruct, positions, spoilt, time)["amplitude"].values.reshape(clean.shape)
    sound, table = ~np.any(list(struck.values()), axis=0), Table("faults", ["", *struck, "sound traces altered"])
    for name, records in (("before", spoilt), ("after", made)):
        scores = [min(snr(clean[mask], records[mask]), 99.9) for mask in struck.values()]
        table.add(name, *scores, f"{np.sum((records != clean)[sound].any(axis=1))} of {sound.sum():,}")
    return table


def noisy_land() -> Table:
    """Seeded reflectors and diffractors, at the positions of the land survey."""
    arrays = archive("land.npz")
    corner = np.minimum(arrays["sources"].min(axis=0), arrays["receivers"].min(axis=0))
    points = {name: (arrays[name] - corner) @ [1, 1j] for name in ("sources", "receivers", "skipped", "infill")}
    receivers = points.pop("receivers")
    earth = SyntheticSurvey(
        (40, 40), (2, 2), 256, 0.006, reflectors=14, diffractors=30, direct_wave=False, peak_frequency=20, seed=7
    )
    truths = {
        name: np.array([earth.traces(at, receivers) for at in each]) * earth.time for name, each in points.items()
    }
    known, targets = (
        all_pairs(points["sources"], receivers),
        all_pairs(np.concatenate(list(points.values())), receivers),
    )
    clean, edges = truths["sources"], np.cumsum([len(each) * len(receivers) for each in points.values()])[:-1]
    # The earth's velocity is linear in depth, which is nearly linear in time.
    moveout = Moveout(1 / SURFACE_VELOCITY, 1.15 * VELOCITY_GRADIENT / 2)
    axis = SliceAxis(samples=earth.samples, dt=earth.dt, padding=2 * END_ZEROS, bins=(0, 88))
    slicing = Slicing(axis, (Nmo(moveout),)).in_windows(16)

    def scores(made: np.ndarray) -> list[float]:
        return [
            snr(truth.ravel(), part.ravel()) for truth, part in zip(truths.values(), np.split(made, edges), strict=True)
        ]

    table = Table(
        "noisy-land", ["random noise, ground roll", "Wiener filter", "seispipe", "its estimate for the new shots"]
    )
    for random_level, roll_level in ((5, 10), (-3, 0)):
        noisy = clean + noises.under(noises.random_noise(clean, earth.dt, seed=7, unevenness=0.3), clean, random_level)
        noisy += noises.under(noises.ground_roll(points["sources"], receivers, earth.time, seed=7), clean, roll_level)
        spectra = slicing.spectra(noisy.reshape(len(known), -1).astype(np.float32), known)
        searched = (spectral_wiener(known, spectra, targets, *each) for each in ((440, 10), (600, 10)))
        peer = max((scores(slicing.traces(each, targets)) for each in searched), key=sum)
        made = run(seispipe.reconstruct, known.columns, noisy, earth.time, targets=targets.columns, output="denoised")
        cells = [", ".join(f"{score:.1f}" for score in each) for each in (peer, scores(made["amplitude"].values))]
        table.add(f"{random_level} dB, {roll_level} dB", *cells, made.attrs["estimated_snr_of_signal"])
    return table


def tables() -> Iterator[Table]:
    yield faults()
    yield denoised_lines()
    yield noisy_land()
