"""Whole runs scored on their reflections, beside the peers, and how far the blind estimate can be from the truth.

`python -m benchmarks.methods.reflections` repeats the search of the peers' settings.
"""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np
import xarray as xr
from scipy import fft
from threadpoolctl import threadpool_limits

import seispipe
from benchmarks.cases import Case, archive, areal_coords, hole_slice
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


def reflection_weights() -> np.ndarray:
    """A mute of the direct wave, and a gain with time, for each sample of the faulted volume."""
    arrays = archive("faulted_volume.npz")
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


def faulted_estimate(share: str, muted: bool) -> list[object]:
    case, weights = volume(MASKS[share], muted), 1 if muted else reflection_weights()
    result, removed = ours(case), ~case.live.values
    true = snr((weights * case.truth)[removed], (weights * result["amplitude"].values)[removed])
    name = "the faulted volume's reflections" if muted else "the faulted volume unmuted, scored on its reflections"
    return [f"{name}, {share}", true, result.attrs["estimated_snr"]]


def streamer_estimate(removal: str) -> list[object]:
    arrays = archive("streamer.npz")
    truth, live = arrays["data"].astype(np.float32), arrays[f"live_{removal}"]
    receivers, station = np.unique(arrays["sources"][:, None] + arrays["offsets"], return_inverse=True)
    channels = np.arange(len(truth))[:, None], station.reshape(truth.shape[:2])
    amplitude = np.zeros((len(truth), len(receivers), truth.shape[-1]), np.float32)
    amplitude[channels] = truth * live[:, None, None]
    coords = {"src_x": arrays["sources"], "rec_x": receivers, "time": arrays["time"]}
    result = reconstruct(xr.Dataset({"amplitude": (list(coords), amplitude)}, coords))
    filled = result["amplitude"].values.reshape(amplitude.shape)[channels]
    return [f"the Marmousi streamer, {removal}", snr(truth[~live], filled[~live]), result.attrs["estimated_snr"]]


def hole_estimate(width: float) -> list[object]:
    case = hole_slice(width)
    result = seispipe.complete_slice(case.data, case.live)
    true = case.score(result)
    return [f"faulted, 9.8 Hz, a {width:g} m hole without shots or receivers", true, result.estimated_snr]


def tables() -> Iterator[Table]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        header = ["shots", "seispipe without reciprocity", "baseline", "Fourier POCS", "the corrected listing"]
        yield Table("reflections", header, list(pool.map(reflections_row, MASKS)))
        runs = [partial(faulted_estimate, share, muted) for muted, share in product((True, False), MASKS)]
        runs += [partial(streamer_estimate, removal) for removal in ("jittered", "regular", "gap")]
        rows = [future.result() for future in list(map(pool.submit, [*runs, partial(hole_estimate, 600)]))]
    table = Table("estimate", ["defaults on", "true SNR", "blind estimate", "miss"])
    for name, true, estimate in rows:
        table.add(name, true, estimate, f"{estimate - true:+.1f}")
    yield table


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
