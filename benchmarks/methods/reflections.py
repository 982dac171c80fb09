"""Whole runs scored on their reflections, beside the peers, and their blind estimates.

`python -m benchmarks.methods.reflections` repeats the search of the peers' settings.
"""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
import xarray as xr
from scipy import fft
from threadpoolctl import threadpool_limits

import seispipe
from benchmarks.cases import Case, archive, areal_coords
from benchmarks.common import Table, snr
from benchmarks.methods.accuracy import baseline_shots
from benchmarks.peers.fourier import pocs
from benchmarks.peers.listing import complete_densely

MASKS = {"50% live": "live_50", "25% live": "live_25"}
WATER_VELOCITY, MUTE_DELAY, MUTE_TAPER = 1500, 0.22, 0.12
# The peers skip the frequencies that together hold less than this share of the records' energy.
SKIPPED_ENERGY = 1e-4
PADDING = (2, 4 / 3)
SEARCHED = {
    pocs: [
        *((padding, 1e-3, 25) for padding in [(4 / 3, 4 / 3), PADDING, (3, 4 / 3)]),
        *((PADDING, last, 25) for last in (3e-2, 1e-2, 1e-4)),
        *((PADDING, 1e-3, rounds) for rounds in (12, 50)),
        (PADDING, 1e-2, 100, "soft"),
    ],
    complete_densely: [
        *product((5, 10, 20, 40), (1e-4, 1e-3, 1e-2), [0.3]),
        *product([40], (1e-5, 3e-2, 1e-1), [0.3]),
        *product([80], (1e-4, 1e-2), [0.3]),
    ],
}
BEST = {
    "live_50": {pocs: ((3, 4 / 3), 1e-3, 25), complete_densely: (80, 1e-4, 0.3)},
    "live_25": {pocs: (PADDING, 1e-2, 100, "soft"), complete_densely: (40, 1e-2, 0.3)},
}


def reflection_weights(name: str = "faulted_volume.npz") -> np.ndarray:
    """A mute of the direct wave, and a gain with time, for each sample of a volume."""
    arrays = archive(name)
    along = arrays["rec"] - arrays["src"][:, None]
    offset, time = np.hypot(along[:, None, :, None], along[None, :, None, :])[..., None], arrays["time"]
    past_the_mute = np.clip((time - offset / WATER_VELOCITY - MUTE_DELAY) / MUTE_TAPER, 0, 1)
    return (time * np.sin(np.pi / 2 * past_the_mute) ** 2).astype(np.float32)


def volume(mask: str, muted: bool) -> Case:
    arrays = archive("faulted_volume.npz")
    truth = arrays["data"].astype(np.float32) * (reflection_weights() if muted else 1)
    return Case.of(truth, arrays[mask], areal_coords(arrays) | {"time": arrays["time"]})


def reconstruct(survey: xr.Dataset, **settings) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return seispipe.reconstruct(survey, **settings)


def ours(case: Case, **settings) -> xr.Dataset:
    return reconstruct(xr.Dataset({"amplitude": case.data, "live": case.live}), **settings)


def slice_by_slice(method: Callable[..., np.ndarray], case: Case, arguments: tuple) -> np.ndarray:
    spectrum, live = fft.rfft(case.data.values), case.live.values
    energy = (np.abs(spectrum) ** 2).sum(axis=(0, 1, 2, 3))
    weakest_first = np.argsort(energy)
    for index in weakest_first[np.cumsum(energy[weakest_first]) > SKIPPED_ENERGY * energy.sum()]:
        spectrum[..., index] = method(np.ascontiguousarray(spectrum[..., index]), live, *arguments)
    return fft.irfft(spectrum, case.truth.shape[-1])


def reflections_row(share: str) -> list[object]:
    case = volume(MASKS[share], muted=True)
    removed = ~case.live.values
    peers = [slice_by_slice(method, case, arguments) for method, arguments in BEST[MASKS[share]].items()]
    return [
        share,
        case.score(ours(case, reciprocity=False)["amplitude"]),
        snr(case.truth[removed], baseline_shots(case)),
        *(snr(case.truth[removed], filled[removed]) for filled in peers),
    ]


def faulted_row(share: str, muted: bool) -> list[object]:
    case, weights = volume(MASKS[share], muted), 1 if muted else reflection_weights()
    result, removed = ours(case), ~case.live.values
    made, estimate = result["amplitude"], result.attrs["estimated_snr"]
    on_reflections, true = snr((weights * case.truth)[removed], (weights * made.values)[removed]), case.score(made)
    name = f"{'the reflections alone' if muted else 'the whole records'}, {share}"
    return [name, on_reflections, true, estimate, f"{estimate - true:+.1f}", int(result["repaired"].sum())]


def tables() -> Iterator[Table]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        header = ["given", "SNR of the reflections", "SNR of all", "its estimate", "miss", "clean traces altered"]
        muted, shares = zip(*product((True, False), MASKS), strict=True)
        yield Table("faulted", header, list(pool.map(faulted_row, shares, muted)))
        header = ["shots", "seispipe without reciprocity", "baseline", "Fourier POCS", "the corrected listing"]
        yield Table("reflections", header, list(pool.map(reflections_row, MASKS)))


def search(share: str) -> None:
    case = volume(MASKS[share], muted=True)
    with threadpool_limits(1):
        for method, searched in SEARCHED.items():
            for arguments in searched:
                filled = case.data.copy(data=slice_by_slice(method, case, arguments))
                print(f"{method.__name__}, {share}, {arguments}: {case.score(filled):.2f} dB", flush=True)


if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        list(pool.map(search, MASKS))
