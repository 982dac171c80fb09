"""The speed of Algorithm 4: against its dense listing, and against this machine's GEMM at the papers' size."""

import multiprocessing
import resource
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

import seispipe
from benchmarks.cases import faulted_slice
from benchmarks.common import Table, snr, timed
from benchmarks.peers.listing import complete_densely
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.methods.slices.choice import Choice
from seispipe.methods.slices.solution import Slice
from seispipe.methods.slices.solve import prepare, solve
from seispipe.settings import parse_settings

GEMM_SIZE, PAPER_RANK = 2000, 75
PAPER_SETTINGS = {"rank": PAPER_RANK, "sweeps": 8, "damping": 1e-4, "smoothing": 20}
PLAIN = {"rank": 40, "sweeps": 8, "damping": 1e-3, "smoothing": 0}


def paper_slice(sources: int = 101, receivers: int = 201, live_share: float = 0.2) -> Slice:
    """A slice of the papers' size, made shot by shot: spreading waves with a slowly varying phase, and noise."""
    axis = Axis.fixed(100.0 * np.arange(sources), 50.0 * np.arange(receivers))
    live = np.random.default_rng(0).random((sources, sources)) < live_share
    return Slice(Geometry(axis, axis), live, partial(_paper_shots, axis, live))


def _paper_shots(axis: Axis, live: np.ndarray, lines: range) -> np.ndarray:
    shots = [(sx, sy) for sx, sy in np.argwhere(live).tolist() if sx in lines]
    values = np.empty((len(shots), axis.width, axis.width), np.complex64)
    offsets = axis.offsets.astype(np.float32)
    for shot, (sx, sy) in zip(values, shots, strict=True):
        path = np.sqrt(offsets[sx, :, None] ** 2 + offsets[sy] ** 2 + np.float32(800 + 2 * sx + sy) ** 2)
        shot.real, shot.imag = np.cos(path / 40) * 1e3 / path, np.sin(path / 40) * 1e3 / path
        shot.real += np.random.default_rng([sx, sy]).random(path.shape, np.float32) * 0.01
    return values


def beside_gemm(work: Callable[[], object], flops: float, repeats: int) -> tuple[float, float, float]:
    """The flops a second of `work` and of a large complex64 product, and their ratio. They take turns, so that a slow
    spell hits both."""
    matrix = np.ones((GEMM_SIZE, GEMM_SIZE), np.complex64)
    turns = [(flops / timed(work, repeats)[1], 8 * GEMM_SIZE**3 / timed(lambda: matrix @ matrix)[1]) for _ in range(9)]
    rate, limit = np.transpose(turns)
    return float(np.median(rate)), float(np.median(limit)), float(np.median(rate / limit))


def against_the_listing() -> Table:
    table = Table("listing", ["9.8 Hz, 50% live, rank 40, no priors", "SNR, dB", "seconds", "times faster"])
    case = faulted_slice(1, "live_50")
    truth, live = case.truth, case.live.values
    dense, slow = timed(lambda: complete_densely(truth, live), repeats=3)
    result, quick = timed(lambda: seispipe.complete_slice(case.data, case.live, **PLAIN), repeats=25)
    table.add("the corrected listing, 150 rounds", snr(truth[~live], dense[~live]), f"{slow:.2f}", "")
    table.add("`complete_slice`, 8 sweeps", case.score(result), f"{quick:.2f}", slow / quick)

    noisy, generator = truth.copy(), np.random.default_rng(0)
    for shot in map(tuple, np.argwhere(live)):
        at = generator.choice(truth[shot].size, 10, replace=False)
        noisy[shot].ravel()[at] += 3 * np.abs(truth[shot]).max() * np.exp(2j * np.pi * generator.random(10))
    for misfit, sigma in (("l0", 10 * int(live.sum())), ("l2", float(np.linalg.norm(noisy - truth)))):
        result = seispipe.complete_slice(case.data.copy(data=noisy), case.live, misfit=misfit, sigma=sigma, **PLAIN)
        table.add(f"with 10 loud outliers a shot, `misfit={misfit}`, true `sigma`", case.score(result), "", "")
    return table


def _peak_of_a_whole_solve(priors: dict) -> tuple[float, float]:
    slice_ = paper_slice()
    solve(slice_, parse_settings({"rank": PAPER_RANK, "sweeps": 2, "damping": 1e-4} | priors))
    records = 8 * slice_.live.sum() * np.prod(slice_.geometry.shot_shape)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, records / 1e9


def at_the_papers_size() -> Table:
    table = Table("paper-size", ["101² shots, 201² receivers, 20% live, rank 75", "measured", "ratio"])
    for name, priors in (
        ("no priors", {"smoothing": 0}),
        ("smoothing and reciprocity", {"smoothing": 20, "reciprocity": True}),
    ):
        # A fresh process, so that the peak is the solve's alone.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            peak, size = pool.submit(_peak_of_a_whole_solve, priors).result()
        table.add(f"peak memory, {name}", f"{peak:.2f} GB", f"2 × {size:.2f} GB of records + {peak - 2 * size:.2f}")
    rate, limit, share = _rate_of_the_products()
    table.add("a sweep's data products", f"{rate / 1e9:.0f} Gflop/s", f"{share:.0%} of GEMM's {limit / 1e9:.0f}")
    seconds = _seconds_of_whole_solves()
    for name, taken in seconds.items():
        table.add(f"a whole solve with {name}", f"{taken:.1f} s", f"{taken / seconds['ℓ2']:.2f} of ℓ2")
    return table


def _rate_of_the_products() -> tuple[float, float, float]:
    problem = prepare(paper_slice(), parse_settings({}))
    observed, factors = problem.layout.observed(), problem.fit(Choice(PAPER_RANK, 1e-4, 20.0), sweeps=1).factors

    def products() -> None:
        observed.sampling.product("left", observed.values, factors.right)
        observed.sampling.product("right", observed.values, factors.left)
        observed.sampling.sample(factors, problem.w)

    return beside_gemm(products, 3 * 8 * observed.values.size * PAPER_RANK, repeats=1)


def _seconds_of_whole_solves() -> dict[str, float]:
    """All that a run does for a slice once it is read. The misfits take turns, so that a slow spell hits each."""
    made = paper_slice()
    shots = made.read(range(len(made.live)))
    slice_ = replace(made, read=lambda lines: shots.copy())
    misfits = {
        "ℓ2": {"misfit": "l2", "sigma": 0.01 * float(np.linalg.norm(shots))},
        "ℓ0, 1% of the entries": {"sigma": shots.size // 100},
        "ℓ0, `sigma: auto`": {},
    }
    solves = [partial(solve, slice_, parse_settings(PAPER_SETTINGS | misfit)) for misfit in misfits.values()]
    rounds = [[timed(each)[1] for each in solves] for _ in range(3)]
    return dict(zip(misfits, np.median(rounds, axis=0).tolist(), strict=True))


def tables() -> Iterator[Table]:
    yield against_the_listing()
    yield at_the_papers_size()
