"""The 4D experiments of Baraldi, Kumar and Aravkin (Tables VI to X), on the 9.8 Hz faulted slice."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.cases import Case, faulted_slice
from benchmarks.common import Table, snr
from seispipe import complete_slice
from seispipe.solvers.projections import measure

PLAIN = {"rank": 30, "smoothing": 0, "reciprocity": False, "balancing": 0, "blend": 0, "weighting": 1}
# The paper's SNR for denoising, interpolation and both.
PRINTED = {
    ("spglr", "l2"): (11.7, 16.4, -3.3),
    ("bcd", "l2"): (11.7, 16.1, 0.9),
    ("bcd", "l1"): (11.8, 16.1, 0.9),
    ("bcd", "linf"): (11.7, 16.1, 0.9),
    ("bcd", "l0"): (18.0, 16.0, 16.1),
}
LIVE_PERCENT = (50, 40, 30, 20, 10)
TABLE_IX = [(17.7, 17.7), (17.5, 17.5), (17.2, 17.2), (16.1, 16.0), (9.2, 9.3)]
TABLE_X = [17.7, 1.2, -1.0, -4.6, -9.6]


def tables() -> Iterator[Table]:
    yield misfits()
    yield from outliers()


def with_live(percent: int) -> Case:
    case = faulted_slice(1, "live_50")
    order = np.random.default_rng(0).permutation(case.live.size).reshape(case.live.shape)
    return replace(case, live=case.live.copy(data=order < order.size * percent / 100)).plus(np.zeros(1))


def noise_for(case: Case, count: int, size: float) -> np.ndarray:
    """`count` outliers in each live shot, complex Gaussian at `size` times the shot's peak."""
    rng, shots = np.random.default_rng(1), case.truth.reshape(case.live.size, -1)
    hit = rng.permuted(np.broadcast_to(np.arange(shots.shape[1]) < count, shots.shape), axis=1)
    values = (rng.normal(size=shots.shape) + 1j * rng.normal(size=shots.shape)) / np.sqrt(2)
    noise = size * np.abs(shots).max(axis=1, keepdims=True) * values * hit * case.live.values.reshape(-1, 1)
    return noise.reshape(case.truth.shape)


def score(case: Case, noise: np.ndarray, **settings: object) -> float:
    """Of the model `L Rᴴ` over the whole slice, as in the paper."""
    noisy = case.plus(noise)
    return snr(case.truth, complete_slice(noisy.data, noisy.live, output="model", **settings).data.values)


def plain(case: Case, noise: np.ndarray, misfit: str = "l0", solver: str = "bcd") -> float:
    """The paper's setting: no priors, the true σ, and a fixed count of iterations."""
    fixed = {"sweeps": 150} if solver == "spglr" else {"sweeps": 15, "damping": 1e-3}
    return score(case, noise, misfit=misfit, solver=solver, sigma=measure(noise, misfit), **PLAIN, **fixed)


def with_priors(case: Case, noise: np.ndarray) -> float:
    return score(case, noise)


def misfits() -> Table:
    full, half = with_live(100), with_live(50)
    experiments = [(full, noise_for(full, 2, 1)), (half, noise_for(half, 0, 1)), (half, noise_for(half, 2, 1))]
    table = Table("misfits-4d", ["solver", "misfit", "denoising", "paper", "interpolation", "paper", "both", "paper"])
    for (solver, misfit), printed in PRINTED.items():
        ours = [plain(*experiment, misfit, solver) for experiment in experiments]
        table.add(f"`{solver}`", misfit, *(cell for pair in zip(ours, printed, strict=True) for cell in pair))
    table.add("defaults", "l0", *(cell for each in experiments for cell in (with_priors(*each), "")))
    return table


def outliers() -> Iterator[Table]:
    louder = Table("louder-outliers", ["live, %", "size", "clean", "paper", "priors off", "paper", "priors on"])
    more = Table("more-outliers", ["live, %", "outliers, %", "priors off", "paper", "priors on"])
    for step, percent in enumerate(LIVE_PERCENT):
        case, size, count = with_live(percent), 0.1 * 3**step, 1 + round(5.5 * step)
        loud, many = noise_for(case, 2, size), noise_for(case, count, 0.1)
        clean, noisy = TABLE_IX[step]
        louder.add(percent, size, plain(case, 0 * loud), clean, plain(case, loud), noisy, with_priors(case, loud))
        share = f"{100 * count / case.truth[0, 0].size:.2f}"
        more.add(percent, share, plain(case, many), TABLE_X[step], with_priors(case, many))
    yield from (louder, more)
