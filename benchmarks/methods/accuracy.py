"""The accuracy of the defaults, beside the baseline's and with each prior switched off."""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import segyio
import xarray as xr
from scipy.spatial import KDTree

import seispipe
from benchmarks.cases import (
    Case,
    archive,
    areal_coords,
    faulted_slice,
    hole_slice,
    node_slice,
    suez_slice,
    synthetic_slice,
)
from benchmarks.common import Table, data_file, snr
from benchmarks.peers.baseline import predict
from seispipe.formats.opening import read_result
from seispipe.geometry.baseline import Baseline
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.settings import Settings
from seispipe.synthetic.survey import SyntheticSurvey

PRIORS_OFF = {
    "no smoothing": {"smoothing": 0},
    "no reciprocity": {"reciprocity": False},
    "no balancing": {"balancing": 0},
    "no blend, no coupling": {"blend": 0, "coupling": 0},
}
FREQUENCIES = "5.2", "9.8", "16.3"
# The share of the traces, and the size beside their shot's peak.
OUTLIER_KINDS = (0.05, 0.05), (0.1, 10)
SCATTERERS = {"sources": 64, "receivers": 64, "source_spacing": 25, "samples": 512}
SCATTERERS |= {"reflectors": 0, "diffractors": 3, "direct_wave": False}


@dataclass(frozen=True)
class Outcome:
    snr: float
    estimate: float
    settings: list[Settings]
    note: str = ""


def baseline_shots(case: Case) -> np.ndarray:
    """Its guess at the removed shots."""
    data, live = case.data, case.live.values
    x = Axis.fixed(data.src_x.values, data.rec_x.values)
    geometry = Geometry(x, Axis.fixed(data.src_y.values, data.rec_y.values)) if live.ndim == 2 else Geometry.line(x)
    grid = live.reshape(geometry.source_shape)
    shots = data.values[live] if live.ndim == 2 else data.values[live][:, :, None]
    filled = predict(Baseline(geometry, np.argwhere(grid), np.argwhere(~grid)), shots)
    return filled.reshape(case.truth[~live].shape)


def baseline_snr(case: Case) -> float:
    return snr(case.truth[~case.live.values], baseline_shots(case))


def run_slice(case: Case, **settings) -> Outcome:
    result = seispipe.complete_slice(case.data, case.live, **settings)
    return Outcome(case.score(result), result.estimated_snr, [result.settings])


def run_volume(case: Case, **settings) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        dataset = xr.Dataset({"amplitude": case.data, "live": case.live})
        output = seispipe.reconstruct(dataset, store=f"{folder}/out.zarr", **settings).amplitude.load()
        log = read_result(f"{folder}/out.zarr").log
    live = case.live.values
    same = (output.values[live] == case.data.values[live]).all(axis=-1).mean()
    on_live = snr(case.truth[live], output.values[live])
    note = f"{same:.2%} of the recorded traces unchanged, live shots {on_live:.1f} dB"
    return Outcome(case.score(output), log.estimated_snr, [piece.settings for piece in log.slices], note)


def with_bursts(truth: np.ndarray, share: float) -> np.ndarray:
    """Eight samples of noise, at three times their shot's peak, in this share of a volume's traces."""
    records, generator = truth.copy(), np.random.default_rng(0)
    for trace in map(tuple, np.argwhere(generator.random(truth.shape[:4]) < share)):
        start = generator.integers(truth.shape[-1] - 8)
        records[trace][start : start + 8] += 3 * np.abs(truth[trace[:2]]).max() * generator.standard_normal(8)
    return records


def faulted_volume(mask: str, bursts: float = 0.0) -> Case:
    arrays = archive("faulted_volume.npz")
    truth = arrays["data"].astype(np.float32)
    case = Case.of(truth, arrays[mask], areal_coords(arrays) | {"time": arrays["time"]})
    return case.plus(with_bursts(truth, bursts) - truth)


def with_outliers(mask: str, share: float, size: float) -> Case:
    return struck_by_outliers(faulted_slice(1, mask), share, size, seed=1)


def struck_by_outliers(case: Case, share: float, size: float, seed: int) -> Case:
    peaks = np.abs(case.truth).max(axis=(2, 3), keepdims=True)
    struck, phase = np.random.default_rng(seed).random((2, *case.truth.shape))
    return case.plus((struck < share) * size * peaks * np.exp(2j * np.pi * phase))


def with_gaussian_noise(decibels: float) -> Case:
    case = faulted_slice(1, "live_50")
    noise = np.random.default_rng(1).standard_normal((*case.truth.shape, 2)) @ [1, 1j]
    return case.plus(noise * np.linalg.norm(case.truth) / np.linalg.norm(noise) * 10 ** (-decibels / 20))


def read_segy(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with segyio.open(path, ignore_geometry=True) as file:
        scalar = file.attributes(71)[:]
        places = np.stack([file.attributes(byte)[:] for byte in (73, 77, 81, 85)], axis=1)
        return file.trace.raw[:], places * np.where(scalar < 0, -1 / scalar, scalar)[:, None]


def soda_row() -> list[object]:
    """SEG-Y to SEG-Y through the command line, scored in total and by the median trace."""
    full, places = read_segy(data_file("soda_line.sgy"))
    recorded = KDTree(read_segy(data_file("soda_line_half.sgy"))[1]).query(places)[0] < 0.5
    truth, live = full.reshape(48, 48, -1)[1:-1], recorded.reshape(48, 48)[1:-1, 0]
    scored = truth[~live].any(axis=-1)

    def scores(shots: np.ndarray) -> str:
        pairs = truth[~live][scored], shots[scored]
        return f"{snr(*pairs):.1f}, {np.median([snr(*pair) for pair in zip(*pairs, strict=True)]):.1f}"

    def run(**settings) -> tuple[str, str, str]:
        with tempfile.TemporaryDirectory() as folder:
            options = [f"--set={key}={value}" for key, value in settings.items()]
            command = [
                sys.executable,
                "-m",
                "seispipe",
                "reconstruct",
                data_file("soda_line_half.sgy"),
                f"{folder}/out.sgy",
            ]
            summary = subprocess.run([*command, *options], check=True, capture_output=True, text=True).stdout
            traces, at = read_segy(Path(folder, "out.sgy"))
        distance, index = KDTree(at).query(places.reshape(48, 48, 4)[1:-1])
        same = (traces[index][live] == truth[live]).all(axis=-1).mean()
        estimate = summary.split("new traces: ")[1].split(" dB")[0]
        note = f"{same:.1%} of the recorded traces unchanged, new ones within {distance.max():.2f} m of their place"
        return scores(traces[index][~live]), estimate, note

    geometry = Geometry.line(Axis.fixed(2.0 * np.arange(1, 47), 2.0 * np.arange(48)))
    baseline = Baseline(geometry, np.argwhere(live[:, None]), np.argwhere(~live[:, None]))
    shots = truth[live][:, :, None]
    result, estimate, note = run()
    off = [run(**settings)[0] for settings in PRIORS_OFF.values()]
    filled = predict(baseline, shots, shots.any(axis=-1))[:, :, 0]
    return ["Soda Lakes line: total, median trace", result, estimate, scores(filled), *off, note]


def ablation_row(name: str, make: Callable[[], Case], run: Callable[..., Outcome]) -> list[object]:
    case = make()
    outcome = run(case)
    unused = [all(chosen[key] == off[key] for chosen in outcome.settings for key in off) for off in PRIORS_OFF.values()]
    off = ["unused" if idle else run(case, **off).snr for idle, off in zip(unused, PRIORS_OFF.values(), strict=True)]
    return [name, outcome.snr, outcome.estimate, baseline_snr(case), *off, outcome.note]


def noise_row(name: str, make: Callable[[], Case], run: Callable[..., Outcome]) -> list[object]:
    case = make()
    outcome = run(case)
    return [name, outcome.snr, outcome.estimate, baseline_snr(case), outcome.note]


def scatterer_row(seed: int) -> list[object]:
    case = synthetic_slice(25, seed=seed, **SCATTERERS)
    grid = itertools.product((4, 6, 8, 10, 12, 16, 24), (1e-4, 1e-3, 1e-2, 1e-1), (False, True))
    best = max(
        case.score(
            seispipe.complete_slice(case.data, case.live, rank=rank, damping=damping, smoothing=0, reciprocity=both)
        )
        for rank, damping, both in grid
    )
    return [seed, run_slice(case).snr, best, run_slice(case, smoothing=10).snr, baseline_snr(case)]


def _a_fifth_live(draw: int) -> dict:
    return {"live_share": 0.2, "removal": "random" if draw % 2 else "jittered", "seed": draw}


def faulted_draw(draw: int) -> Case:
    arrays = archive("faulted_slices.npz")
    live = SyntheticSurvey(sources=arrays["live_20"].shape, **_a_fifth_live(draw)).live
    return Case.of(arrays["data"][1], live, areal_coords(arrays))


def synthetic_draw(frequency: float, draw: int) -> Case:
    return synthetic_slice(frequency, sources=(16, 16), receivers=(32, 32), samples=256, **_a_fifth_live(draw))


def outlier_loss_row(name: str, make: Callable[[int], Case], draws: int, seeds: int) -> list[object]:
    """The mean and the worst loss against the clean result, over some draws of the shots and seeds of the outliers."""

    def score(case: Case) -> float:
        return case.score(seispipe.complete_slice(case.data, case.live))

    cases = [make(draw) for draw in range(draws)]
    clean = [score(case) for case in cases]
    cells = []
    for share, size in OUTLIER_KINDS:
        losses = [
            clean[draw] - score(struck_by_outliers(case, share, size, seed=draw * seeds + seed))
            for (draw, case), seed in itertools.product(enumerate(cases), range(seeds))
        ]
        cells.append(f"{np.mean(losses):.1f}, {max(losses):.1f}")
    return [name, float(np.mean(clean)), *cells]


def outlier_loss_cases() -> Iterator[tuple]:
    yield "faulted, 9.8 Hz: five masks, five seeds each", faulted_draw, 5, 5
    for hertz in (5, 10):
        yield f"ten synthetic earths, {hertz} Hz: a mask and a seed each", partial(synthetic_draw, hertz), 10, 1


def clean_cases() -> Iterator[tuple]:
    for mask, (index, hertz) in itertools.product(("live_50", "live_20"), enumerate(FREQUENCIES)):
        yield f"faulted, {hertz} Hz, {mask[-2:]}% live", partial(faulted_slice, index, mask), run_slice
    for mask in ("random", "jittered", "regular"):
        yield f"Suez line, {mask}", partial(suez_slice, f"live_{mask}"), run_slice


def sparse_cases() -> Iterator[tuple]:
    for spacing, seed in itertools.product((200, 400), range(3)):
        yield f"a node every {spacing} m, draw {seed + 1} of the shots", partial(node_slice, spacing, seed)
    yield "a 600 m hole without shots or receivers", partial(hole_slice, 600)


def sparse_row(name: str, make: Callable[[], Case]) -> list[object]:
    outcome = run_slice(make())
    return [name, outcome.snr, outcome.estimate]


def noisy_cases() -> Iterator[tuple]:
    yield (
        "volume, 50% live, bursts of 3 × the peak in 2% of the traces",
        partial(faulted_volume, "live_50", 0.02),
        run_volume,
    )
    for mask in ("live_50", "live_20"):
        name, clean = f"9.8 Hz, {mask[-2:]}% live", partial(faulted_slice, 1, mask)
        yield f"{name}, clean", clean, run_slice
        yield f"{name}, clean, rejection off (`sigma=0`)", clean, partial(run_slice, sigma=0)
        for share, size in ((0.005, 10), (0.02, 3), (0.1, 1), (0.1, 10), (0.05, 0.05), (0.05, 0.01)):
            yield (
                f"{name}, {share:.1%} outliers of {size:g} × the peak",
                partial(with_outliers, mask, share, size),
                run_slice,
            )
    yield (
        "9.8 Hz, 50% live, Gaussian noise at 5 dB, `output=model`",
        partial(with_gaussian_noise, 5),
        partial(run_slice, output="model"),
    )


def tables() -> Iterator[Table]:
    columns = ["data", "defaults", "blind estimate", "baseline"]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        rows = list(pool.map(ablation_row, *zip(*clean_cases(), strict=True)))
        yield Table("accuracy", [*columns, *PRIORS_OFF, ""], [*rows, soda_row()])
        yield Table("sparse", columns[:3], list(pool.map(sparse_row, *zip(*sparse_cases(), strict=True))))
        yield Table("noise", [*columns, ""], list(pool.map(noise_row, *zip(*noisy_cases(), strict=True))))
        kinds = [f"{share:.0%} of {size:g} × the peak: mean and worst loss" for share, size in OUTLIER_KINDS]
        rows = list(pool.map(outlier_loss_row, *zip(*outlier_loss_cases(), strict=True)))
        yield Table("outlier-loss", ["data at 20% live", "clean", *kinds], rows)
        header = ["seed", "defaults", "best with `smoothing=0`, picked against the truth", "`smoothing=10`", "baseline"]
        yield Table("scatterers", header, list(pool.map(scatterer_row, range(4))))
