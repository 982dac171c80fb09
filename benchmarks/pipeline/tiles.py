"""The whole Tenerife survey against a tenth of its area: time, memory and accuracy should stay level."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import fft

from benchmarks.cases import DIMS
from benchmarks.common import Table, data_file, snr
from benchmarks.execution.split import gemm_rate
from benchmarks.pipeline.runs import Watched, planned_seconds, watch
from seispipe.execution.cluster.client import open_cluster
from seispipe.execution.team.executor import Teams
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.positions import Positions
from seispipe.geometry.tiles import Tiling
from seispipe.pipeline.tables.cutting import TILE_TRACES
from seispipe.synthetic.survey import SyntheticSurvey

REACH, SAMPLES, DT = 1500, 48, 0.024
BAND = {"fmin": 5, "fmax": 7}


@dataclass(frozen=True)
class Synthetic:
    """`lost` marks the traces of the shots that are removed."""

    positions: Positions
    traces: np.ndarray
    lost: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Synthetic":
        return Synthetic(self.positions[rows], self.traces[rows], self.lost[rows])

    def store(self, path: Path) -> Path:
        coords = {key: ("trace", column) for key, column in zip(DIMS, self.positions.columns.T, strict=True)}
        variables = {"amplitude": (("trace", "time"), self.traces * ~self.lost[:, None]), "live": ("trace", ~self.lost)}
        dataset = xr.Dataset(variables, coords | {"time": DT * np.arange(SAMPLES)})
        dataset.to_zarr(path, consolidated=False, encoding={"amplitude": {"chunks": (10_000, SAMPLES)}})
        return path


def tenerife_positions() -> Positions:
    """Each shot into the receivers within reach, from the survey's corner."""
    arrays = np.load(data_file("geometry/tenerife.npz"))
    sources, receivers = (np.unique(arrays[kind][:, :2].astype(float) @ [1, 1j]) for kind in ("sources", "receivers"))
    stations = np.r_[sources, receivers]
    corner = complex(stations.real.min(), stations.imag.min())
    shot, station = np.nonzero(np.abs(sources[:, None] - receivers) < REACH)
    return Positions(sources[shot] - corner, receivers[station] - corner)


def whole_survey() -> Synthetic:
    positions = tenerife_positions()
    sources, starts = np.unique(positions.sources, return_index=True)
    side = int(positions.columns.max() / 50) + 1
    earth = SyntheticSurvey((side, side), (2 * side, 2 * side), SAMPLES, DT, peak_frequency=5, direct_wave=False)
    frequencies, spreads = fft.rfftfreq(SAMPLES, DT), np.split(positions.receivers, starts[1:])
    passed = (frequencies >= BAND["fmin"]) & (frequencies <= BAND["fmax"])
    shots = (fft.irfft(fft.rfft(earth.traces(*pair)) * passed) for pair in zip(sources, spreads, strict=True))
    traces = np.concatenate([shot.astype(np.float32) for shot in shots])
    lost = np.random.default_rng(0).permutation(sources)[: len(sources) // 6]
    return Synthetic(positions, traces, np.isin(positions.sources, lost))


def middle_tenth(positions: Positions) -> np.ndarray:
    """The traces with both ends in the square that holds a tenth of the receivers."""
    receivers = np.unique(positions.receivers)
    middle = complex(np.median(receivers.real), np.median(receivers.imag))

    def apart(points: np.ndarray) -> np.ndarray:
        return np.maximum(np.abs((points - middle).real), np.abs((points - middle).imag))

    return np.maximum(apart(positions.sources), apart(positions.receivers)) <= np.quantile(apart(receivers), 0.1)


def read_result(store: Path, count: int) -> xr.Dataset:
    """The survey's own rows come first."""
    return xr.open_zarr(store.with_name("result.zarr"), consolidated=False).isel(trace=slice(count)).load()


def estimate(result: xr.Dataset, rows: np.ndarray) -> float:
    """For these rows alone, since the crew's own gaps have no truth here."""
    energy = np.square(result.amplitude.values[rows], dtype=float).sum(axis=1)
    return float(-10 * np.log10(np.average(10 ** (-result.expected_snr.values[rows] / 10), weights=energy)))


def on_seams(survey: Synthetic, tiles: int) -> np.ndarray:
    """The traces that no one tile has four fifths of."""
    midpoints = survey.positions.in_frame(Acquisition(survey.positions).frame).midpoints
    largest = np.zeros(len(midpoints))
    for rows, weights in Tiling.of(midpoints[~survey.lost], tiles).weighing(midpoints):
        largest[rows] = np.maximum(largest[rows], weights)
    return largest < 0.8


def compare(folder: Path) -> Iterator[Table]:
    whole = whole_survey()
    inside = middle_tenth(whole.positions)
    tenth, runs, results, plans = whole[inside], list[Watched](), [], []
    for name, survey in (("tenth", tenth), ("whole", whole)):
        store = survey.store(folder / f"{name}.zarr")
        plans.append(planned_seconds(store, BAND, "--workers", 1))
        runs.append(watch(store, BAND, "--workers", 1))
        results.append(read_result(store, len(survey.traces)))
    counts = [run.log.counts.recorded_traces + run.log.counts.new_traces for run in runs]
    table = Table("tiles", ["on one worker", "a tenth", "the whole survey", "ratio"])
    table.add("traces", *(f"{count:,}" for count in counts), f"{counts[1] / counts[0]:.0f}")
    for name, unit, (small, large) in (
        ("the whole command", "s", [run.seconds for run in runs]),
        ("`--dry-run`'s time", "s", plans),
        ("for each trace", "µs", [1e6 * run.seconds / count for run, count in zip(runs, counts, strict=True)]),
        ("the worker's peak", "MB", [max(run.worker_peaks) / 1e6 for run in runs]),
        ("the client's peak", "MB", [run.client_peak / 1e6 for run in runs]),
    ):
        table.add(name, f"{small:,.0f} {unit}", f"{large:,.0f} {unit}", f"{large / small:.2f}")

    def score(rows: np.ndarray) -> str:
        return f"{snr(whole.traces[rows & whole.lost], results[1].amplitude.values[rows & whole.lost]):.1f} dB"

    seams = on_seams(whole, round(np.count_nonzero(~whole.lost) / TILE_TRACES))
    alone = f"{snr(tenth.traces[tenth.lost], results[0].amplitude.values[tenth.lost]):.1f} dB"
    table.add("SNR of the tenth's removed traces", alone, score(inside), "")
    table.add("SNR of all removed traces", alone, score(whole.lost), "")
    estimates = (estimate(result, survey.lost) for result, survey in zip(results, (tenth, whole), strict=True))
    table.add("their estimate", *(f"{each:.1f} dB" for each in estimates), "")
    table.add("SNR where tiles meet, and elsewhere", "", f"{score(seams)}, {score(~seams)}", "")
    yield table

    pair = watch(store, BAND, "--workers", 2)
    with open_cluster(2) as client, Teams(client) as teams:
        limit = teams.submit(2, gemm_rate).result() / teams.submit(1, gemm_rate).result()
    gain = runs[1].seconds / pair.seconds
    table = Table("tiles-workers", ["one worker", "two workers", "speed-up", "of two independent GEMMs", "share"])
    table.add(f"{runs[1].seconds:.0f} s", f"{pair.seconds:.0f} s", f"{gain:.2f}", f"{limit:.2f}", f"{gain / limit:.0%}")
    yield table


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as folder:
        yield from compare(Path(folder))
