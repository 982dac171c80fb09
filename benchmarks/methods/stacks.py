"""A field stack: its holes filled, and random noise taken out of it. The peers are searched against the truth."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

import seispipe
from benchmarks import noises
from benchmarks.cases import archive
from benchmarks.common import Table, snr, timed
from benchmarks.peers.denoisers import fkk_wiener
from benchmarks.peers.hankel import quiet_pydrr

NOISE_SEEDS = 1, 2, 3
# The corners of each noise's spectrum, in Hz.
NOISES = {"white noise": [-1, 0, 125, 126], "noise of 3 to 45 Hz": [1, 3, 45, 55]}
FKK_SEARCH = list(product([(10, 24, 64), (10, 48, 32), (10, 48, 64)], (2.5, 3.5, 5)))
# Windows in samples and crosslines, then the rank and the damping.
PYDRR_SEARCH = [(*window, *cut) for window in ((32, 20), (32, 34)) for cut in ((1, 4), (2, 2), (3, 2), (4, 2))]
PYDRR_FILL_SEARCH = [(50, 20, 3, 3), (50, 20, 6, 3)]


def as_stack(cube: np.ndarray, time: np.ndarray) -> xr.Dataset:
    return xr.Dataset({"amplitude": (("inline", "crossline", "time"), cube)}, {"time": time})


def ours(job: Callable, cube: np.ndarray, time: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return job(as_stack(cube, time))["amplitude"].values


def by_pydrr(
    cube: np.ndarray, samples: int, crosslines: int, rank: int, damping: int, live: np.ndarray | None = None
) -> np.ndarray:
    shared = {"flow": 0, "fhigh": 125, "dt": 0.004, "N": rank, "K": damping}
    windows = {"n1win": samples, "n2win": crosslines, "n3win": len(cube)}
    with quiet_pydrr() as pydrr:
        if live is None:
            return pydrr.drr3d_win(cube.T, **shared, **windows).T
        return pydrr.drr3drecon_win(
            cube.T, np.broadcast_to(live.T, cube.T.shape) * 1.0, **shared, Niter=10, mode=0, **windows
        ).T


def best_of(work: Callable[..., np.ndarray], search: Iterable[tuple], score: Callable[[np.ndarray], float]) -> tuple:
    return max(search, key=lambda settings: score(work(*settings)))


def filled_rows(truth: np.ndarray, live: np.ndarray, time: np.ndarray) -> Iterator[tuple]:
    def in_holes(cube: np.ndarray) -> float:
        return snr(truth[~live], cube[~live])

    holed = truth * live[..., None]
    rank_reduction = partial(by_pydrr, holed, live=live)
    chosen = best_of(rank_reduction, PYDRR_FILL_SEARCH, in_holes)
    methods = {"seispipe": partial(ours, seispipe.reconstruct, holed, time), "pydrr": partial(rank_reduction, *chosen)}
    for name, work in methods.items():
        filled, seconds = timed(work)
        yield name, in_holes(filled), seconds


def denoised_rows(truth: np.ndarray, corners: list[float], time: np.ndarray) -> Iterator[tuple]:
    randoms = map(np.random.default_rng, NOISE_SEEDS)
    noisy = [
        truth + truth.std() * noises.band_limited(truth.shape, time[1] - time[0], corners, each) for each in randoms
    ]
    methods = {"seispipe": lambda cube: ours(seispipe.denoise, cube, time)}
    for name, peer, search in (("f-k-k Wiener filter", fkk_wiener, FKK_SEARCH), ("pydrr", by_pydrr, PYDRR_SEARCH)):
        chosen = best_of(partial(peer, noisy[0]), search, partial(snr, truth))
        methods[name] = lambda cube, peer=peer, chosen=chosen: peer(cube, *chosen)
    for name, work in methods.items():
        results, seconds = zip(*(timed(partial(work, cube)) for cube in noisy), strict=True)
        yield name, np.median([snr(truth, result) for result in results]), np.median(seconds)


def tables() -> Iterator[Table]:
    arrays, table = archive("field/stack.npz"), Table("stacks", ["job", "method", "SNR", "time"])
    truth, live, time = arrays["data"], arrays["live"], arrays["time"]
    jobs = {f"fill the {np.mean(~live):.0%} of its traces that are hidden": filled_rows(truth, live, time)}
    jobs |= {f"remove {noise}, as strong as the stack": denoised_rows(truth, NOISES[noise], time) for noise in NOISES}
    for job, rows in jobs.items():
        for at, (method, score, seconds) in enumerate(rows):
            table.add("" if at else job, method, f"{score:.2f}", f"{seconds:.1f} s")
    yield table
