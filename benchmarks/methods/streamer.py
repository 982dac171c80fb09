"""The Marmousi streamer line, beside the windowed Fourier peers.

`python -m benchmarks.methods.streamer` repeats the search of the peers' settings.
"""

import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import seispipe
from benchmarks.cases import archive
from benchmarks.common import Table, snr
from benchmarks.peers.windowed import mwni, pocs, windowed

REMOVALS = ("jittered", "regular", "gap")
DAMAGES = ("3% of the traces dead, and bursts in 3%", "noise on 5% of the traces", "a reversed shot and a misfire")
# The search sees these shots and samples, which hold the gap and most of the energy.
SEARCHED_SHOTS, SEARCHED_SAMPLES = slice(67, 115), slice(128, 320)
SIZE = (32, 24, 64)
SIZES = [(16, 24, 64), (48, 24, 64), (32, 12, 64), (32, 48, 64), (32, 24, 32), (32, 24, 128)]
SEARCHED = {
    # The window, the band, the rounds, the damping, the blur and the memory.
    mwni: [
        *((size, 0.7, 2, 1e-4, 1, 0.5) for size in (SIZE, *SIZES)),
        (SIZE, 1.0, 2, 1e-4, 1, 0.5),
        *((SIZE, 0.7, rounds, 1e-4, 1, 0.5) for rounds in (1, 3)),
        (SIZE, 0.7, 2, 1e-2, 1, 0.5),
        (SIZE, 0.7, 2, 1e-4, 2, 0.5),
        (SIZE, 0.7, 2, 1e-4, 1, 0.8),
        *(((32, 48, 128), 1.0, 3, 1e-4, blur, memory) for blur, memory in [(1, 0.5), (1, 0.2), (0.6, 0.2)]),
        ((32, 48, 32), 1.0, 3, 1e-4, 1, 0.2),
    ],
    # The window, the band, the rounds, the last threshold and its kind, and the first threshold.
    pocs: [
        *((size, 0.7, 30, 3e-3, "hard") for size in (SIZE, *SIZES)),
        (SIZE, 1.0, 30, 3e-3, "hard"),
        *((SIZE, 0.7, rounds, 3e-3, "hard") for rounds in (1, 100)),
        *((SIZE, 0.7, 30, last, "hard") for last in (2e-2, 5e-4)),
        (SIZE, 0.7, 60, 3e-3, "soft"),
        ((48, 48, 32), 1.0, 100, 1e-3, "hard"),
        *(((16, 48, 32), 1.0, 30, 1e-3, "hard", first) for first in (0.15, 0.05, 0.015)),
    ],
}
# The best of the search. Where two were close, the whole line decided.
BEST = {
    "jittered": {mwni: ((32, 48, 128), 1.0, 3, 1e-4, 0.6, 0.2), pocs: ((48, 48, 32), 1.0, 100, 1e-3, "hard")},
    "regular": {mwni: ((32, 48, 128), 1.0, 3, 1e-4, 1, 0.2), pocs: ((16, 48, 32), 1.0, 30, 1e-3, "hard", 0.05)},
    "gap": {mwni: ((32, 48, 128), 1.0, 3, 1e-4, 0.6, 0.2), pocs: ((32, 48, 64), 0.7, 30, 3e-3, "hard")},
}


@dataclass(frozen=True)
class StreamerCase:
    """`truth` is (shot, channel, time), and `live` marks its shots. `survey` is what seispipe is given, and
    `channels` are the truth's traces in it."""

    truth: np.ndarray
    live: np.ndarray
    survey: xr.Dataset
    channels: tuple[np.ndarray, np.ndarray]

    def by_channel(self, variable: xr.DataArray) -> np.ndarray:
        """A result's variable, laid out like the truth."""
        return variable.squeeze().values[self.channels]

    def score(self, filled: np.ndarray) -> float:
        """The SNR on the removed shots."""
        return snr(self.truth[~self.live], filled[~self.live])


def marmousi_case(removal: str) -> StreamerCase:
    arrays = archive("streamer.npz")
    truth, live = arrays["data"].astype(np.float32), arrays[f"live_{removal}"]
    receivers, station = np.unique(arrays["sources"][:, None] + arrays["offsets"], return_inverse=True)
    channels = np.arange(len(truth))[:, None], station.reshape(truth.shape[:2])
    amplitude = np.zeros((len(truth), len(receivers), truth.shape[-1]), np.float32)
    amplitude[channels] = truth * live[:, None, None]
    coords = {"src_x": arrays["sources"], "rec_x": receivers, "time": arrays["time"]}
    return StreamerCase(truth, live, xr.Dataset({"amplitude": (list(coords), amplitude)}, coords), channels)


def peer_scores(removal: str) -> list[float]:
    case = marmousi_case(removal)
    return [case.score(windowed(method, case.truth, case.live, *best)) for method, best in BEST[removal].items()]


def marmousi_row(removal: str) -> list[object]:
    case = marmousi_case(removal)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = seispipe.reconstruct(case.survey)
    true, estimate = case.score(case.by_channel(result["amplitude"])), result.attrs["estimated_snr"]
    altered = f"{int(result['repaired'].sum()):,} of {int(result['recorded'].sum()):,}"
    return [removal, *peer_scores(removal), true, estimate, f"{estimate - true:+.1f}", altered]


def damaged(shots: np.ndarray, damage: str) -> np.ndarray:
    """Noise is several times as loud as the records' rms."""
    random, shots, rms = np.random.default_rng(0), shots.copy(), shots.std()
    if damage == DAMAGES[0]:
        for shot, channel in np.argwhere(random.random(shots.shape[:2]) < 0.03):
            start = random.integers(shots.shape[2] - 60)
            shots[shot, channel, start : start + 60] += 5 * rms * random.standard_normal(60)
        shots[random.random(shots.shape[:2]) < 0.03] = 0
    elif damage == DAMAGES[1]:
        noisy = random.random(shots.shape[:2]) < 0.05
        shots[noisy] += 3 * rms * random.standard_normal(shots[noisy].shape)
    else:
        shots[len(shots) // 4] *= -1
        shots[len(shots) // 2] = 2 * rms * random.standard_normal(shots.shape[1:])
    return shots


def damage_row(damage: str) -> list[object]:
    case = marmousi_case("jittered")
    truth, records = case.truth[case.live], np.zeros_like(case.truth)
    records[case.live] = damaged(truth, damage)
    case.survey["amplitude"].values[case.channels] = records
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = seispipe.reconstruct(case.survey)
    output, is_clean = case.by_channel(result["amplitude"]), np.all(records == case.truth, axis=2)
    altered = int(np.count_nonzero(case.by_channel(result["repaired"]) & is_clean))
    live = snr(truth, records[case.live]), snr(truth, output[case.live])
    return [damage, *live, case.score(output), result.attrs["estimated_snr"], altered]


def tables() -> Iterator[Table]:
    header = ["shots removed", "windowed MWNI", "windowed POCS", "seispipe", "its estimate", "miss"]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        yield Table("marmousi", [*header, "clean traces altered"], list(pool.map(marmousi_row, REMOVALS)))
        header = ["damage", "live shots before", "after", "new shots", "their estimate", "clean traces altered"]
        yield Table("marmousi-damaged", header, list(pool.map(damage_row, DAMAGES)))


def search(removal: str) -> None:
    case = marmousi_case(removal)
    truth, live = case.truth[SEARCHED_SHOTS, :, SEARCHED_SAMPLES], case.live[SEARCHED_SHOTS]
    with threadpool_limits(1):
        for method, searched in SEARCHED.items():
            for arguments in searched:
                score = snr(truth[~live], windowed(method, truth, live, *arguments)[~live])
                print(f"{method.__name__}, {removal}, {arguments}: {score:.2f} dB", flush=True)


if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        list(pool.map(search, REMOVALS))
