"""Surveys at their true positions, beside kriging that is tuned against the truth."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

import seispipe
from benchmarks.cases import DIMS
from benchmarks.common import Table, data_file, snr
from benchmarks.peers.kriging import searched
from seispipe.formats.positions.reading import read_positions
from seispipe.synthetic.survey import SyntheticSurvey


@dataclass(frozen=True)
class FieldCase:
    """Positions are rows of source x, y and receiver x, y. `wanted` has those of new shots, and their truth."""

    known: np.ndarray
    traces: np.ndarray
    time: np.ndarray
    wanted: dict[str, tuple[np.ndarray, np.ndarray]]


def every_pair(sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    return np.hstack([np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))]).astype(float)


def modelled(name: str, *kinds: str) -> FieldCase:
    data = np.load(data_file(f"{name}.npz"))

    def traces(key: str) -> np.ndarray:
        return data[key].reshape(-1, len(data["time"])).astype(np.float32)

    wanted = {kind: (every_pair(data[kind], data["receivers"]), traces(f"{kind}_truth")) for kind in kinds}
    return FieldCase(every_pair(data["sources"], data["receivers"]), traces("records"), data["time"], wanted)


def on_positions(sources: np.ndarray, receivers: np.ndarray, reach: float) -> FieldCase:
    """Synthetic records out to this offset, with a sixth of the shots removed."""
    earth, stations = SyntheticSurvey((20, 20), (40, 40), 48, 0.02, peak_frequency=4.5), np.r_[sources, receivers]
    corner = complex(stations.real.min(), stations.imag.min())
    shot, station = np.nonzero(np.abs(sources[:, None] - receivers) < reach)
    records = [earth.traces(sources[at] - corner, receivers[station[shot == at]] - corner) for at in np.unique(shot)]
    traces, positions = np.concatenate(records, dtype=np.float32), np.c_[sources[shot], receivers[station]].view(float)
    lost = np.isin(shot, np.random.default_rng(0).permutation(len(sources))[: len(sources) // 6])
    return FieldCase(positions[~lost], traces[~lost], earth.time, {"removed": (positions[lost], traces[lost])})


def cases() -> Iterator[tuple[str, FieldCase]]:
    yield "land", modelled("land", "skipped", "infill")
    yield "nodes", modelled("nodes", "regular")
    files = {"source": "geometry/Line_001.SPS", "receiver": "geometry/Line_001.RPS"}
    line = (np.unique(read_positions(str(data_file(name)), kind).points) for kind, name in files.items())
    yield "a crooked line", on_positions(*line, reach=500)
    tenerife = np.load(data_file("geometry/tenerife.npz"))
    sources, receivers = (np.unique(tenerife[kind][:, :2].astype(float) @ [1, 1j]) for kind in ("sources", "receivers"))
    middle = complex(np.median(sources.real), np.median(sources.imag))
    part = (points[np.abs(points - middle) < 650].round(1) for points in (sources, receivers))
    yield "part of Tenerife", on_positions(*part, reach=900)


def scores(case: FieldCase, **settings) -> tuple[list[float], list[object]]:
    """The SNR of each kind of new shot. Then the estimate for them all, and its miss."""
    coords = {key: ("trace", column) for key, column in zip(DIMS, case.known.T, strict=True)}
    survey = xr.Dataset({"amplitude": (("trace", "time"), case.traces)}, coords | {"time": case.time})
    targets, truths = zip(*case.wanted.values(), strict=True)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = seispipe.reconstruct(survey, targets=np.concatenate(targets), **settings)
    made, estimate = result["amplitude"].values, result.attrs["estimated_snr"]
    parts = np.split(made, np.cumsum([len(each) for each in targets])[:-1])
    miss = estimate - snr(np.concatenate(truths), made)
    return [snr(*pair) for pair in zip(truths, parts, strict=True)], [estimate, f"{miss:+.1f}"]


def tables() -> Iterator[Table]:
    table = Table("scattered", ["survey", "new shots", "kriging", "seispipe", "its estimate", "miss"])
    for name, case in cases():
        found, estimate = scores(case)
        for (kind, (positions, truth)), score in zip(case.wanted.items(), found, strict=True):
            given = case.known, case.traces, positions
            peer = searched(*given, truth, case.time).predict(*given, case.time)
            table.add(name, kind, snr(truth, peer), score, *estimate)
    yield table
